import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { analyzeAudio } from '../../src/audio/analyze.js';
import { deriveLimits, measureGoodUnit } from '../../src/audio/derive-limits.js';
import { decodePcm } from '../../src/audio/pcm.js';
import { fullStimulus, planTones } from '../../src/audio/stimulus.js';
import { noise } from '../support/scratch.js';
import { named, record, specOf } from './loops.js';

const RATE = 16_000;
const spec = specOf({ rate: RATE, format: 'S32_LE' });
const BLOCK = planTones(spec).blockFrames;
const [START, END] = [6 * BLOCK, 30 * BLOCK];
const ms = (time) => Math.round((time * RATE) / 1000);
const good = record(spec);

const joined = (...parts) => Float64Array.from(parts.flatMap((part) => [...part]));
const edited = (edit, capture = good) => ({ ...capture, samples: capture.samples.map((s, n) => edit(s.slice(), n)) });
const faultsOf = (capture, recipe = spec) => named(analyzeAudio(recipe, [capture]));
const withFaults = (faults, recipe = spec, loop = {}) => analyzeAudio(recipe, [record(recipe, { ...loop, faults })]);

describe('measurements', () => {
  it('give back what the loop was built with', () => {
    const loop = { gainDb: -0.7, delayFrames: 800, ppm: 80, noiseDbfs: -90, distortionDb: -70, crosstalkDb: -75 };
    const faults = [
      { code: 'dc-offset', severity: 0.5 },
      { code: 'hum', severity: -80, mainsHz: 60 },
    ];
    const wide = specOf({ rate: 96_000, format: 'S24_3LE' });
    const result = withFaults(faults, wide, { ...loop, couplingHz: 20 });
    const near = (value, within) => expect.toSatisfy((got) => Math.abs(got - value) <= within);
    expect(result).toMatchObject({ verdict: 'pass', clockPpm: near(80, 0.2) });
    expect(result.matrix).toEqual([
      [near(-0.7, 0.1), near(-75.7, 0.3)],
      [near(-75.7, 0.3), near(-0.7, 0.1)],
    ]);
    expect(result.channels[0]).toMatchObject({
      levelDbfs: near(-3.7, 0.02),
      frequencyHz: near(((41 * 96_000) / 4007) * 1.00008, 0.01),
      thdnDb: near(-70, 1.5),
      noiseDbfs: near(-90, 0.7),
      humDbfs: near(-80, 0.5),
      dcPercent: near(0.5, 0.01),
      latencyMs: near(800 / 96, 0.05),
      polarity: 'normal',
    });
    // A first-order filter at 20 Hz loses 10 log(1 + (20/95.8)^2) dB at the low pilot.
    expect(result.channels[0].response[0]).toEqual({ frequencyHz: 96, gainDb: near(-0.185, 0.02) });
  });

  it('say what a compact capture leaves out', () => {
    const result = analyzeAudio(spec, [record(spec, { delayFrames: 123 }, 'compact')]);
    expect(result).toMatchObject({ verdict: 'pass', channels: [{ latencyMs: null, polarity: 'normal' }, {}] });
    expect(result.notes[0]).toMatch(/latency is not measured/);
  });
});

describe('a good unit passes', () => {
  const stale = (signal) => signal.subarray(START + 5000, START + 10_800);
  const pop = (signal, at) => signal.map((value, n) => value + (n >= at ? 0.5 * Math.exp((at - n) / ms(2)) : 0));
  it.each([
    ['after ten seconds of silence', (signal) => joined(new Float64Array(10 * RATE), signal)],
    ['with stale data after the signal', (signal) => joined(signal.subarray(0, END + ms(20)), stale(signal))],
    ['with stale data before the stimulus', (signal) => joined(stale(signal), signal)],
    ['with no silence on either side', (signal) => signal.subarray(START, END)],
    ['with pops as the streams start and stop', (signal) => pop(pop(signal, ms(80)), END + ms(30))],
    [
      'with one input a few frames behind',
      (signal, input) => joined(new Float64Array(3 * input), signal).subarray(0, signal.length),
    ],
  ])('%s', (_, edit) => expect(faultsOf(edited(edit))).toEqual([]));

  it('with its own wiring, and anything on the inputs that are not listed', () => {
    const loopback = [
      { out: 1, in: 4 },
      { out: 2, in: 3 },
    ];
    const board = specOf({ rate: RATE, inputs: 4, loopback });
    const faults = [{ code: 'noise', channel: 1, severity: -3 }];
    expect(withFaults(faults, board).faults).toEqual([]);
  });

  it('in a room, with the speaker preset alone', () => {
    const echoes = [0, 3.1, 7.7, 18, 41, 73].map((time, index) => ({ delay: ms(time), gain: 0.1 * 0.5 ** index }));
    const hiss = record(spec, { gainDb: -200, noiseDbfs: -55 }).samples[0];
    const heard = hiss.map((value, n) =>
      good.samples.reduce((sum, out) => echoes.reduce((s, e) => s + e.gain * (out[n - e.delay] ?? 0), sum), value),
    );
    const loopback = [1, 2].map((out) => ({ out, in: 1 }));
    const capture = { kind: 'full', samples: [heard] };
    expect(faultsOf(capture, specOf({ rate: RATE, inputs: 1, loopback, preset: 'speaker' }))).toEqual([]);
    expect(faultsOf(capture, specOf({ rate: RATE, inputs: 1, loopback }))).toContain('level:1');
  });
});

describe('gaps and slips', () => {
  const edits = {
    gap: (signal, at) => signal.fill(0, at, at + 3),
    'lost frame': (signal, at) => joined(signal.subarray(0, at), signal.subarray(at + 1)),
    'repeated frames': (signal, at) => joined(signal.subarray(0, at), signal.subarray(at - 2)),
    'inserted silence': (signal, at) => joined(signal.subarray(0, at), new Float64Array(ms(300)), signal.subarray(at)),
  };
  const mono = specOf({ rate: RATE, outputs: 1 });
  const clean = record(mono, { ppm: -100, couplingHz: 20, noiseDbfs: -80 });
  it.each(Object.keys(edits))('a %s is caught from 10 ms after the start to 10 ms before the end', (name) => {
    for (const at of [START + ms(10), START + BLOCK, START + 7777, END - BLOCK, END - ms(10)]) {
      expect(
        faultsOf(
          edited((signal) => edits[name](signal, at), clean),
          mono,
        ),
        `at ${at}`,
      ).toEqual(['dropout:1']);
    }
  });

  it.each([
    ['exactly one block is lost', (signal) => joined(signal.subarray(0, 9000), signal.subarray(9000 + BLOCK))],
    ['exactly one block comes twice', (signal) => joined(signal.subarray(0, 9000), signal.subarray(9000 - BLOCK))],
    [
      'the stream starts twice',
      (signal) => joined(signal.subarray(0, START + ms(12)), signal.subarray(START - ms(30))),
    ],
    ['every period begins with a gap', (signal) => signal.map((value, n) => (n % 256 === 0 ? 0 : value))],
  ])('are caught when %s', (_, edit) => {
    expect(faultsOf(edited(edit, clean), mono)).toEqual(['dropout:1']);
  });

  it('are placed in time', () => {
    const [fault] = withFaults([{ code: 'dropout', channel: 2, atFrame: ms(600), severity: 4 }]).faults;
    expect(fault.message).toMatch(/^input 2 has a gap or a slip near 0\.600 s/);
  });
});

describe('the cause is named, not its symptoms', () => {
  it.each([
    ['50 dB too quiet', [{ code: 'level', severity: -50 }], ['level:1']],
    ['1.7 dB too loud', [{ code: 'level', severity: 1.9 }], ['level:1']],
    ['in tolerance but unbalanced', [{ code: 'level', channel: 2, severity: -1.2 }], ['level:2']],
    ['24 bits read as 32', [{ code: 'level', severity: -48.16 }], ['bit-shift:1']],
    ['two channels shorted', [{ code: 'crosstalk', severity: 0 }], ['crosstalk:1']],
    ['crosstalk that upsets the pilots', [{ code: 'crosstalk', severity: -14 }], ['crosstalk:1']],
    ['DC that drives it into the rail', [{ code: 'dc-offset', severity: 40 }], ['dc-offset:1']],
    ['noise that reaches the rails', [{ code: 'noise', severity: -15 }], ['noise:1']],
    ['a square wave', [{ code: 'clipping', severity: 30 }], ['clipping:1']],
    ['half the rate', [{ code: 'clock', severity: -500_000 }], ['clock']],
    ['the wrong rate and a dead input', [{ code: 'clock' }, { code: 'silent', channel: 2 }], ['clock', 'silent:2']],
    [
      'three separate faults',
      [{ code: 'inverted' }, { code: 'hum' }, { code: 'level', channel: 2 }],
      ['inverted:1', 'hum:1', 'level:2'],
    ],
  ])('%s', (_, faults, expected) => expect(named(withFaults(faults))).toEqual(expected));

  it('a second harmonic, with the DC that it brings', () => {
    expect(faultsOf(edited((signal, n) => (n ? signal : signal.map((value) => value + 0.15 * value ** 2))))).toEqual([
      'distortion:1',
    ]);
  });

  it('clipping below full scale, on one side', () => {
    expect(faultsOf(edited((signal, n) => (n ? signal : signal.map((value) => Math.max(value, -0.5)))))).toEqual([
      'clipping:1',
    ]);
  });

  it("a wrong clock that puts a tone on another output's frequency", () => {
    const many = specOf({ rate: 32_000, outputs: 9, inputs: 1 });
    const ppm = (43 / 41 - 1) * 1e6;
    expect(named(analyzeAudio(many, [record(many, { ppm }, 'compact')]))).toEqual(['clock']);
  });

  it('a tone that arrives on an input that is not listed', () => {
    const board = specOf({ rate: RATE, inputs: 4 });
    const { faults } = withFaults([{ code: 'swapped', severity: 2 }], board);
    expect(faults.map(({ message }) => message)).toEqual([
      'input 1 does not get output 1, which arrives on input 3',
      'input 2 does not get output 2, which arrives on input 4',
    ]);
  });
});

describe('never a false pass', () => {
  const hash = (bytes, seed) => decodePcm(noise(bytes, seed), 'S16_LE', 1)[0];
  it.each([
    ['no frames', (signal) => signal.subarray(0, 0), ['no-clock']],
    ['a few frames', (signal) => signal.subarray(START + 1000, START + 1100), ['dropout']],
    ['the first half', (signal) => signal.subarray(0, signal.length / 2), ['dropout:1', 'dropout:2']],
    ['all but the last 20 ms', (signal) => signal.subarray(0, END - ms(20)), ['dropout:1', 'dropout:2']],
    ['all but the first 20 ms', (signal) => signal.subarray(START + ms(20)), ['dropout:1', 'dropout:2']],
    ['a signal that stops', (signal) => signal.fill(0, END - ms(200)), ['dropout:1', 'dropout:2']],
    ['zeros', (signal) => signal.fill(0), ['silent:1', 'silent:2']],
    ['a constant', (signal) => signal.fill(0.5), ['silent:1', 'silent:2']],
    ['noise alone', (signal, n) => hash(2 * signal.length, n).map((value) => value / 2), ['silent:1', 'silent:2']],
    ['one output on both inputs', () => good.samples[0], ['swapped:2']],
    [
      'the right tones without their pilots',
      (s, n) =>
        s.map((_, at) =>
          at < START + ms(2.5) || at > END - ms(2.5)
            ? 0
            : 0.7 * Math.cos((2 * Math.PI * planTones(spec).tones[n] * at) / BLOCK),
        ),
      ['response:1', 'response:2'],
    ],
  ])('%s', (_, edit, expected) => expect(faultsOf(edited(edit))).toEqual(expected));

  it.each([Number.NaN, Number.POSITIVE_INFINITY, 1e300])('a sample of %d is refused', (value) => {
    expect(() => faultsOf(edited((signal) => signal.fill(value, 5, 6)))).toThrow(/input 1 .* frame 5/);
  });

  it('the wrong number of channels is refused', () => {
    expect(() => faultsOf({ ...good, samples: good.samples.slice(1) })).toThrow(/1 channel, but capture.channels is 2/);
  });

  it('any piece of a capture, at any speed, fails with finite figures', () => {
    const piece = fc.record({
      from: fc.integer({ min: START + ms(20), max: END }),
      frames: fc.integer({ min: 0, max: 12 * BLOCK }),
      step: fc.constantFrom(0.1, 0.3, 0.5, 1, 2, 3, 7),
      kind: fc.constantFrom('full', 'compact'),
    });
    const cut = ({ from, frames, step, kind }) => {
      fc.pre(kind === 'full' || step !== 1);
      const samples = good.samples.map((s) =>
        new Float64Array(frames).map((_, n) => s[Math.floor(from + n * step)] ?? 0),
      );
      const result = analyzeAudio(spec, [{ kind, samples }]);
      expect(result.verdict).toBe('fail');
      expect(JSON.parse(JSON.stringify(result))).toEqual(result);
    };
    fc.assert(fc.property(piece, cut), { numRuns: 60 });
  });
});

describe('the frame rate', () => {
  it.each([
    [RATE * 1.004, 5000, []],
    [RATE * 1.004, 1000, ['clock']],
    [RATE * (44.1 / 48), 20_000, ['clock']],
    [Number.NaN, 20_000, ['clock']],
  ])('of %d Hz, timed to %d ppm, gives %j', (hz, uncertaintyPpm, expected) => {
    expect(named(analyzeAudio(spec, [good], { hz, uncertaintyPpm }))).toEqual(expected);
  });
});

it('finds a slot fault that shows in one start of several', () => {
  const tdm = specOf({ rate: RATE, outputs: 4 });
  const starts = [0, 0, 1, 0].map((rotation, index) => {
    const faults = rotation ? [{ code: 'swapped', severity: rotation }] : [];
    return record(tdm, { faults, ppm: 100, delayFrames: 99 * index }, index ? 'routing' : 'compact');
  });
  expect(analyzeAudio(tdm, starts.slice(0, 2)).verdict).toBe('pass');
  const result = analyzeAudio(tdm, starts);
  expect(named(result)).toEqual(['swapped:1', 'swapped:2', 'swapped:3', 'swapped:4']);
  expect(result.faults[0].message).toBe('input 1 carries output 2 instead of output 1, in start 3 of 4');
  expect(result.matrix[0][1]).toBeCloseTo(-0.2, 0);
});

describe('a digital loop', () => {
  const digital = specOf({ rate: RATE, format: 'S32_LE', bitExact: true });
  const words = (change) => (signal, n) =>
    n ? signal.map((value, at) => change(value * 2 ** 31, at) / 2 ** 31) : signal;
  const exact = { kind: 'full', samples: fullStimulus(digital) };

  it('passes at any delay', () => {
    for (const kind of ['full', 'compact']) {
      expect(faultsOf(record(digital, { digital: true, delayFrames: 777 }, kind), digital)).toEqual([]);
    }
  });

  it.each([
    ['one wrong bit in one sample', (word, at) => (at === 9000 ? word ^ 1 : word), 'dropout:2'],
    ['a stuck bit', (word) => word | 4, 'distortion:2'],
    ['a shift that keeps the sign', (word) => word >> 1, 'bit-shift:2'],
  ])('fails on %s', (_, change, expected) => {
    expect(faultsOf(edited(words(change), exact), digital)).toEqual([expected]);
  });

  it('compares only as many bits as the recipe says', () => {
    const spdif = specOf({ rate: RATE, format: 'S32_LE', bitExact: 24 });
    const played = { kind: 'full', samples: fullStimulus(spdif) };
    expect(
      faultsOf(
        edited(
          words((word) => word | 0x5a),
          played,
        ),
        spdif,
      ),
    ).toEqual([]);
    expect(
      faultsOf(
        edited(
          words((word) => word | 0x100),
          played,
        ),
        spdif,
      ),
    ).toEqual(['distortion:2']);
  });
});

describe('limits', () => {
  it('in the recipe replace those of the preset', () => {
    const own = specOf({ rate: RATE, limits: { gainDb: -12, humDbfs: 'off', thdnDb: 'off', polarity: 'inverted' } });
    const inverted = [1, 2].map((channel) => ({ code: 'inverted', channel }));
    expect(named(withFaults([...inverted, { code: 'hum' }], own, { gainDb: -12 }))).toEqual([]);
    expect(named(withFaults(inverted.slice(1), own, { gainDb: -12 }))).toEqual(['inverted:1']);
  });

  it('from good units pass more of the batch, and fail a unit that the defaults would pass', () => {
    const unit = (seed, faults = []) => record(spec, { seed, gainDb: -4 + 0.1 * (seed % 3), noiseDbfs: -95, faults });
    const { limits } = deriveLimits(
      spec,
      [0, 1, 2].map((seed) => measureGoodUnit(spec, { name: `${seed}.wav`, capture: unit(seed) })),
    );
    expect(limits).toMatchObject({ gainDb: -3.9, gainToleranceDb: 0.7, noiseDbfs: -88, polarity: 'normal' });
    const tight = specOf({ rate: RATE, format: 'S32_LE', limits });
    for (const seed of [3, 4, 5]) expect(faultsOf(unit(seed), tight)).toEqual([]);
    expect(faultsOf(unit(6, [{ code: 'noise', severity: -80 }]), tight)).toEqual(['noise:1']);
  });

  it.each(['silent', 'swapped', 'dropout', 'clipping', 'inverted'])(
    'are not derived from a unit that is %s',
    (code) => {
      const unit = { name: 'bad.wav', capture: record(spec, { faults: [{ code }] }) };
      expect(() => deriveLimits(spec, [measureGoodUnit(spec, unit)])).toThrow(
        expect.objectContaining({ code: 'unit-not-good' }),
      );
    },
  );
});
