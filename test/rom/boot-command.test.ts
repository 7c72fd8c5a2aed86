import { expect, it } from 'vitest';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const cwd = scratch(sampleLoaderFiles('imx6q', { form: 'spl-fit' }));

it('boots two stages, and counts the retry after a failed report', async () => {
  const args = ['boot', 'SPL', 'u-boot.img', '--json', '--emulate', '--fault', 'transfer-error:during=rom,nth=7'];
  const { stdout, exitCode, all } = await flashline(args, { cwd });
  expect(exitCode, all).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ port: '1-1', soc: 'imx6q', hab: 'open', retries: 1 });
});

it('refuses a loader for another chip before it looks for a board', async () => {
  const { stderr, exitCode } = await flashline(['boot', 'SPL', 'u-boot.img', '--emulate', '--soc', 'i.MX6ULL'], {
    cwd,
  });
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining('is not for the i.MX6ULL')]);
});
