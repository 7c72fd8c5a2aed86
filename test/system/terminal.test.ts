// The command on a pseudo-terminal.
import { stripVTControlCharacters } from 'node:util';
import { execa } from 'execa';
import { expect, it } from 'vitest';
import { FILES, RECIPE } from '../job/product.js';
import { MAIN } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

it('draws whole lines on a terminal that reports no size', async () => {
  const cwd = scratch({ ...FILES, 'recipe.json': JSON.stringify({ version: 1, name: 'product', ...RECIPE }) });
  const command = `stty rows 0 cols 0; '${process.execPath}' '${MAIN}' flash recipe.json --emulate`;
  const { stdout } = await execa('script', ['-qec', command, '/dev/null'], { cwd, env: { TERM: 'vt220' } });
  const lines = stripVTControlCharacters(stdout).split('\r\n');
  expect(lines).toContainEqual(expect.stringMatching(/^[✔√] write/));
  expect(lines.filter((line) => line.trim().length === 1)).toEqual([]);
});
