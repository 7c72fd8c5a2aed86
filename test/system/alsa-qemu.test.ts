// The audio test against Debian's kernel, snd-aloop and real alsa-utils, over a serial console and over SSH.
// A recipe's steps use the same boot.
import { createHash } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { runAudioTest } from '../../src/audio/alsa/run.js';
import { runAudioTests } from '../../src/audio/suite.js';
import { systemClock } from '../../src/core/clock.js';
import { runUnit } from '../../src/job/run.js';
import { audioSection, audioTestOrList } from '../../src/recipe/audio-section.js';
import { openLink } from '../../src/shell/link.js';
import { noise, scratch } from '../support/scratch.js';
import { planOf } from '../support/workbench.js';
import { BAUD, bootGuest, LOOPBACK } from './support/alsa-guest.js';

const DUMMY = { card: 'Dummy', modules: ['snd-dummy'] };

let guest;
const links = {};
const shells = {};

beforeAll(async () => {
  guest = await bootGuest(scratch());
  for (const kind of ['serial', 'ssh', 'station']) {
    links[kind] = await openLink(guest[kind] ?? guest.ssh, { clock: systemClock });
    shells[kind] = await links[kind].connect();
  }
});

afterAll(async () => {
  for (const link of Object.values(links)) await link.close();
  await guest?.stop();
});

async function test(kind, audio) {
  const { result } = await runAudioTest(audioSection.parse(audio), shells[kind], { clock: systemClock });
  return result;
}

async function expectCleanBoard() {
  const [files, processes] = await shells.ssh.runAll([['ls', '/tmp'], ['ps']]);
  expect(files.stdout).not.toContain('audio-');
  expect(processes.stdout).not.toMatch(/aplay|arecord/);
}

function expectPass(result) {
  expect(result.faults).toEqual([]);
  expect(result.verdict).toBe('pass');
  expect(result.channels.map(({ gainDb }) => Math.abs(gainDb) < 0.01)).toEqual([true, true, true, true]);
  expect(Math.abs(result.frameRateHz / 48_000 - 1)).toBeLessThan(0.2);
}

describe('a good card', () => {
  it('passes over SSH, bit for bit, with three starts', async () => {
    expectPass(await test('ssh', { ...LOOPBACK, starts: 3 }));
    await expectCleanBoard();
  });

  it('passes over the console, with little traffic besides the capture', async () => {
    const before = guest.consoleBytes();
    const result = await test('serial', LOOPBACK);
    expectPass(result);
    expect(result.notes).toContain('1.1 s of steady signal were searched for dropouts.');
    // A codec's capture would not compress as this one does: 192 kB, which take 17 s more.
    expect(guest.consoleBytes() - before).toBeLessThan((15 * BAUD) / 10);
    await expectCleanBoard();
  });
});

describe("with the station's card at one end", () => {
  const atStation = (direction) => ({ [direction]: { ...LOOPBACK[direction], on: 'station', card: 'Loopback' } });
  async function run(board, audio) {
    const tests = audioTestOrList.parse(audio.map((keys, index) => ({ name: `t${index}`, ...LOOPBACK, ...keys })));
    const runs = await runAudioTests(tests, shells[board], { clock: systemClock, station: shells.station });
    await expectCleanBoard();
    return runs.map(({ result }) => result);
  }

  it("passes an output that is played over the board's console", async () => {
    expectPass((await run('serial', [atStation('capture')]))[0]);
  });

  it('passes an input, and lays crossed wires to it', async () => {
    const crossed = [1, 2].map((out) => ({ out, in: 3 - out }));
    const [good, bad] = await run('ssh', [atStation('playback'), { ...atStation('playback'), loopback: crossed }]);
    expectPass(good);
    expect(bad.faults[0]).toMatchObject({ code: 'swapped', side: 'input' });
  });
});

describe.each(['serial', 'ssh'])('over %s, it diagnoses', (kind) => {
  it('a missing card', async () => {
    const { verdict, faults } = await test(kind, { ...LOOPBACK, card: 'sgtl5000audio' });
    expect([verdict, ...faults.map(({ code }) => code)]).toEqual(['fail', 'no-card']);
    expect(faults[0].evidence).toContainEqual(expect.stringMatching(/\[Loopback +\]: Loopback/));
    expect(faults[0].evidence.join('\n')).not.toContain('zone DMA');
  });

  it('a busy device, and who holds it', async () => {
    await shells.ssh.run(['modprobe', 'snd-aloop']);
    const holder = await shells.ssh.start('aplay -D hw:Loopback,0,0 -f S16_LE -r 8000 /dev/zero'.split(' '));
    const status = async () => (await shells.ssh.run(['cat', '/proc/asound/Loopback/pcm0p/sub0/status'])).stdout;
    await expect.poll(status, { timeout: 60_000 }).toContain('owner_pid');
    const error = await test(kind, LOOPBACK).catch((thrown) => thrown);
    await holder.kill();
    expect(error).toMatchObject({ code: 'audio-busy', exitStatus: 3 });
    expect(error.message).toMatch(/playback on hw:Loopback,0,0 is busy: process \d+ \(aplay -D hw:Loopback/);
  });

  it('a refused format, and what is offered', async () => {
    await expect(test(kind, { ...DUMMY, format: 'S32_LE' })).rejects.toMatchObject({
      code: 'audio-refused',
      message: expect.stringContaining('Sample format non available'),
      hint: expect.stringContaining('offers U8, S16_LE; channels: 1 to 2; rate: 5500 to 48000 Hz'),
    });
    await expectCleanBoard();
  });
});

describe('the traps of the real programs', () => {
  it('catches a rate that arecord changes without a warning', async () => {
    await expect(test('ssh', { ...DUMMY, rate: 50_000 })).rejects.toThrow(/granted .* at 48000 Hz, not .* at 50000 Hz/);
  });

  it('takes the first format that is offered, and finds that a control which should mute does not', async () => {
    const spec = audioSection.parse({ ...LOOPBACK, format: ['U8', 'S24_3LE'], mutedBy: { 'PCM Notify': 'on' } });
    const run = await runAudioTest(spec, shells.ssh, { clock: systemClock });
    expect(run.spec.format).toBe('S24_3LE');
    expect(run.result.faults.map(({ code }) => code)).toEqual(Array(4).fill('bypass'));
  });

  it('catches a wrong clock that the loop hides', async () => {
    const mixer = { 'PCM Rate Shift 100000': 80_000, 'PCM Rate Shift 100000,device=1': 80_000 };
    const { faults } = await test('ssh', { ...LOOPBACK, mixer });
    expect(faults.map(({ code }) => code)).toEqual(['clock']);
  });

  it('sets the mixer, and restores it and stops the streams when it is interrupted', async () => {
    const mixer = { 'Master Volume': ['-12dB', -50], 'Master Capture Switch': 'on', 'External I/O Box': 'None' };
    await shells.ssh.run(['modprobe', 'snd-dummy']);
    const contents = async () => (await shells.serial.run(['amixer', '-c', 'Dummy', 'contents'])).stdout;
    const before = await contents();
    const stop = new AbortController();
    let during;
    const shell = shells.ssh;
    const interrupting = {
      bytesPerSecond: shell.bytesPerSecond,
      ...Object.fromEntries(['run', 'runAll', 'upload', 'concatenate'].map((name) => [name, shell[name].bind(shell)])),
      async start(argv) {
        const program = await shell.start(argv);
        during = await contents();
        stop.abort();
        return program;
      },
    };
    const spec = audioSection.parse({ ...DUMMY, mixer });
    await expect(runAudioTest(spec, interrupting, { clock: systemClock, signal: stop.signal })).rejects.toThrow(
      /abort/,
    );
    expect(during).toMatch(
      /'Master Volume'\n.*\n {2}: values=60,-50\n[\s\S]*?values=on,on[\s\S]*'CD Player'\n {2}: values=0/,
    );
    expect(await contents()).toBe(before);
    await expectCleanBoard();
  });
});

describe.each(['serial', 'ssh'])("a recipe's steps over %s", (kind) => {
  const KEY = Buffer.concat([Buffer.from('secret key\r\n'), noise(600)]);

  async function run(steps) {
    const plan = await planOf({ steps }, { key: KEY }, { hasLink: true });
    const [real, lines] = [links[kind], []];
    // The guest's link outlives the run.
    const link = { console: real.console, connect: async () => shells[kind], close: async () => {} };
    Object.assign(link, { log: () => real.log(), conceal: (isOn) => real.conceal(isOn) });
    const place = { kind: 'shell', clock: systemClock };
    const { result } = await runUnit(plan, { place, link, onConsoleLine: (line) => lines.push(line) });
    return { ...result, logs: real.log() + lines.join('\n') };
  }

  it('put a file with its mode, and run programs whose arguments stay text', async () => {
    const text = `$(touch /tmp/made); \`touch /tmp/made\` * >'" ${kind}`;
    const to = `/tmp/-${text.replaceAll('/', '_')}`;
    const { error, steps, measurements, logs } = await run([
      { name: 'key', put: 'key', to, mode: '0440' },
      { name: 'echo', run: ['echo', text], expect: text },
      {
        name: 'memory',
        run: ['grep', 'MemTotal', '/proc/meminfo'],
        measure: { unit: 'kB', min: 100_000, max: 262_144 },
      },
    ]);
    expect([error, steps[1].output, measurements.length]).toEqual([undefined, text, 1]);
    const [sum, mode, files] = await shells.ssh.runAll([
      ['sha256sum', to],
      ['stat', '-c', '%a', to],
      ['ls', '/tmp'],
    ]);
    expect([sum.stdout.slice(0, 64), mode.stdout]).toEqual([createHash('sha256').update(KEY).digest('hex'), '440\n']);
    expect(files.stdout).not.toMatch(/^made$|\.flashline$/m);
    expect(logs).not.toContain('secret');
    expect(logs).not.toContain(KEY.toString('base64').slice(0, 24));
  });

  it.each([
    ['step-failed', { run: ['cat', '/absent'] }],
    ['step-error', { run: ['read-adc'] }],
    ['step-error', { put: 'key', to: '/absent/key' }],
  ])('end with %s for %j', async (code, step) => {
    expect((await run([{ name: 'it', ...step }])).error).toMatchObject({ code, details: { step: 'it' } });
  });
});
