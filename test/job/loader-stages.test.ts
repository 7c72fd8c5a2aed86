// A boot loader in two stages, of which a run writes only the later one.
import { describe, expect, it } from 'vitest';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { firstDifference, padded, workbench } from '../support/workbench.js';
import { fastboot } from '../uuu/support.js';
import { KiB, MiB, productPlan } from './product.js';

const UBOOT_AT = 69 * KiB;
const build = (seed, form = 'spl-legacy') => sampleLoaderFiles('imx6q', { form, seed, bytes: 300 * KiB });

function recipe(area = 'user') {
  return {
    storage: { mmc: 0, ...(area !== 'user' && { partconf: { boot: area } }) },
    write: [
      { name: 'spl', image: 'SPL', offset: 0x400, area },
      { name: 'second', image: 'u-boot.img', offset: UBOOT_AT, area },
    ],
  };
}

/** A board that has build 1, and the states that its ROM would find after each later write. */
async function flashedBoard(sections, options = {}, files = build(1)) {
  const bench = workbench({ ...options, features: { bufferBytes: 256 * KiB, ...options.features } });
  expect((await bench.flash(await productPlan(sections, files))).verdict).toBe('pass');
  const states = [];
  bench.board.emmc.onChange(() => states.push(bench.board.bootImageState()));
  return { ...bench, states };
}

const only = (sections, files, name = 'second') => productPlan(sections, files, { only: [name] });

describe.each([
  ['mainline', 'user', 'spl-legacy'],
  ['nxp', 'boot0', 'spl-fit'],
])('on %s, in %s, as %s', (uboot, area, form) => {
  const [older, newer] = [build(1, form), build(2, form)];
  const expected = [
    { area, offset: 0x400, bytes: padded(older.SPL) },
    { area, offset: UBOOT_AT, bytes: padded(newer['u-boot.img']) },
  ];

  it("leaves the board to its ROM until the last write, and keeps the board's own SPL", async () => {
    const { board, flash, states } = await flashedBoard(recipe(area), { uboot }, older);
    expect(await flash(await only(recipe(area), newer))).toMatchObject({ verdict: 'pass', verified: true });
    expect([new Set(states.slice(0, -1)), states.at(-1)]).toEqual([new Set(['none']), 'complete']);
    expect(firstDifference(board, expected)).toBeUndefined();
  });

  it('finishes the job after a cut at any write', async () => {
    const plan = await only(recipe(area), newer);
    for (let cutAt = 1, wasCut = true; wasCut; cutAt++) {
      const { board, flash, states } = await flashedBoard(recipe(area), { uboot }, older);
      const stop = new AbortController();
      board.emmc.onChange(() => states.length === cutAt && stop.abort());
      await flash(plan, { signal: stop.signal });
      wasCut = stop.signal.aborted;
      expect((await flash(plan)).verdict).toBe('pass');
      expect(states).not.toContain('partial');
      expect(firstDifference(board, expected)).toBeUndefined();
    }
  });
});

it('leaves a board whose later stage fails to its ROM', async () => {
  const stuck = { kind: 'stuck-bit', offset: UBOOT_AT + 310 * KiB };
  const { board, flash } = await flashedBoard(recipe(), { faults: [stuck] });
  const larger = sampleLoaderFiles('imx6q', { form: 'spl-legacy', seed: 2, bytes: 400 * KiB });
  expect((await flash(await only(recipe(), larger))).verdict).toBe('fail');
  expect(board.bootImageState()).toBe('none');
});

it('covers a first stage that the recipe does not have', async () => {
  const { flash, states } = await flashedBoard(recipe());
  await flash(await productPlan({ write: recipe().write.slice(1) }, build(2)));
  expect([new Set(states.slice(0, -1)), states.at(-1)]).toEqual([new Set(['none']), 'complete']);
});

it.each(['mainline', 'nxp'])('covers "fastboot flash" on %s', async (uboot) => {
  const { states, ...bench } = await flashedBoard(recipe(), { uboot });
  expect(await fastboot(bench, 'flash 0x11400 u-boot.img', build(2))).toMatchObject({ verified: true });
  expect([new Set(states.slice(0, -1)), states.at(-1)]).toEqual([new Set(['none']), 'complete']);
});

it('covers a later stage in a disk image, with the first in a boot partition', async () => {
  const sections = recipe('boot0');
  sections.write.push({ name: 'disk', image: 'disk.img', offset: 0, raw: true });
  const withDisk = (seed) => ({
    ...build(1),
    'disk.img': Buffer.concat([Buffer.alloc(2 * MiB, 1), build(seed)['u-boot.img']]),
  });
  const { flash, states } = await flashedBoard(sections, {}, withDisk(1));
  expect((await flash(await only(sections, withDisk(2), 'disk'))).verdict).toBe('pass');
  expect([new Set(states.slice(0, -1)), states.at(-1)]).toEqual([new Set(['none']), 'complete']);
});

it('writes nothing if the later stage is there already', async () => {
  const { flash, states } = await flashedBoard(recipe());
  expect((await flash(await only(recipe(), build(1)))).verdict).toBe('pass');
  expect(states).toEqual([]);
});

it('says what to run where U-Boot cannot show the header', async () => {
  const { flash, states } = await flashedBoard(recipe(), { uboot: 'mainline-minimal' });
  const { error } = await flash(await only(recipe(), build(2)));
  expect(error).toMatchObject({ code: 'uboot-unsuitable', hint: expect.stringContaining('--only spl,second') });
  expect(states).toEqual([]);
});

it('says so if the board has no first stage', async () => {
  const result = await workbench().flash(await only(recipe(), build(2)));
  expect(result.warnings.join()).toContain('will not boot until "spl" is written');
});
