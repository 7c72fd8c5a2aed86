import { describe, expect, it } from 'vitest';
import { MiB } from '../../src/core/bytes.js';
import { sleep } from '../../src/core/clock.js';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { readString } from '../../src/usb/open.js';
import { fastbootBoard, LIMITS, openFastboot, sparse } from './host.js';

describe('packets', () => {
  it('leave a command that fills its last packet waiting for more', async () => {
    const { ask, board, reply, send } = await fastbootBoard();
    await send('UCmd:version'.padEnd(512));
    expect(board.commands).toEqual([]);
    await send('\0');
    expect(await reply()).toBe('OKAY');
    expect(await ask('x'.repeat(4096))).toBe('FAILbuffer overflow');
  });

  it('make a broken download swallow commands until a reset', async () => {
    const { ask, board, send, usb } = await fastbootBoard();
    await ask('download:00001000');
    await send('getvar:version');
    expect(await ask('')).toBe('FAILReceived invalid data length');
    expect(board.violations).toEqual(['fastboot was sent a zero-length packet']);
    await usb.reset();
    expect(await ask('getvar:version')).toBe('OKAY0.4');
  });

  it('lose an unread reply to the next one, and overflow a small buffer', async () => {
    const { ask, send, usb } = await fastbootBoard();
    await send('getvar:nosuch');
    expect(await ask('getvar:version')).toBe('OKAY0.4');
    await send('getvar:version');
    await expect(usb.transferIn(0x81, 4, LIMITS)).rejects.toMatchObject({ code: 'usb-overflow' });
  });

  it('start a reboot only once its OKAY has been read', async () => {
    const { ask, board, reply, send } = await fastbootBoard();
    await send('reboot');
    expect(board.state).toBe('fastboot');
    expect(await reply()).toBe('OKAY');
    expect(board.state).toBe('rom');
    await expect(ask('getvar:version')).rejects.toMatchObject({ code: 'usb-disconnected' });
  });
});

describe('the bus', () => {
  it('gives a device to one user, and a port with its twin to one reserver', async () => {
    const { bus, usb } = await fastbootBoard({ faults: [{ kind: 'usb3-twin' }] });
    expect(usb.device.port).toBe('2-1');
    expect(await readString(usb, usb.device.stringIndexes.product)).toBe('USB download gadget');
    await expect(bus.open(usb.device, 0)).rejects.toMatchObject({ code: 'usb-busy' });
    const release = await bus.reserve('1-1');
    expect(await bus.reserve('2-1')).toBeUndefined();
    release();
    expect(await bus.reserve('2-1')).toBeDefined();
  });

  it('has 16 MiB for transfers, and takes it back from cancelled ones', async () => {
    const { bus, usb } = await fastbootBoard();
    const stop = new AbortController();
    const first = usb.transferIn(0x81, 8 * MiB, { ...LIMITS, signal: stop.signal });
    await expect(usb.transferIn(0x81, 8 * MiB, LIMITS)).rejects.toMatchObject({ code: 'usb-memory' });
    stop.abort('enough');
    await expect(first).rejects.toBe('enough');
    const second = usb.transferIn(0x81, 8 * MiB, LIMITS);
    bus.unplug('1-1');
    await expect(second).rejects.toMatchObject({ code: 'usb-disconnected' });
  });
});

describe('the timing model', () => {
  const PIECE = Buffer.alloc(4_096_000, 1);

  async function timeOf(ports, work, clock = new VirtualClock()) {
    const bus = new EmulatedBus({ clock });
    for (const port of ports) bus.plug(port, emulateBoard({ start: 'fastboot', timing: true }));
    expect(bus.list()).toEqual([]);
    await sleep(clock, 500);
    const hosts = await Promise.all(ports.map((port) => openFastboot(bus, port)));
    const startMs = clock.nowMs();
    await Promise.all(hosts.map(work));
    return clock.nowMs() - startMs;
  }

  it.each([
    ['flash', ({ flash }) => flash('mmc0', PIECE), 102.4 + 102.4],
    ['fill', ({ flash }) => flash('mmc0', sparse([{ fill: 0, blocks: 80_000 }])), 1024],
    ['read and CRC', ({ run }) => run('mmc read 12000000 0 1f40; crc32 12000000 3e8000'), 51.2 + 20.48],
    ['erase', ({ run }) => run('mmc erase 0 200000'), 1073.7],
  ])('charges %s at its rate', async (_, work, ms) => {
    expect(await timeOf(['1-1'], work)).toBeCloseTo(ms, 0);
  });

  it('shares a bus among the boards on it', async () => {
    const work = ({ download }) => download(PIECE);
    expect(await timeOf(['1-1', '1-2.1', '1-2.2'], work)).toBeCloseTo(3 * 102.4, 0);
    expect(await timeOf(['1-1', '2-1', '3-1'], work)).toBeCloseTo(102.4, 0);
  });

  it('does not add up the lateness of timers', async () => {
    const exact = new VirtualClock();
    const late = { nowMs: () => exact.nowMs(), after: (ms, action) => exact.after(ms + 7, action) };
    const work = async ({ flash }) => {
      for (let count = 0; count < 5; count++) await flash('mmc0', PIECE);
    };
    const ms = await timeOf(['1-1'], work, late);
    expect(ms).toBeGreaterThanOrEqual(1024);
    expect(ms).toBeLessThan(1024 + 8);
  });
});
