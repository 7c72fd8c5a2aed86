import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { KiB, MiB } from '../../src/core/bytes.js';
import { sleep } from '../../src/core/clock.js';
import { FAULTS } from '../../src/emulator/faults.js';
import { EmulatedBus, emulateBoard, parseFault, VirtualClock } from '../../src/emulator/index.js';
import { noise } from '../support/scratch.js';
import { fastbootBoard, openFastboot, sparse } from './host.js';

const DATA = noise(8 * KiB);

const faulty = (...texts) => fastbootBoard({ faults: texts.map(parseFault) });
const wrongBytes = (data) => [...DATA.keys()].filter((at) => data[at] !== DATA[at]);

function plugged(text) {
  const bus = new EmulatedBus({ clock: new VirtualClock() });
  return { bus, board: bus.plug('1-1', emulateBoard({ start: 'fastboot', faults: [parseFault(text)] })) };
}

describe('the spelling of faults', () => {
  it('takes sizes, words and signed numbers', () => {
    expect(parseFault('Stuck-Bit:offset=8MiB, area=boot0,times=always')).toEqual({
      kind: 'stuck-bit',
      offset: 8 * MiB,
      area: 'boot0',
      times: 'always',
    });
    expect(parseFault('hang:command=flash:0:0')).toEqual({ kind: 'hang', command: 'flash:0:0' });
    expect(parseFault('level:severity=-6.5')).toEqual({ kind: 'level', severity: -6.5 });
  });

  it.each([
    ['drop-wirte', 'Did you mean "drop-write"?'],
    ['hang:ofset=1', 'Did you mean "offset"?'],
    ['hang:offset=4MB', 'Write numbers as'],
    ['hang:offset', 'NAME:key=value'],
    ['stuck-bit:bit=8', 'from 0 to 7'],
    ['reset:nth=always', 'whole number from 1'],
    ['reset:during=linux', 'rom, fastboot, write'],
  ])('refuses %s', (text, hint) => {
    expect(() => parseFault(text)).toThrow(expect.objectContaining({ hint: expect.stringContaining(hint) }));
  });

  it('gives a fault or our own error for any text', () => {
    const part = fc.oneof(fc.constantFrom(':', ',', '=', 'nth', 'offset', '__proto__', '1', '-1'), fc.string());
    const property = fc.property(fc.constantFrom('', ...Object.keys(FAULTS)), fc.array(part), (name, parts) => {
      try {
        expect(FAULTS).toHaveProperty([parseFault(name + parts.join('')).kind]);
      } catch (error) {
        expect(error.code).toBe('emulator-option');
      }
    });
    fc.assert(property);
  });
});

describe('eMMC faults', () => {
  it.each([
    ['damage-write:offset=100', [[100], [], []]],
    ['damage-write:offset=100,nth=2', [[], [100], []]],
    ['damage-write:offset=100,times=2', [[100], [100], []]],
    ['damage-write:offset=100,area=boot0', [[], [], []]],
    ['stuck-bit:offset=5000,bit=3', [[5000], [5000], [5000]]],
  ])('%s spoils these bytes in three writes', async (text, expected) => {
    const { flash, read } = await faulty(text);
    for (const wrong of expected) {
      expect(await flash('mmc0', DATA)).toBe('OKAY');
      expect(wrongBytes(read(0, DATA.length))).toEqual(wrong);
    }
  });

  it('drop-write acknowledges, and write-error refuses', async () => {
    const { flash, read } = await faulty('write-error', 'drop-write');
    const old = read(0, 512);
    expect([await flash('mmc0', DATA), await flash('mmc0', DATA)]).toEqual(['FAILfailed writing to device', 'OKAY']);
    expect(read(0, 512)).toEqual(old);
  });

  it.each(['wrap:bytes=1MiB', 'spoil-earlier:offset=1MiB'])('%s spoils what was written before', async (text) => {
    const { flash, read } = await faulty(text);
    await flash('mmc0', DATA);
    await flash('mmc0', sparse([{ skip: 2048 }, { fill: 0, blocks: 16 }]));
    expect(read(MiB, DATA.length)).toEqual(Buffer.alloc(DATA.length));
    expect(wrongBytes(read(0, DATA.length)).length).toBeGreaterThan(8000);
  });

  it('slow-emmc is silent for long, and no-emmc has no device', async () => {
    const { clock, flash } = await faulty('slow-emmc:rate=1');
    await flash('mmc0', sparse([{ fill: 0, blocks: 100_000 }]));
    expect(clock.nowMs()).toBeCloseTo(51_200);
    expect(await (await faulty('no-emmc')).flash('0:0', DATA)).toBe('FAILno such device');
  });
});

describe('interruptions', () => {
  it.each([
    ['reset', 'usb-disconnected', 'rom'],
    ['power-cut', 'usb-disconnected', 'rom'],
    ['unplug', 'usb-disconnected', 'off'],
    ['hang', 'usb-timeout', 'hung'],
  ])('%s in a write keeps the sectors before it', async (kind, code, state) => {
    const { board, clock, flash, read } = await faulty(`${kind}:offset=1500`);
    const old = read(1024, 1024);
    await expect(flash('mmc0', DATA)).rejects.toMatchObject({ code });
    await sleep(clock, 2000);
    expect(read(0, 2048)).toEqual(Buffer.concat([DATA.subarray(0, 1024), old]));
    expect(board.state).toBe(state);
  });

  it('a transfer error leaves half a download outstanding', async () => {
    const { ask, download } = await faulty('transfer-error:nth=3');
    await expect(download(DATA)).rejects.toMatchObject({ code: 'usb-io' });
    expect(await ask(DATA.subarray(4 * KiB))).toBe('OKAY');
  });

  it('can be aimed at a command', async () => {
    const { ask } = await faulty('transfer-error:command=getvar:product');
    expect(await ask('getvar:version')).toBe('OKAY0.4');
    await expect(ask('getvar:product')).rejects.toMatchObject({ code: 'usb-io' });
  });
});

describe('enumeration faults', () => {
  it('claim-fails refuses once', async () => {
    const { bus } = plugged('claim-fails');
    await expect(openFastboot(bus)).rejects.toMatchObject({ code: 'usb-busy' });
    expect(await (await openFastboot(bus)).ask('getvar:version')).toBe('OKAY0.4');
  });

  it('linger lists the old device beside the new one', async () => {
    const { ask, bus, clock } = await faulty('linger');
    await ask('reboot');
    expect(bus.list().map(({ productId }) => productId)).toEqual([0xa4a5, 0x0054]);
    await expect(ask('getvar:version')).rejects.toMatchObject({ code: 'usb-io' });
    await sleep(clock, 300);
    expect(bus.list()).toHaveLength(1);
  });

  it('announce-twice brings the device back with a new address', async () => {
    const { bus, clock, usb } = await faulty('announce-twice');
    await sleep(clock, 50);
    const again = await openFastboot(bus);
    expect(again.usb.device.address).not.toBe(usb.device.address);
    expect(await again.ask('getvar:version')).toBe('OKAY0.4');
  });

  it('slow-fastboot takes 30 s, and no-fastboot for ever', async () => {
    expect((await faulty('slow-fastboot')).clock.nowMs()).toBe(30_000);
    const { board, bus } = plugged('no-fastboot');
    expect([board.state, bus.list()]).toEqual(['uboot', []]);
  });

  it('a phone is not U-Boot, and notes a write', async () => {
    const { ask, board, flash } = await faulty('phone');
    expect(await ask('getvar:version-bootloader')).not.toMatch('U-Boot');
    await flash('boot', DATA);
    expect(board.violations).toEqual(['a phone was told to flash "boot"']);
  });
});
