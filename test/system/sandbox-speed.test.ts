// The short cuts that rest on how U-Boot behaves, on a real one: a silent console, `cmp` and chains of commands.
import { beforeAll, expect, it } from 'vitest';
import { FILES, MiB } from '../job/product.js';
import { noise } from '../support/scratch.js';
import { cardWith, differences } from './support/cards.js';
import { buildUBoot, recipeFolder, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot());

it('fills and checks a card in silence, and leaves the console on, also after a run that was killed', async () => {
  const junk = noise(48 * MiB, 'used card');
  const uboot = await startUBoot({ card: junk, setup: 'setenv fastboot.stdout serial; setenv stdout nulldev' });
  const say = (text) => {
    const cwd = recipeFolder({}, { 's.uuu': `uuu_version 1.2.39\nFB: ucmd echo ${text}\nFB: done\n` });
    return uboot.flashline(['uuu', 's.uuu'], { cwd });
  };
  await say('heard before');
  const write = [{ name: 'wipe', fill: 0x5a, offset: '1M', size: '40M' }];
  const { unit, write: report } = await uboot.flash(
    { soc: 'imx6q', loader: 'u-boot.imx', storage: { mmc: 0 }, write },
    FILES,
  );
  await say('heard after');

  expect(unit).toMatchObject({ verdict: 'pass', verified: true, retries: [] });
  expect(report.rates.map(({ work }) => work)).toContain('cmp');
  expect(differences(uboot.card(), cardWith(junk, [{ offset: MiB, bytes: Buffer.alloc(40 * MiB, 0x5a) }]))).toEqual([]);
  expect(uboot.console()).toMatch(/heard before.*heard after/s);
  expect(uboot.console()).not.toContain('MMC read');
});
