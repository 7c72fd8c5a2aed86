// What is chosen by measured rates, and what is left out to save time. How long a flash takes is for bench/.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { resultText } from '../../src/cli/views/unit-text.js';
import { sleep } from '../../src/core/clock.js';
import { emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { BusShare } from '../../src/uboot/bus-share.js';
import { silenceConsole } from '../../src/uboot/console.js';
import { MmcCommands } from '../../src/uboot/mmc.js';
import { probed } from '../storage/probed.js';
import { noise } from '../support/scratch.js';
import { firstDifference, firstStrayChange, padded, stageOf, workbench } from '../support/workbench.js';
import { fastboot, script, uuu } from '../uuu/support.js';
import { BOOTLOADER, EXPECTED, KiB, LOADER, MiB, productPlan } from './product.js';

const sent = (board, pattern) => board.commands.filter((command) => pattern.test(command));
const zerosPlan = (sections = {}) =>
  productPlan({ write: [{ name: 'wipe', fill: 0, offset: 0, size: '48M' }], ...sections });

describe('by the rates that it measures', () => {
  it.each([
    [180, 'auto', 48],
    [40, 'auto', 32],
    [40, 'off', 32],
  ])('erases at %i MB/s against writing at 57, with verify: %s', async (erase, verify, erasedMiB) => {
    const { board, flash } = workbench({ uboot: 'nxp', timing: { erase, write: 57 } });
    expect(stageOf(await flash(await zerosPlan({ verify })), 'write').erasedBytes).toBe(erasedMiB * MiB);
    expect(firstDifference(board, [{ offset: 0, bytes: Buffer.alloc(48 * MiB) }])).toBeUndefined();
  });

  it('goes on erasing after one erase that stalled', async () => {
    const { clock, flash } = workbench({ uboot: 'nxp', timing: { erase: 180, write: 57 } });
    const { erase } = MmcCommands.prototype;
    const stall = vi.spyOn(MmcCommands.prototype, 'erase').mockImplementationOnce(async function (region) {
      await sleep(clock, 2000);
      return erase.call(this, region);
    });
    onTestFinished(() => stall.mockRestore());
    expect(stageOf(await flash(await zerosPlan()), 'write').erasedBytes).toBe(48 * MiB);
  });

  it.each([
    [{ crc: 60, memory: 400 }, 'cmp', 'check'],
    [{ crc: 400, memory: 60 }, 'check', 'cmp'],
  ])('checks zeros with %j by %s', async (timing, chosen, other) => {
    const { rates } = stageOf(await workbench({ uboot: 'nxp', timing }).flash(await zerosPlan()), 'write');
    const bytesBy = (name) => rates.filter(({ work }) => work === name).map((r) => r.bytesPerSecond * r.durationMs);
    expect(bytesBy(chosen)[0]).toBeGreaterThan(3 * bytesBy(other)[0]);
  });

  it('inflates what shrinks by half on a slow link, a fast processor or a full bus, and else only tries it', async () => {
    const half = Buffer.from(noise(512 * KiB).toString('hex'));
    const plan = await productPlan({}, { 'rootfs.img': Buffer.concat(Array(16).fill(half)) });
    const inflatedPieces = async (timing, count = 1) => {
      const { board, bus, flash } = workbench({ timing });
      const ports = Array.from({ length: count - 1 }, (_, index) => `1-${index + 3}`);
      for (const port of ports) bus.plug(port, emulateBoard({ timing }));
      await Promise.all([flash(plan), ...ports.map((port) => flash(plan, { place: { kind: 'usb', bus, port } }))]);
      return sent(board, /unzip .* 400000$/).length;
    };
    expect(await inflatedPieces({})).toBe(2);
    expect(await inflatedPieces({ link: 10 })).toBe(4);
    expect(await inflatedPieces({ inflate: 400 })).toBe(4);
    expect(await inflatedPieces({}, 4)).toBe(4);
  });

  it.each([
    [40, 1],
    [21, 2],
    [15, 3],
  ])('lets boards that take %i of 40 MB/s download %i at a time', async (link, expected) => {
    const clock = new VirtualClock();
    const share = new BusShare(clock);
    const seen = [];
    let running = 0;
    async function download() {
      seen.push(++running);
      for (let slice = 0; slice < 8; slice++) await sleep(clock, 500 / Math.min(link, 40 / running));
      running--;
    }
    async function board() {
      for (let piece = 0; piece < 10; piece++) await share.turn(4e6, download);
    }
    await Promise.all(Array.from({ length: 6 }, board));
    expect(Math.max(...seen.slice(-20))).toBe(expected);
  });

  it('says what took the time', async () => {
    const result = await workbench({ uboot: 'nxp', timing: { read: 10, erase: 30 } }).flash(await zerosPlan());
    const [slowest] = stageOf(result, 'write').rates;
    expect([slowest.work, Math.round(slowest.bytesPerSecond / 1e6)]).toEqual(['read', 10]);
    expect(resultText(result)).toMatch(/time: read 5\.\d s at 10 MB\/s/);
  });
});

describe('restarting the card', () => {
  it('is rare in a boot partition', async () => {
    const { board, flash } = workbench({ uboot: 'nxp' });
    const write = [{ ...BOOTLOADER, area: 'boot0' }];
    expect((await flash(await productPlan({ write }))).verified).toBe(true);
    expect(firstStrayChange(board, [{ area: 'boot0', offset: 0x400, bytes: padded(LOADER) }])).toBeUndefined();
    expect(sent(board, /mmc dev/).length).toBeLessThan(8);
  });

  it('is not left out after a request that returns to the user area', async () => {
    const { board, medium } = await probed();
    const piece = { write: 'it', area: 'boot0', offset: 0, length: 512, content: { kind: 'bytes', bytes: noise(512) } };
    await medium.write(piece);
    await medium.uboot.client.getvar('partition-size:0:0');
    await medium.write(piece);
    expect(board.emmc.journal.map(({ area }) => area)).toEqual(['boot0', 'boot0']);
  });
});

describe('the console', () => {
  const features = { environment: { stdout: 'serial,vidconsole' } };
  const SILENCED = 'UCmd:setenv stdout nulldev';
  const RESTORED = 'UCmd:setenv stdout serial,vidconsole';
  const changes = (board) => sent(board, /setenv stdout/);

  it('is silent from before the first write to after the last', async () => {
    const { board, flash } = workbench({ features });
    await flash(await productPlan());
    const order = sent(board, /setenv stdout|mmc write/);
    expect([order[0], order.at(-1), changes(board).length]).toEqual([SILENCED, RESTORED, 2]);
  });

  it('is back for the last attempt at a write that fails', async () => {
    const { board, flash } = workbench({
      features,
      faults: [{ kind: 'write-error', offset: 4 * MiB, times: 'always' }],
    });
    await flash(await productPlan());
    expect(sent(board, /setenv stdout|mmc write/).slice(-2)).toEqual([RESTORED, expect.stringContaining('mmc write')]);
  });

  it('is back after a refusal, a broken link and a fastboot command', async () => {
    const plan = await productPlan();
    const small = workbench({ features, storage: { bytes: 4 * MiB } });
    expect((await small.flash(plan)).verdict).toBe('error');

    const broken = workbench({ features, faults: [{ kind: 'transfer-error', command: 'UCmd:mmc write' }] });
    expect((await broken.flash(plan)).retries).toHaveLength(1);

    const manual = workbench({ features, start: 'fastboot' });
    await fastboot(manual, 'flash 0x100000 a.bin', { 'a.bin': noise(KiB) });
    for (const { board } of [small, broken, manual]) expect(changes(board).slice(-2)).toEqual([SILENCED, RESTORED]);
  });

  it.each(['download:000a', 'UCmd:mmc write'])('is back after a stop in the middle of %s', async (command) => {
    const { board, clock, flash } = workbench({ features, timing: { write: 10 } });
    const plan = await productPlan();
    const stop = new AbortController();
    const look = () => (board.commands.at(-1)?.startsWith(command) ? stop.abort() : clock.after(2, look));
    const onEvent = ({ kind, stage }) => kind === 'stage-started' && stage === 'write' && look();
    expect((await flash(plan, { signal: stop.signal, onEvent })).verdict).toBe('aborted');
    expect(changes(board)).toEqual([SILENCED, RESTORED]);
  });

  it("is back before a script's first line, after a run that was killed", async () => {
    const { board, bus, medium } = await probed({ features });
    await silenceConsole(medium.uboot.shell);
    await medium.uboot.client.close();
    await uuu({ bus }, ['s.uuu'], { 's.uuu': script('FB: ucmd echo first', 'FB: done') });
    expect(sent(board, /setenv stdout|echo/)).toEqual([SILENCED, RESTORED, 'UCmd:echo first']);
  });

  it.each([{ nulldev: false }, { environment: { stdout: 'serial,usbacm' } }])('stays on with %j', async (other) => {
    const { board, flash } = workbench({ features: other });
    expect((await flash(await productPlan())).verified).toBe(true);
    expect(firstDifference(board, EXPECTED)).toBeUndefined();
    expect(changes(board)).toEqual(other.environment ? [] : [SILENCED]);
  });
});
