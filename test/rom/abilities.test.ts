// What a loader's bytes show. The system tests hold this against real builds and their configurations.
import { expect, it } from 'vitest';
import { abilityRows } from '../../src/cli/views/abilities.js';
import { drawPlan, planDocument } from '../../src/cli/views/plan.js';
import { assumptionsFor } from '../../src/emulation/boards.js';
import { LOADER, productPlan } from '../job/product.js';
import { imxImage } from './images.js';
import { loaderOf } from './support.js';

const COMMAND_LINE = ["Unknown command '%s' - try 'help'\n", 'print command description/usage'];
const FASTBOOT = [...COMMAND_LINE, 'usb_dnl_fastboot'];

function uboot(...strings) {
  const image = imxImage({ entry: 0x17800000 });
  image.write(`\0${strings.join('\0')}\0`, 0x1000, 'latin1');
  return image;
}

const planWith = (loader, sections = {}) => productPlan({ loader: 'ram.imx', ...sections }, { 'ram.imx': loader });

it.each([
  ['no fastboot', COMMAND_LINE, { fastboot: false, startsFastboot: false, commands: false, checks: [] }],
  ['a fastboot of another kind', [...COMMAND_LINE, 'max-download-size'], { fastboot: null }],
  ['UCmd', [...FASTBOOT, 'UCmd', 'missing command'], { fastboot: true, commands: true }],
  ['only the name of UCmd', [...FASTBOOT, 'UCmd', 'Unsupported command'], { commands: false }],
  ['fastboot in bootcmd', [...FASTBOOT, '', 'bootcmd=fastboot usb 0'], { startsFastboot: true }],
  ["NXP's bootcmd_mfg", [...FASTBOOT, '', 'bootcmd=boot', 'bootcmd_mfg=fastboot 0'], { startsFastboot: null }],
])('reads a U-Boot with %s', async (_, strings, abilities) => {
  expect((await loaderOf({ f: uboot(...strings) })).abilities).toMatchObject(abilities);
});

it('does not call a recipe sound whose loader has no fastboot', async () => {
  const plan = await planWith(uboot(...COMMAND_LINE));
  expect(plan.warnings).toContainEqual(expect.stringContaining('ram.imx has no fastboot'));
  expect(drawPlan(planDocument(plan))).toMatch(/fastboot +no\n[\s\S]*The loader is not/);
  expect(drawPlan(planDocument(plan))).not.toContain('The recipe is sound');
  expect(assumptionsFor(plan)).toEqual([expect.stringContaining('would not bring a real one to fastboot')]);
});

it('warns of a fastboot that needs a console only if the run has none', async () => {
  const stock = uboot(...FASTBOOT, '', 'bootcmd=boot');
  expect((await planWith(stock)).warnings).toEqual([expect.stringContaining('--console PORT')]);
  expect((await planWith(stock, { shell: { serial: 'never-opened' } })).warnings).toEqual([]);
});

it('neither refuses nor vouches for a loader that it cannot look into', async () => {
  const plan = await planWith(LOADER);
  const { abilities, obstacles } = planDocument(plan).loader;
  expect([new Set(Object.values(abilities)), obstacles, plan.warnings]).toEqual([new Set([null]), [], []]);
  expect(abilityRows(abilities)).toEqual([['abilities', expect.stringMatching(/^unknown/)]]);
});
