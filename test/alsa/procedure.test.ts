import { describe, expect, it } from 'vitest';
import { sleep } from '../../src/core/clock.js';
import { bench, faultsOf, restlessClock, SERIAL } from './bench.js';

const TDM = {
  card: 'imx7pcm3168',
  rate: 48_000,
  format: 'S32_LE',
  playback: { device: 0, channels: 4 },
  capture: { device: 1, channels: 4 },
};
const ES7210 = {
  modules: ['snd-soc-es7210', 'snd_soc_es8156 mode=1'],
  playback: { device: 1, channels: 2 },
  capture: { device: 0, channels: 8 },
  loopback: [
    { out: 1, in: 5 },
    { out: 2, in: 6 },
  ],
  alignBytes: 64,
};

describe('a good unit', () => {
  it.each([
    ['U8, mono', { format: 'U8', playback: { channels: 1 }, capture: { channels: 1 } }],
    ['S24_LE at 44.1 kHz', { format: 'S24_LE', rate: 44_100 }],
    ['S24_3LE, aligned to 96 bytes', { format: 'S24_3LE', alignBytes: 96, capture: { channels: 3 } }],
    ['192 kHz', { rate: 192_000, playback: { channels: 1 }, capture: { channels: 1 } }],
    ['16 channels', { playback: { channels: 16 }, capture: { channels: 16 } }],
    ['8 in and 2 out, with modules', ES7210],
    ['a digital loop, bit for bit', { format: 'S32_LE', bitExact: true, starts: 3 }],
    ['a speaker and a microphone', { preset: 'speaker', capture: { channels: 1 } }],
    ['an inverting loop with a loss', { limits: { gainDb: -9, polarity: 'inverted' } }],
    ['another subdevice', { capture: { device: 2, subdevice: 3 } }],
    ['its own period and buffer', { periodFrames: 2000, bufferFrames: 4000 }],
  ])('passes with %s', async (_, audio) => {
    expect(faultsOf(await bench(audio).outcome())).toEqual([]);
  });

  it.each([
    ['full', 2e6],
    ['compact', 500],
  ])('passes with the %s stimulus, at whichever moment the board pauses for a second', async (kind, bytesPerSecond) => {
    const mono = { playback: { channels: 1 }, capture: { channels: 1 }, startupMs: 0, listenMs: 250 };
    for (let moment = 0, isReached = true; isReached; moment++) {
      isReached = false;
      const clock = restlessClock((reading) => {
        isReached ||= reading === moment;
        return reading === moment ? 1000 : 0;
      });
      const { result, capture } = await bench(mono, { clock, bytesPerSecond, card: { fill: 'digital' } }).run();
      expect([faultsOf(result), capture.kind], `moment ${moment}`).toEqual([[], kind]);
    }
  });

  it.each([
    ['SSH', 2e6, 'full', 5000],
    ['a console', SERIAL, 'compact', 30_000],
  ])('takes the stimulus that suits %s', async (_, bytesPerSecond, kind, modelledMs) => {
    const { run, clock } = bench(TDM, { bytesPerSecond });
    const { result, capture } = await run();
    expect([result.verdict, capture.kind, capture.samples.length]).toEqual(['pass', kind, 4]);
    expect(Math.abs(result.frameRateHz / 48_000 - 1)).toBeLessThan(0.025);
    expect(clock.nowMs()).toBeLessThan(modelledMs);
  });

  it("measures the loop's latency, not the time that aplay takes to start", async () => {
    const { channels } = await bench({}, { card: { delayMs: 40 } }).outcome();
    expect(channels[0].latencyMs).toBeCloseTo(40, 0);
  });

  it.each([300, 1000, 3000])('passes on a link that takes %i ms to answer', async (ms) => {
    for (const bytesPerSecond of [2e6, SERIAL / 6]) {
      const { shell, clock, outcome } = bench({ starts: 2 }, { bytesPerSecond });
      const runAll = shell.runAll.bind(shell);
      shell.runAll = (...call) => sleep(clock, ms).then(() => runAll(...call));
      expect(faultsOf(await outcome())).toEqual([]);
    }
  });

  it.each(['SGTL5000 Audio', 'sgtl5000 audio', 'SGTL5000Audio', 0])('is found as %s', async (card) => {
    const board = bench({ card }, { card: { id: 'SGTL5000Audio', name: 'SGTL5000 Audio' } });
    expect(faultsOf(await board.outcome())).toEqual([]);
  });

  it('is waited for when its card is late', async () => {
    expect(faultsOf(await bench({}, { faults: [{ kind: 'late-card', ms: 8000 }] }).outcome())).toEqual([]);
  });

  it('passes with a note when a module is missing but its driver is built in', async () => {
    const result = await bench({ modules: ['snd-soc-wm8960'] }, { card: { modules: [] } }).outcome();
    expect(result.verdict).toBe('pass');
    expect(result.notes).toContainEqual(expect.stringContaining('snd-soc-wm8960 not found'));
  });
});

describe.each([
  ['a fast link', undefined],
  // So slow that even an 8 kHz capture is fetched in its compact form.
  ['a slow link', SERIAL / 6],
])('a bad unit on %s', (_, bytesPerSecond) => {
  const failing = (...faults) => bench({}, { faults, bytesPerSecond }).outcome();

  it.each([
    'silent',
    'inverted',
    'level',
    'clipping',
    'distortion',
    'noise',
    'hum',
    'dc-offset',
    'crosstalk',
    'response',
  ])('fails with %s on its channel', async (kind) =>
    expect(faultsOf(await failing({ kind, channel: 2 }))).toEqual([`${kind} 2`]),
  );

  it.each([
    ['swapped', 'swapped'],
    ['dropout', 'dropout'],
    ['bit-shift', 'bit-shift'],
    ['clock', 'clock'],
    ['shared-clock', 'clock'],
    [{ kind: 'shared-clock', severity: -850_000 }, 'clock'],
    ['all-zero', 'silent'],
  ])('fails with %j', async (fault, code) => {
    expect([...new Set(faultsOf(await failing(fault)).map((name) => name.split(' ')[0]))]).toEqual([code]);
  });

  it.each(
    [
      ['no-clock', 'no-clock', 'hw_ptr does not move', 'hw_ptr      : 0'],
      ['clock-lost', 'no-clock', 'lost its clock (-16', 'Device or resource busy'],
      ['xrun', 'xrun', 'run (-32', /run!!!|XRUN/],
    ].flatMap((row) => ['playback', 'capture'].map((stream) => [stream, ...row])),
  )('has no capture when %s has %s', async (stream, kind, code, message, evidence) => {
    const result = await failing({ kind, stream });
    expect(faultsOf(result)).toEqual([code]);
    expect(result.faults[0].message).toMatch(new RegExp(`^${stream} on hw:codec,0,0`));
    expect(result.faults[0].message).toContain(message);
    expect(result.faults[0].evidence.join('\n')).toMatch(evidence);
  });
});

describe('a bad unit', () => {
  it('fails with no card, and shows what the kernel said', async () => {
    const result = await bench({}, { faults: ['no-card'] }).outcome();
    expect(faultsOf(result)).toEqual(['no-card']);
    expect(result.faults[0].evidence.join('\n')).toMatch(
      /--- no soundcards ---\n.*Error reading chip id.*\n.*deferred/,
    );
  });

  it('has no card without its modules', async () => {
    expect(faultsOf(await bench({}, { card: { modules: ['snd-soc-es7210'] } }).outcome())).toEqual(['no-card']);
  });

  it('suggests the card that the recipe may have meant', async () => {
    const { faults } = await bench({ card: 'wm8960audoi' }, { card: { id: 'wm8960audio', name: 'x' } }).outcome();
    expect(faults[0].hint).toContain('Did you mean "wm8960audio"?');
  });

  it("shows slots that rotate now and then only to enough starts, and keeps that start's capture", async () => {
    const faults = [{ kind: 'slot-rotation', nth: 3 }];
    expect((await bench({ starts: 3 }, { faults }).outcome()).verdict).toBe('pass');
    const { result, capture } = await bench({ starts: 6 }, { faults }).run();
    expect([result.faults[0].code, capture.kind]).toEqual(['swapped', 'routing']);
    expect(result.faults[0].message).toMatch(/start 4/i);
  });

  it.each(['pattern', 'random'])('fails when its inputs carry a %s fill, not the loop', async (fill) => {
    expect((await bench({}, { card: { fill } }).outcome()).verdict).toBe('fail');
  });
});

describe('a test that cannot run', () => {
  it.each([
    ['card-busy', 'audio-busy', /is busy: process 212 \(\/usr\/bin\/pulseaudio --system\) holds it/, /Stop/],
    ['hw-params-error', 'audio-busy', /busy \(-16[\s\S]*snd_soc_dai_hw_params/, /clock/],
    ['prepare-error', 'audio-refused', /\(-22[\s\S]*dai_prepare/, /offers/],
    ['trigger-error', 'audio-refused', /\(-22[\s\S]*Invalid argument[\s\S]*dai_trigger/, /offers/],
    ['refuse-format', 'audio-refused', /refused the sample format/, /offers U8, S24_LE, S32_LE, S24_3LE;/],
    ['refuse-channels', 'audio-refused', /refused the channel count/, /; channels: 4;/],
    ['refuse-rate', 'audio-refused', /granted 2 channels of S16_LE at 44100 Hz/, /rate: 44100 to 48000 Hz/],
  ])('is an error with %s', async (kind, code, message, hint) => {
    for (const stream of ['playback', 'capture']) {
      const error = await bench({}, { faults: [{ kind, stream }] }).outcome();
      expect(error).toMatchObject({ code, exitStatus: 3, message: expect.stringContaining(`${stream} on hw:codec`) });
      expect(error.message).toMatch(message);
      expect(error.hint).toMatch(hint);
    }
  });

  it.each([
    [
      'a rate that differs too little for a warning',
      { rate: 50_000 },
      { rates: [48_000] },
      'audio-refused',
      /at 48000 Hz, not/,
    ],
    ['a period that the DMA refuses', { periodFrames: 100 }, { periodAlignBytes: 64 }, 'audio-refused', /-22/],
    ['another buffer', { periodFrames: 128, bufferFrames: 1000 }, {}, 'audio-refused', /1024 frames, not 1000/],
    ['a card that cannot interleave', {}, { interleaved: false }, 'audio-refused', /Access type/],
    ['no such device', {}, { capture: { device: 3, channels: 2 } }, 'audio-no-device', /no capture device 0\n.*00-00/],
    [
      'no such subdevice',
      { playback: { subdevice: 1 } },
      { playback: { device: 0, channels: 2 } },
      'audio-no-device',
      /no subdevice 1/,
    ],
    ['no such module', { modules: ['snd-nope'] }, { modules: ['snd-codec'] }, 'audio-setup', /snd-nope not found/],
  ])('is an error with %s', async (_, audio, card, code, message) => {
    expect(await bench(audio, { card }).outcome()).toMatchObject({ code, message: expect.stringMatching(message) });
  });

  it.each([
    ['verbose procfs', /\/status$/, /status cannot be read/],
    ['a tmpfs', /^\/proc\/mounts$/, /no writable tmpfs/],
  ])('is an error on a board without %s', async (_, hidden, message) => {
    const { shell, outcome } = bench();
    const runAll = shell.runAll.bind(shell);
    shell.runAll = (argvs, options) =>
      runAll(
        argvs.map((argv) => argv.map((arg) => arg.replace(hidden, '/gone'))),
        options,
      );
    expect(await outcome()).toMatchObject({ code: 'audio-setup', message: expect.stringMatching(message) });
  });

  it('names the programs that the board lacks', async () => {
    const error = await bench({}, { faults: ['no-alsa-utils'] }).outcome();
    expect(error).toMatchObject({ code: 'audio-setup', message: expect.stringContaining('no aplay or arecord') });
  });

  it('is an error when the board loses power', async () => {
    const { run, clock, shell } = bench();
    clock.after(700, () => shell.powerOff());
    await expect(run()).rejects.toMatchObject({ code: 'shell-lost' });
  });

  it('gives no pass for a board that could not be flushed', async () => {
    const { run, shell } = bench();
    const reporter = { step: (text) => text === 'cleaning up' && shell.powerOff() };
    await expect(run({ reporter })).rejects.toMatchObject({ code: 'shell-lost' });
  });
});

describe('an interrupted test', () => {
  const moments = [...Array.from({ length: 45 }, (_, index) => 1 + 2 * index), 200, 1000, 1700, 2000, 2300];

  it('leaves nothing running, changed or lying on the board, whenever it is stopped', async () => {
    for (const ms of moments) {
      const board = bench({ starts: 3, mixer: { 'Line Switch': 'on', 'DAC Volume': '-6dB' } });
      const before = await board.sh('amixer contents');
      const stop = new AbortController();
      board.clock.after(ms, () => stop.abort(new Error('stop')));
      await expect(board.run({ signal: stop.signal })).rejects.toThrow('stop');
      await board.expectClean();
      expect(await board.sh('amixer contents')).toEqual(before);
    }
  });
});
