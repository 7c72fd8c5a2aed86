// The whole test on cards that are slow to wake, late, or in a room, and on faults that need more than one look.
import { describe, expect, it } from 'vitest';
import { USUAL_START_UP } from '../../src/emulator/audio/start-up.js';
import { bench, faultsOf, SERIAL } from './bench.js';

const MONO = { playback: { channels: 1 }, capture: { channels: 1 } };
const SPEAKER = { ...MONO, preset: 'speaker', rate: 16_000 };
/** So slow that even one channel at 8 kHz is fetched in its compact form, and listened to in 8 bits. */
const SLOW = SERIAL / 16;
const waking = (changes) => ({ startUp: { ...USUAL_START_UP, ...changes } });
const triedTwice = ({ notes }) => notes.some((note) => note.startsWith('This is a second try'));

describe.each([
  ['a fast link', undefined],
  ['a slow link', SLOW],
])('on %s', (_, bytesPerSecond) => {
  const test = (audio, options) => bench(audio, { bytesPerSecond, ...options }).outcome();

  it.each([
    ['mute for 500 ms, fades for 500 ms and is 300 ms late', { ...waking({ muteMs: 500 }), delayMs: 300 }],
    ['500 ms late', { delayMs: 500 }],
    ['mute for 1.4 s', waking({ muteMs: 1400, fadeMs: 0 })],
    ['mute for 1.9 s', waking({ muteMs: 1900, fadeMs: 0 })],
    ['fading for 1.8 s', waking({ fadeMs: 1800 })],
  ])('a card passes on every start that is %s', async (_, card) => {
    expect(faultsOf(await test({ ...MONO, starts: 3 }, { card }))).toEqual([]);
  });

  it('a card that needs longer than startupMs fails, and passes once that is raised', async () => {
    const card = waking({ fadeMs: 4000 });
    expect(faultsOf(await test(MONO, { card }))).toEqual(['unsettled 1']);
    expect(faultsOf(await test({ ...MONO, startupMs: 4200, starts: 2 }, { card }))).toEqual([]);
    expect(faultsOf(await test({ ...MONO, startupMs: 300 }, { card: waking({ fadeMs: 1100 }) }))).toEqual([
      'unsettled 1',
    ]);
  });

  it.each([
    ['pumping', 'pumping', {}],
    ['skew', 'skew', { playback: {}, capture: {} }],
    ['crackle', 'dropout', {}],
    ['sagging-supply', 'distortion', {}],
    ['shorted-capacitor', 'distortion', {}],
    ['stuck-sign', 'distortion', {}],
    ['restart-garbage', 'distortion', { starts: 2 }],
    ['oscillation', 'oscillation', { rate: 44_100 }],
    ['digital-loop', 'digital-loop', { preset: 'sgtl5000' }],
    ['buzz', 'buzz', SPEAKER],
    ['leakage', 'leakage', SPEAKER],
  ])('%s is named %s', async (kind, code, audio) => {
    expect(faultsOf(await test({ ...MONO, ...audio }, { faults: [kind] }))).toEqual([`${code} 1`]);
  });

  it('a click late in the signal is heard only by a recipe that listens for long enough', async () => {
    const faults = [{ kind: 'knock', atMs: 5000, times: 'always' }];
    expect(faultsOf(await test(MONO, { faults }))).toEqual([]);
    expect(faultsOf(await test({ ...MONO, listenMs: 4000 }, { faults }))).toEqual(['dropout 1']);
  });

  it('one knock fails a cable, and gets a speaker a second try', async () => {
    const knock = { kind: 'knock', atMs: bytesPerSecond ? 4000 : 1800 };
    expect(faultsOf(await test(MONO, { faults: [knock] }))).toEqual(['dropout 1']);
    const result = await test(SPEAKER, { faults: [knock] });
    expect([faultsOf(result), triedTwice(result)]).toEqual([[], true]);
    expect(faultsOf(await test(SPEAKER, { faults: ['crackle'] }))).toEqual(['dropout 1']);
  });

  it.each(['swapped', 'silent', 'dropout'])('a loop that is %s once gets no second try', async (kind) => {
    const result = await test({}, { faults: [{ kind, times: 1 }] });
    expect([result.verdict, triedTwice(result)]).toEqual(['fail', false]);
  });
});

it('finds an input that is a period of 512 frames late, though that is nearly a cycle of the low pilot', async () => {
  const faults = [{ kind: 'skew', channel: 2, severity: 512 }];
  const { outcome } = bench({ rate: 48_000, listenMs: 250 }, { faults, bytesPerSecond: SERIAL });
  expect(faultsOf(await outcome())).toEqual(['skew 2']);
});

it('gives the same latency after the longer warm-up', async () => {
  const result = await bench(MONO, { card: { ...waking({ muteMs: 1400, fadeMs: 0 }), delayMs: 40 } }).outcome();
  expect([triedTwice(result), result.channels[0].latencyMs]).toEqual([true, expect.closeTo(40, 0)]);
});

it('passes a speaker whose later start meets a knock', async () => {
  const faults = [{ kind: 'knock', atMs: 1560, nth: 2 }];
  expect(faultsOf(await bench({ ...SPEAKER, starts: 2 }, { faults }).outcome())).toEqual([]);
  const cable = { ...SPEAKER, starts: 2, limits: { medium: 'any' } };
  expect(faultsOf(await bench(cable, { faults }).outcome())).toEqual(['distortion 1']);
});

describe('listening over a slow link', () => {
  async function downloads(audio, prepare) {
    const { shell, outcome } = bench({ ...MONO, format: 'S32_LE', ...audio }, { bytesPerSecond: SLOW });
    const [download, lengths] = [shell.download.bind(shell), []];
    shell.download = (path, range, options) => lengths.push(range.length) && download(path, range, options);
    prepare?.(shell);
    const result = await outcome();
    expect(faultsOf(result)).toEqual([]);
    return { lengths, notes: result.notes.join('\n') };
  }
  const COMPACT_BYTES = 6 * 337 * 4;

  it('fetches one byte of each sample', async () => {
    expect(await downloads({})).toEqual({ lengths: [COMPACT_BYTES, 8800], notes: expect.stringContaining('1.1 s of') });
  });

  it('says so if the signal is too quiet for that, and fetches it whole if the recipe asks', async () => {
    expect(await downloads({ toneDbfs: -31 })).toMatchObject({ notes: expect.stringMatching(/Only 250 ms.*quiet/) });
    expect((await downloads({ toneDbfs: -31, listenMs: 1000 })).lengths).toEqual([COMPACT_BYTES, 32_000]);
  });

  it('says so if alsa-lib lacks the plugins', async () => {
    const withoutPlugins = (shell) => {
      const runAll = shell.runAll.bind(shell);
      const lacking = (argv) => argv.map((arg) => arg.replace(/^plug:.*/, 'none'));
      shell.runAll = (argvs, options) => runAll(argvs.map(lacking), options);
    };
    expect(await downloads({}, withoutPlugins)).toMatchObject({ notes: expect.stringMatching(/Only 250 ms.*aplay/) });
  });
});
