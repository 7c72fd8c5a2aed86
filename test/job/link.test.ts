// Faults of the link and of the board's start.
import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Finder } from '../../src/board/finder.js';
import { systemClock } from '../../src/core/clock.js';
import { emulateBoard, serveUdp } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { runUnit } from '../../src/job/run.js';
import { noise } from '../support/scratch.js';
import { firstDifference, PORT, stageOf, workbench } from '../support/workbench.js';
import { EXPECTED, KiB, LOADER, MiB, productPlan } from './product.js';

const inRootfs = { offset: 4 * MiB + 600 * KiB };
const smallPieces = { bufferBytes: 512 * KiB };

it.each([
  { kind: 'claim-fails', during: 'rom', times: 5 },
  { kind: 'claim-fails', during: 'fastboot', times: 25 },
  { kind: 'transfer-error', during: 'rom', nth: 9 },
  { kind: 'linger', times: 'always', ms: 2000 },
  { kind: 'announce-twice', during: 'rom' },
  { kind: 'announce-twice', during: 'fastboot' },
  { kind: 'slow-fastboot' },
  { kind: 'usb3-twin' },
  { kind: 'back-to-rom', times: 2 },
  { kind: 'slow-emmc', rate: 0.05 },
])('survives %j', async (fault) => {
  const { board, flash } = workbench({ faults: [fault] });
  expect(await flash(await productPlan())).toMatchObject({ verdict: 'pass', verified: true });
  expect(board.faults.struck.length).toBeGreaterThan(0);
  expect(firstDifference(board, EXPECTED)).toBeUndefined();
});

it.each(['transfer-error', 'reset', 'power-cut'])(
  'goes on after a %s without rewriting what is there',
  async (kind) => {
    const { board, flash } = workbench({ features: smallPieces, faults: [{ kind, ...inRootfs }] });
    const result = await flash(await productPlan());
    expect(result).toMatchObject({ verdict: 'pass', verified: true, retries: [{ stage: 'write' }] });
    expect(stageOf(result, 'write').unchangedBytes).toBeGreaterThanOrEqual(512 * KiB);
    expect(firstDifference(board, EXPECTED)).toBeUndefined();
  },
);

it('writes everything again after a power cut where it cannot compare', async () => {
  const { board, flash } = workbench({ uboot: 'offset-patch', faults: [{ kind: 'power-cut', ...inRootfs }] });
  expect(stageOf(await flash(await productPlan()), 'write').unchangedBytes).toBe(0);
  expect(firstDifference(board, EXPECTED)).toBeUndefined();
});

it.each([
  [{ kind: 'back-to-rom' }, 'rom-returned'],
  [{ kind: 'wrong-ram' }, 'loader-wrong-ram'],
  [{ kind: 'no-fastboot' }, 'no-fastboot'],
  [{ kind: 'unplug', ...inRootfs }, 'board-lost'],
  [{ kind: 'transfer-error', command: 'download', times: 'always' }, 'usb-io'],
])('diagnoses %j as %s', async (fault, code) => {
  const { board, run } = workbench({ faults: [fault] });
  const { result, exitStatus } = await run(await productPlan());
  expect({ exitStatus, code: result.error.code }).toEqual({ exitStatus: 3, code });
  expect(result.retries.length).toBeLessThanOrEqual(8);
  expect(board.entries.length).toBeLessThanOrEqual(3);
});

it.each([inRootfs, { during: 'fastboot' }, { during: 'rom', nth: 15 }])(
  'gives up a board that hangs at %j within 30 s',
  async (moment) => {
    const result = await workbench({ faults: [{ kind: 'hang', ...moment }] }).flash(await productPlan());
    expect(result.error.code).toBe('board-hung');
    expect(result.durationMs).toBeLessThan(30_000);
  },
);

it('writes nothing to another board that takes the place of the first', async () => {
  const { bus, board, flash } = workbench({ faults: [{ kind: 'unplug', ...inRootfs }] });
  const other = emulateBoard();
  const onEvent = (event) => event.kind === 'retry' && bus.unplug(PORT) === board && bus.plug(PORT, other);
  expect((await flash(await productPlan(), { onEvent })).error.code).toBe('board-changed');
  expect(other.emmc.journal).toEqual([]);
});

it('passes seven boards while the eighth is unplugged', async () => {
  const { bus, flash } = workbench({ timing: true, faults: [{ kind: 'unplug', during: 'fastboot', nth: 100 }] });
  const ports = Array.from({ length: 7 }, (_, index) => `1-${index + 3}`);
  const boards = ports.map((port) => bus.plug(port, emulateBoard({ timing: true })));
  const plan = await productPlan();
  const results = await Promise.all([PORT, ...ports].map((port) => flash(plan, { place: { kind: 'usb', bus, port } })));
  expect(results.map(({ verdict }) => verdict)).toEqual(['error', ...ports.map(() => 'pass')]);
  expect(boards.map((board) => firstDifference(board, EXPECTED))).toEqual(ports.map(() => undefined));
});

it('starts fastboot on the console where U-Boot does not', async () => {
  const plan = await productPlan();
  const without = await workbench({ features: { autostart: false } }).flash(plan);
  expect(without.error).toMatchObject({ code: 'no-fastboot', hint: expect.stringContaining('stored environment') });
  const { board, flash } = workbench({ features: { autostart: false } });
  expect((await flash(plan, { link: board.link() })).verdict).toBe('pass');
});

describe('a flash that is stopped at any write', () => {
  const disk = Buffer.concat([Buffer.alloc(0x400), LOADER, noise(400 * KiB)], 512 * KiB);
  it.each([
    ['separate writes', {}],
    ['a whole disk', { write: [{ name: 'disk', image: 'disk.img', offset: 0 }] }],
    [
      'a boot partition',
      {
        storage: { partconf: { boot: 'boot0' } },
        write: [
          { name: 'bootloader', image: 'u-boot.imx', area: 'boot0', offset: 0x400 },
          { name: 'rootfs', image: 'rootfs.img', offset: '4M' },
        ],
      },
    ],
  ])('leaves %s to the boot ROM, and can be finished', async (_, sections) => {
    const plan = await productPlan(sections, { 'disk.img': disk });
    const states = [];
    for (let count = 1, verdict = 'aborted'; verdict === 'aborted' && states.at(-1) !== 'complete'; count++) {
      const { board, run } = workbench({ features: smallPieces, straps: 'serial' });
      for (const area of ['user', 'boot0']) board.emmc.write(area, 0x400, sampleLoader('imx6q', { seed: 7 }));
      board.emmc.bootConfig.partition = sections.storage ? 1 : 0;
      const stop = new AbortController();
      board.emmc.onChange(() => board.emmc.journal.length === count && stop.abort());
      const { result, exitStatus } = await run(plan, { signal: stop.signal });
      ({ verdict } = result);
      expect({ exitStatus, verified: result.verified }).toEqual({ exitStatus: 130, verified: false });
      states.push(board.bootImageState());
      expect((await run(plan)).result.verified).toBe(true);
    }
    expect(states.length).toBeGreaterThan(4);
    expect(new Set(states.slice(0, -1))).toEqual(new Set(['none']));
  });
});

it('writes nothing of an image that changed after planning', async () => {
  const plan = await productPlan();
  fs.writeFileSync(`${plan.recipe.dir}/rootfs.img`, noise(MiB, 'rebuilt'));
  const { board, run } = workbench();
  expect(await run(plan)).toMatchObject({ exitStatus: 2, result: { error: { code: 'image-changed' } } });
  expect(board.emmc.journal).toEqual([]);
});

it('does not say "nothing was written" of an image that changes in mid-write, and leaves no boot header', async () => {
  const plan = await productPlan();
  const { board, run } = workbench();
  board.emmc.onChange(() => fs.writeFileSync(`${plan.recipe.dir}/rootfs.img`, noise(MiB, 'rebuilt')));
  expect(await run(plan)).toMatchObject({ exitStatus: 3, result: { error: { code: 'image-changed' } } });
  expect(board.bootImageState()).toBe('none');
});

it.each([{}, { ucmd: false, oemRun: true, unzip: false }])(
  'flashes over UDP within its 64 bytes, with %j',
  async (features) => {
    const board = emulateBoard({ start: 'fastboot', clock: systemClock, features });
    const server = await serveUdp(board);
    const rootfs = Buffer.alloc(MiB, 'compresses well');
    const place = { kind: 'udp', address: { host: '127.0.0.1', port: server.port }, clock: systemClock };
    const { result } = await runUnit(await productPlan({}, { 'rootfs.img': rootfs }), { place });
    await server.close();
    expect(result).toMatchObject({ verdict: 'pass', verified: true, port: `udp:127.0.0.1:${server.port}` });
    expect(firstDifference(board, [EXPECTED[0], { offset: 4 * MiB, bytes: rootfs }])).toBeUndefined();
    expect(board.violations).toEqual([]);
  },
);

describe('choosing boards', () => {
  const claim = (bus, search = {}) => new Finder(bus, search).claim(1000);
  const portsOf = async (bus, search) => (await claim(bus, search)).map(({ port }) => port);
  it('never guesses between two, and takes the one that is named', async () => {
    const { bus } = workbench();
    bus.plug('1-4', emulateBoard());
    await expect(claim(bus)).rejects.toMatchObject({ code: 'several-boards' });
    expect(await portsOf(bus, { ports: ['1-4'] })).toEqual(['1-4']);
  });

  it('gives a board to one taker at a time', async () => {
    const { bus } = workbench();
    const [first] = await claim(bus);
    await expect(claim(bus)).rejects.toMatchObject({ code: 'port-busy' });
    first.release();
    expect(await portsOf(bus)).toEqual([PORT]);
  });

  it('waits for all that are asked for', async () => {
    const { bus, clock } = workbench();
    await expect(claim(bus, { count: 2 })).rejects.toMatchObject({ code: 'no-board' });
    clock.after(900, () => bus.plug('1-10', emulateBoard()));
    expect(await portsOf(bus, { count: 2 })).toEqual([PORT, '1-10']);
  });
});
