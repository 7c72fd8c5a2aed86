// Breaks the verifier on purpose, and expects its tests to notice.
import fs from 'node:fs';
import { execa } from 'execa';
import { expect, it } from 'vitest';
import { ROOT } from '../support/cli.js';

const MEDIUM = 'src/storage/media/mmc.ts';
const READ_BACK = 'src/storage/verifier.ts';
const FLASH = 'src/storage/write.ts';

function runTests(mutant) {
  const args = ['run', '--root', ROOT, '--config', 'test/system/support/mutant.config.ts'];
  return execa('vitest', args, {
    cwd: ROOT,
    preferLocal: true,
    reject: false,
    all: true,
    env: { MUTANT: JSON.stringify(mutant), NO_COLOR: '1' },
  });
}

it('passes with nothing changed', async () => {
  expect((await runTests([MEDIUM, '', ''])).exitCode).toBe(0);
});

it.each([
  ['skipping the read', MEDIUM, 'mmc.read(region, readBack)', 'Promise.resolve(true)'],
  [
    'checking the download buffer',
    MEDIUM,
    'checker.matches(readBack, piece)',
    'checker.matches(this.memory.download, piece)',
  ],
  [
    'ignoring the reply',
    MEDIUM,
    'checker.matches(readBack, piece)',
    'checker.matches(readBack, piece).then(() => true)',
  ],
  ['ignoring the reply to a chain', MEDIUM, '!(await mmc.run(area, commands))', 'false'],
  ['not comparing a fill with itself', MEDIUM, 'shell.runWhileOk(commands)', 'shell.runWhileOk(commands.slice(0, -1))'],
  ['leaving out the last pass', FLASH, 'this.readsBack && this.touched;', 'false;'],
  ['not looking for a wrap', FLASH, 'await checkForWrap(medium, scope)', '[]'],
  ['trusting a CRC for an older build', READ_BACK, 'digest ?? compare', 'medium.memory.checker'],
  ['not checking what is kept', FLASH, 'this.kept ?? []', '[]'],
])('fails on %s', async (_, ...mutant) => {
  expect(fs.readFileSync(ROOT + mutant[0], 'utf8')).toContain(mutant[1]);
  expect(await runTests(mutant)).toMatchObject({ exitCode: 1, all: expect.stringContaining('AssertionError') });
});
