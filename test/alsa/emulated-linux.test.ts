import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { sleep } from '../../src/core/clock.js';
import { noise } from '../support/scratch.js';
import { linux, restlessClock } from './bench.js';
import { captured } from './real-output.js';

/** snd-dummy, as far as the captures of it go. */
const DUMMY = {
  id: 'Dummy',
  formats: ['U8', 'S16_LE'],
  rates: [5500, 48_000],
  controls: [{ name: 'Master Volume', type: 'integer', count: 2, min: -50, max: 100, db: { min: -45, step: 0.3 } }],
};
const words = (command) => command.match(/(?:[^\s']|'[^']*')+/g).map((word) => word.replaceAll("'", ''));

describe('the emulated programs', () => {
  it.each([
    'amixer-cset-ok',
    'amixer-cset-out-of-range',
    'amixer-missing-card',
    'error-missing-card-index',
    'error-missing-card-name',
    'error-unknown-pcm',
    'error-unsupported-channels',
    'error-unsupported-format',
    'rate-inaccurate-aplay',
    'no-cards-amixer',
    'no-cards-aplay-l',
    'no-cards-proc-cards',
  ])('answer as the real ones did in %s', async (name) => {
    const { command, exit, stdout, stderr } = captured(`k6.1-${name}`);
    const { shell } = linux({ card: DUMMY, faults: name.startsWith('no-cards') ? ['no-card'] : [] });
    expect(await shell.run(words(command))).toEqual({ exitStatus: exit, stdout, stderr });
  });

  it('tell which unit this is', async () => {
    const disk = noise(8192);
    const user = { bytes: disk.length, read: (offset, length) => disk.subarray(offset, offset + length) };
    const { sh } = linux({ chipId: '0123456789abcdef', storage: { mmc: 3, areas: { user } } });
    expect((await sh('cat /sys/devices/soc0/serial_number')).stdout).toBe('0123456789ABCDEF\n');
    expect((await sh('cat /proc/device-tree/serial-number')).stdout).toBe('0123456789ABCDEF\0');
    expect((await sh('cat /proc/partitions')).stdout).toMatch(/^ 179 +0 +8 mmcblk3$/m);
    expect((await sh('dd if=/dev/mmcblk3 bs=512 skip=14 count=4 of=/tmp/x')).stderr).toContain('2+0 records out');
    const digest = createHash('md5').update(disk.subarray(7168)).digest('hex');
    expect((await sh('md5sum /tmp/x')).stdout).toBe(`${digest}  /tmp/x\n`);
    expect((await sh('dd if=/dev/mmcblk0 count=1 of=/tmp/x')).exitStatus).toBe(1);
    expect((await sh('dd if=/dev/mmcblk3 count=1 of=/etc/x')).exitStatus).toBe(1);
    expect((await sh('constructor')).exitStatus).toBe(127);
  });
});

describe('the emulated card', () => {
  const STEREO = '-D hw:0,0 -t raw -f S16_LE -r 8000 -c 2';
  const patterns = ['abc', 'XY'];

  it('shows hw_ptr in whole periods, although time goes by while the status is read', async () => {
    const { shell, sh } = linux({ clock: restlessClock(() => 0.3) });
    const program = await shell.start(words(`arecord ${STEREO} --period-size=200 /tmp/c`));
    const pointers = new Set();
    while (pointers.size < 4) {
      const { stdout } = await sh('cat /proc/asound/card0/pcm0c/sub0/status');
      pointers.add(Number(/hw_ptr +: (\S+)/.exec(stdout)[1]));
    }
    await program.kill();
    expect([...pointers]).toEqual([0, 200, 400, 600]);
  });

  it('goes through XRUN, and then records on and exits 0', async () => {
    const { shell, sh, clock } = linux({ faults: ['xrun'] });
    const status = async () => (await sh('cat /proc/asound/card0/pcm0c/sub0/status')).stdout;
    const program = await shell.start(words(`arecord ${STEREO} -d 1 --period-size=200 /tmp/c`));
    await sleep(clock, 100);
    expect(await status()).toMatch(/^state: RUNNING\n[\s\S]*hw_ptr {6}: 800\n/);
    expect((await sh(`arecord ${STEREO} /tmp/d`)).stderr).toContain('Device or resource busy');
    await sleep(clock, 50);
    expect(await status()).toMatch(/^state: XRUN/);
    expect(await program.wait()).toMatchObject({ exitStatus: 0, stderr: expect.stringContaining('overrun!!!') });
    expect([await status(), (await shell.download('/tmp/c')).length]).toEqual(['closed\n', 32_000]);
    expect((await sh(`arecord ${STEREO} -d 1 --fatal-errors /tmp/c`)).exitStatus).toBe(1);
  });

  it('gives up with EIO after 10 s without a clock', async () => {
    const { sh, clock } = linux({ faults: ['no-clock'] });
    expect((await sh(`aplay ${STEREO} -d 1 /dev/zero`)).stderr).toContain('write error: Input/output error');
    expect(clock.nowMs()).toBeGreaterThan(10_000);
    expect((await sh('dmesg')).stdout).toContain('DMA or IRQ trouble?');
  });

  it.each([
    [true, '/tmp/a', ['abXYcaXYbcXY']],
    [false, '-I /tmp/a /tmp/b', ['abcabcabcabc', 'XYXYXYXYXYXY']],
  ])('fills and checks a pattern per channel (interleaved: %s)', async (interleaved, files, starts) => {
    const { sh } = linux({ card: { fill: 'pattern', patterns, interleaved } });
    const verdictOf = async (played) => {
      await sh(`aplay ${STEREO} -d 1 ${played}`);
      return (await sh('cat /sys/kernel/debug/pcmtest/pc_test')).stdout;
    };
    await sh(`arecord ${STEREO} -d 1 ${files}`);
    for (const [index, path] of files.match(/\/\S+/g).entries()) {
      expect((await sh(`cat ${path}`)).stdout.slice(0, 12)).toBe(starts[index]);
    }
    expect(await verdictOf(files)).toBe('1\n');
    expect(await verdictOf(files.replace('/tmp/a', '/dev/zero'))).toBe('0\n');
  });
});
