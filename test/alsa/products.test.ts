// Products that are more than one card with a plug: named tests, a card for each direction, and the station's card.
import { describe, expect, it } from 'vitest';
import { deriveLimits } from '../../src/audio/derive-limits.js';
import { audioTests } from '../../src/audio/spec.js';
import { combineRuns, runAudioTests } from '../../src/audio/suite.js';
import { emulatedCards } from '../../src/emulation/card.js';
import { FaultSet, parseFault } from '../../src/emulator/faults.js';
import { audioTestOrList } from '../../src/recipe/audio-section.js';
import { faultsOf, linux } from './bench.js';

const rate = 8000;
const LOOP = { card: 'codec', rate };
const OUTPUT_ONLY = { card: 'codec', rate, capture: { on: 'station', card: 'Device' } };
const INPUT_ONLY = { card: 'codec', rate, playback: { on: 'station', card: 'Device' } };
const HEADPHONE = { name: 'headphone', card: 'codec', rate, mixer: { 'Output Mux': 'Jack', 'PCM Volume': '0dB' } };
const LINE_OUT = {
  ...{ name: 'line', card: 'codec', rate, mixer: { 'Output Mux': 'Line', 'PCM Volume': '-6dB' } },
  ...{ loopback: [{ out: 2, in: 1 }], limits: { gainDb: -12 } },
};

/** `change` edits each loop that suits the recipe. Both machines must be left clean. */
function product(audio, { faults = [], stationFaults = [], change = (loop) => loop } = {}) {
  const tests = audioTests(audioTestOrList.parse(audio));
  const card = emulatedCards(tests).map(change);
  const atStation = new FaultSet(stationFaults.map(parseFault));
  const { shell, clock, sh } = linux({ card, faults: faults.map(parseFault), stationFaults: atStation });
  async function runs() {
    try {
      return await runAudioTests(tests, shell, { clock, station: shell.station });
    } finally {
      for (const machine of [shell, shell.station]) {
        const [files, processes] = await machine.runAll([['ls', '/tmp'], ['ps']]);
        expect(files.stdout + processes.stdout).not.toMatch(/audio-|aplay|arecord/);
      }
    }
  }
  return { tests, shell, sh, runs, result: async () => combineRuns(await runs()) };
}

describe('named tests', () => {
  it('each have their own mixer, paths and limits', async () => {
    const { verdict, channels, tests } = await product([HEADPHONE, LINE_OUT]).result();
    expect([verdict, ...tests.map(({ name }) => name)]).toEqual(['pass', 'headphone', 'line']);
    expect(
      channels.map(({ test, output, channel, gainDb }) => [test, output, channel, Math.round(gainDb) + 0]),
    ).toEqual([
      ['headphone', 1, 1, 0],
      ['headphone', 2, 2, 0],
      ['line', 2, 1, -12],
    ]);
  });

  it('all run after one has failed, and the fault names its test', async () => {
    const result = await product([HEADPHONE, LINE_OUT], { faults: ['hum:test=headphone,channel=2'] }).result();
    expect([result.verdict, ...result.tests.map(({ verdict }) => verdict)]).toEqual(['fail', 'fail', 'pass']);
    expect(result.faults).toMatchObject([
      { test: 'headphone', code: 'hum', message: expect.stringMatching(/^headphone: input 2/) },
    ]);
  });

  it('give no pass if a later one cannot run, and keep a failure', async () => {
    const change = (loop) => (loop.test === 'line' ? { ...loop, controls: [] } : loop);
    const audio = [HEADPHONE, { ...LINE_OUT, mixer: { 'Line Switch': 'on' } }];
    await expect(product(audio, { change }).result()).rejects.toThrow(/^line: card codec has no mixer control/);
    const result = await product(audio, { change, faults: ['silent'] }).result();
    expect(faultsOf(result)).toEqual(['silent 1']);
    expect(result.notes.at(-1)).toContain('The tests from line on could not run');
  });
});

describe('cards and formats', () => {
  const offering = (playback, capture) => (loop) => ({
    ...loop,
    playback: { ...loop.playback, formats: playback },
    capture: { ...loop.capture, formats: capture },
  });

  it('may differ between the directions', async () => {
    const capture = { card: 'micfilaudio', format: 'S32_LE', mixer: { 'CH0 Volume': 6 } };
    const pdm = product({ card: 'codec', rate, capture }, { change: offering(['S16_LE'], ['S32_LE']) });
    expect((await pdm.sh('cat /proc/asound/pcm')).stdout).toMatch(/^00-00: .*playback 1\n01-00: .*\d : capture 1\n$/);
    expect((await pdm.result()).verdict).toBe('pass');
  });

  it('take the first of a list that both directions offer, and say what is offered if there is none', async () => {
    const audio = { card: 'codec', rate, format: ['S32_LE', 'S24_LE', 'S16_LE'] };
    const [run] = await product(audio, {
      change: offering(['S16_LE', 'S24_LE', 'S32_LE'], ['S16_LE', 'S24_LE']),
    }).runs();
    expect([run.result.verdict, run.spec.playback.formats, run.spec.format]).toEqual(['pass', ['S24_LE'], 'S24_LE']);
    await expect(product(audio, { change: offering(['U8'], ['U8']) }).runs()).rejects.toMatchObject({
      code: 'audio-refused',
      hint: expect.stringContaining('offers U8;'),
    });
  });

  it('are waited for while a sound server holds them for 5 s', async () => {
    expect((await product(LOOP, { faults: ['card-busy:ms=5200'] }).result()).verdict).toBe('pass');
  });
});

describe.each([
  ['output', OUTPUT_ONLY],
  ['input', INPUT_ONLY],
])("the station's card, against the board's %s", (side, audio) => {
  it('passes a good board', async () => {
    expect(await product({ ...audio, starts: 2 }).result()).toMatchObject({ verdict: 'pass', channels: { length: 2 } });
  });

  it.each([
    ['swapped-both-ways', 'swapped'],
    ['inverted-both-ways', 'inverted'],
    ['shared-clock:severity=3000', 'clock'],
  ])('finds %s, and names the side', async (fault, code) => {
    const { faults } = await product(audio, { faults: [fault] }).result();
    expect(faults[0]).toMatchObject({ code, side, message: expect.stringContaining(`the board's ${side}`) });
  });

  it.each(['shared-clock', 'no-card', 'no-clock', 'xrun', 'no-alsa-utils'])(
    'fails no unit for its own %s',
    async (fault) => {
      await expect(product(audio, { stationFaults: [fault] }).result()).rejects.toMatchObject({
        code: 'audio-setup',
        exitStatus: 3,
        message: expect.stringContaining('the station'),
      });
    },
  );
});

it("a loop does not see what only the station's card finds", async () => {
  const faults = ['swapped-both-ways', 'inverted-both-ways', 'shared-clock:severity=3000'];
  expect((await product(LOOP, { faults }).result()).verdict).toBe('pass');
});

describe('mutedBy', () => {
  const muted = (mutedBy, mixer = {}) => ({ card: 'codec', rate, mixer, mutedBy, restoreMixer: false });

  it.each([
    [{ 'Headphone Switch': 'off' }, { 'Headphone Switch': 'on' }],
    [{ 'DAC Mute Switch': 'on' }, {}],
    [{ 'PCM Volume': 'mute' }, {}],
    [{ 'PCM Volume': 0 }, { 'PCM Volume': 100 }],
  ])('%j passes a good board', async (mutedBy, mixer) => {
    expect(faultsOf(await product(muted(mutedBy, mixer)).result())).toEqual([]);
  });

  it('fails a signal that goes round the switch, and leaves the unit unmuted', async () => {
    const board = product(muted({ 'Headphone Switch': 'off' }), { faults: ['bypass:severity=-20'] });
    const result = await board.result();
    expect(faultsOf(result)).toEqual(['bypass 1', 'bypass 2']);
    expect(result.faults[0].measured).toBeCloseTo(-20, 0);
    expect((await board.sh('amixer contents')).stdout).toContain('values=on');
  });
});

it('limits that are derived for each path find an open leg, which one window for all would pass', async () => {
  const loopback = [
    { out: 1, in: 1 },
    { out: 2, in: 2, limits: { gainDb: -10 } },
  ];
  const good = product({ card: 'codec', rate, loopback });
  const derived = deriveLimits(good.tests[0], [await good.result()]);
  const openLeg = { faults: ['level:channel=1,severity=-6'], change: () => emulatedCards(good.tests)[0] };
  const judged = async (keys, options) => faultsOf(await product({ card: 'codec', rate, ...keys }, options).result());
  expect(await judged(derived, { change: openLeg.change })).toEqual([]);
  expect(await judged(derived, openLeg)).toEqual(['level 1']);
  expect(await judged({ limits: derived.limits }, openLeg)).toEqual([]);
});
