// What a diagnosis makes of chips, registers and failing reads. test/system/diagnose.test.ts has real filesystems and tools.
import { expect, it } from 'vitest';
import { sampleForms, sampleLoader } from '../../src/emulator/sample-loaders.js';
import { buildEnvironment } from '../../src/image/environment.js';
import { recipeFrom } from '../../src/recipe/load.js';
import { diskImage } from '../images/made-up.js';
import { diagnosed } from '../support/diagnosis.js';
import { scratch } from '../support/scratch.js';
import { workbench } from '../support/workbench.js';
import { KiB, productPlan } from './product.js';

/** A board that holds a disk with `loader`, and a recipe that has only the U-Boot to run. */
function boardWith(options = {}, loader = sampleLoader('imx6q'), offset = KiB) {
  const bench = workbench(options);
  bench.board.emmc.write('user', 0, diskImage({ loader, offset }));
  const dir = scratch({ loader: sampleLoader(options.soc ?? 'imx6q', options.closed ? { signed: 'usb' } : {}) });
  const recipe = recipeFrom({ version: 1, name: 'test', loader: 'loader' }, 'test', dir);
  return { ...bench, diagnose: () => diagnosed(bench, recipe) };
}

it.each([
  ['imx6q', 'plugin', KiB, 'plugin'],
  ['imx6q', 'barebox-two-stage', 0, 'barebox'],
  ['imx8mq', 'flash-bin-hdmi', 33 * KiB, 'FIT image "fdt-1"'],
  ['imx8qxp', sampleForms('imx8qxp')[0], 32 * KiB, 'image 1 of the U-Boot container'],
])('follows the loader of an %s in the form %s, and lists what it cannot prove', async (soc, form, offset, last) => {
  const loader = sampleLoader(soc, { form });
  const bench = boardWith({ soc }, offset === 0 ? loader.subarray(KiB) : loader, offset || KiB);
  const { findings, board, unchecked } = await bench.diagnose();
  expect(findings).toEqual([]);
  expect(board.loaders.at(-1)).toMatchObject({ name: last, state: 'unproven' });
  expect(unchecked.join()).toContain(`whether ${last} at`);
});

it("checks a container's hashes where U-Boot has them", async () => {
  const loader = sampleLoader('imx93');
  const bench = boardWith({ soc: 'imx93', features: { hash: true } }, loader, 32 * KiB);
  expect((await bench.diagnose()).board.loaders.at(-1).detail).toBe('its sha384 is right');
  bench.board.emmc.write('user', 31 * KiB + loader.length, Buffer.from('damage'));
  expect((await bench.diagnose()).faults).toEqual(['boot-loader-damaged']);
});

it('finds an unsigned loader on a closed chip', async () => {
  expect(await boardWith({ closed: true }).diagnose()).toMatchObject({
    board: { closed: true },
    faults: ['boot-loader-damaged'],
  });
  expect((await boardWith({ closed: true }, sampleLoader('imx6q', { signed: 'storage' })).diagnose()).faults).toEqual(
    [],
  );
});

it('tells wear where U-Boot can, and advises no write for a worn or unreadable eMMC', async () => {
  const worn = { faults: [{ kind: 'worn' }] };
  expect((await boardWith(worn).diagnose()).unchecked.join()).toContain('wear');
  expect(await boardWith({ ...worn, features: { mmcReg: true } }).diagnose()).toMatchObject({
    board: { storage: { wear: { lifeUsedPercent: 110, spareBlocks: 'nearly gone' } } },
    faults: ['storage-worn'],
    commands: [],
  });
  const failing = await boardWith({
    faults: [{ kind: 'read-error', area: 'user', offset: KiB, times: 99 }],
  }).diagnose();
  expect(failing).toMatchObject({ faults: ['unreadable'], commands: [], board: { tables: [{ state: 'sound' }] } });
});

it('judges the newer of two environments, and only warns of a damaged spare', async () => {
  const bench = boardWith();
  const store = (offset, text, flag) => {
    const copy = buildEnvironment({ from: { text, path: 'env' }, sizeBytes: 12 * KiB, redundant: true });
    bench.board.emmc.write('user', offset, copy.fill(flag, 4, 5));
  };
  store(768 * KiB, 'bootcmd=bootm\n', 255);
  store(780 * KiB, 'bootdelay=3\n', 0);
  expect((await bench.diagnose()).faults).toEqual(['environment-damaged']);
  bench.board.emmc.write('user', 790 * KiB, Buffer.from('damage'));
  expect((await bench.diagnose()).findings).toMatchObject([{ code: 'environment-damaged', severity: 'warning' }]);
});

it('starts over when the board resets', async () => {
  const bench = boardWith({ straps: 'serial', faults: [{ kind: 'reset', command: 'UCmd:mmc partconf' }] });
  expect((await bench.diagnose()).findings).toEqual([]);
  expect(bench.board.entries).toHaveLength(2);
});

it('is what "--only verify" advises for a board with other content', async () => {
  const { error } = await workbench().flash(await productPlan({}, {}, { only: ['verify'] }));
  expect(error).toMatchObject({ code: 'verify-mismatch', details: { write: 'bootloader' } });
  expect(error.hint).toMatch(/flashline diagnose.*flashline backup/);
});
