// Breaks the verifier on purpose, and expects its tests to notice.
import fs from 'node:fs';
import { execa } from 'execa';
import { expect, it } from 'vitest';
import { ROOT } from '../support/cli.js';

const READ = 'src/storage/read.ts';
const VERIFIER = 'src/storage/verifier.ts';
const WRITE = 'src/storage/write.ts';
const MMC = 'src/storage/media/mmc.ts';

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
  expect((await runTests([READ, '', ''])).exitCode).toBe(0);
});

it.each([
  [
    'skipping the read',
    READ,
    'commands.run(region.area, [commands.readCommand(region, address)])',
    'Promise.resolve(true)',
  ],
  [
    'checking the download buffer',
    VERIFIER,
    'checker.matches(address, piece)',
    'checker.matches(memory.download, piece)',
  ],
  [
    'ignoring the reply',
    VERIFIER,
    'checker.matches(address, piece)',
    'checker.matches(address, piece).then(() => true)',
  ],
  ['ignoring the reply to a chain', VERIFIER, '!(await commands.run(area, chain))', 'false'],
  ['not comparing a fill with itself', VERIFIER, 'shell.runWhileOk(chain)', 'shell.runWhileOk(chain.slice(0, -1))'],
  ['leaving out the last pass', WRITE, 'this.touched; attempt++', 'false; attempt++'],
  ['not looking for a wrap', MMC, 'await checkForWrap(card, scope)', '[]'],
  ['trusting a CRC for an older build', VERIFIER, 'digest ?? compare', 'this.checker'],
  ['not checking what is kept', WRITE, 'checkStillKept(medium.reader, keptParts)', 'checkStillKept(medium.reader, [])'],
])('fails on %s', async (_, ...mutant) => {
  expect(fs.readFileSync(ROOT + mutant[0], 'utf8')).toContain(mutant[1]);
  expect(await runTests(mutant)).toMatchObject({ exitCode: 1, all: expect.stringContaining('AssertionError') });
});
