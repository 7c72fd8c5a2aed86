import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseControls } from '../../src/audio/alsa/amixer-output.js';
import { decibelsOf, rawValues } from '../../src/audio/alsa/mixer-values.js';
import { cardModel } from '../../src/emulator/linux/options.js';
import { audioSection } from '../../src/recipe/audio-section.js';
import { bench, faultsOf } from './bench.js';
import { captured } from './real-output.js';

function integer(max, ...scale) {
  const head = `numid=1,iface=MIXER,name='V'\n  ; type=INTEGER,access=rw---R--,values=1,min=0,max=${max},step=0`;
  return parseControls([head, '  : values=0', ...scale, ''].join('\n'))[0];
}

const DUMMY = parseControls(captured('k6.1-dummy-amixer-contents').stdout);
const CONTROLS = {
  master: DUMMY[0],
  switch: DUMMY[1],
  box: DUMMY.at(-1),
  jack: parseControls(captured('k6.1-hda-amixer-contents').stdout)[0],
  plain: integer(7),
  muting: integer(127, '  | dBscale-min=-74.00dB,step=1.00dB,mute=1'),
  minmax: integer(30, '  | dBminmaxmute-min=-60.00dB,max=0.00dB'),
  linear: integer(256, '  | dBlinear-min=-99999.99dB,max=0.00dB'),
  // The SGTL5000's microphone gain: 0, 20, 30 and 40 dB.
  ranges: integer(
    3,
    '  | dBrange-',
    '    rangemin=0,,rangemax=0',
    '      | dBscale-min=0.00dB,step=0.00dB,mute=0',
    '    rangemin=1,,rangemax=3',
    '      | dBscale-min=20.00dB,step=10.00dB,mute=0',
  ),
};

const raws = (name, value) => rawValues(CONTROLS[name], audioSection.parse({ card: 0, mixer: { x: value } }).mixer[0]);

describe('a mixer value', () => {
  it.each([
    // amixer's own sset gave 60 for -12dB.
    ['master', '-12dB', [60, 60]],
    ['master', [-50, '0dB'], [-50, 100]],
    ['master', '-45dB', [-50, -50]],
    ['switch', ['on', 0], [1, 0]],
    ['box', 'cd player', [1]],
    ['muting', 'mute', [0]],
    ['muting', '-73.4dB', [1]],
    ['minmax', '-10dB', [25]],
    ['linear', '-6.02dB', [128]],
    ['linear', 'mute', [0]],
    ['ranges', '0dB', [0]],
    ['ranges', '30dB', [2]],
  ])('%s takes %j', (name, value, expected) => expect(raws(name, value)).toEqual(expected));

  it.each([
    ['master', 999, /cannot be 999/],
    ['master', '3dB', /cannot be 3dB/],
    ['master', 'mute', /cannot mute: its lowest value is a gain of -45dB/],
    ['master', 'on', /cannot be on/],
    ['master', [1, 2, 3], /has 2 values, not 3/],
    ['muting', '-74dB', /cannot be -74dB/],
    ['plain', '-6dB', /no decibel scale/],
    ['switch', 'mute', /is a switch/],
    ['box', 'Nope', /has no item "Nope"/],
    ['jack', 'on', /read-only/],
  ])('%s refuses %j', (name, value, message) => expect(() => raws(name, value)).toThrow(message));

  it('finds every audible step of a scale from its gain', () => {
    const property = fc.property(
      fc.constantFrom('master', 'muting', 'minmax', 'linear', 'ranges'),
      fc.nat(),
      (name, n) => {
        const { min, max } = CONTROLS[name];
        const raw = min + 1 + (n % (max - min));
        expect(raws(name, `${decibelsOf(CONTROLS[name], raw).toFixed(3)}dB`)[0]).toBe(raw);
      },
    );
    fc.assert(property);
  });
});

describe('the mixer in a test', () => {
  const { controls } = cardModel({});
  const stock = (mixer, options = {}, audio = {}) => bench({ mixer, ...audio }, { card: { controls }, ...options });

  it('opens a path that is shut after boot, and shuts it again', async () => {
    const mixer = { 'Line Switch': true, 'ADC Mux': 'LINE_IN', 'DAC Volume': '-6dB', Mode: 3, 'Mic Volume': 'mute' };
    const board = bench({ mixer });
    const before = await board.sh('amixer contents');
    expect(faultsOf(await board.outcome())).toEqual([]);
    expect(await board.sh('amixer contents')).toEqual(before);
  });

  it("sets an item whose name is another item's index", async () => {
    const card = { controls: [{ name: 'Ratio', type: 'enum', items: ['1', '2', '4'] }] };
    const board = bench({ mixer: { Ratio: 4 }, restoreMixer: false }, { card });
    expect(faultsOf(await board.outcome())).toEqual([]);
    expect((await board.sh('amixer cget numid=1')).stdout).toContain(': values=2');
  });

  it('stays as set if the recipe says so', async () => {
    const board = stock({ 'Capture Volume': 9 }, {}, { restoreMixer: false });
    await board.outcome();
    expect((await board.sh('amixer cget numid=3')).stdout).toContain(': values=9,9');
  });

  it('changes the level of the loop by its decibels', async () => {
    const { channels } = await stock({ 'PCM Playback Volume': ['-6dB', '-12dB'], 'Capture Volume': '1.5dB' }).outcome();
    expect(channels[0].gainDb).toBeCloseTo(-4.7, 1);
    expect(channels[1].gainDb).toBeCloseTo(-10.7, 1);
  });

  it('tells mute from the lowest gain, and lists what is shut when an input is silent', async () => {
    const result = await stock({ 'PCM Playback Volume': [180, 0], 'Capture Volume': '0.4dB' }).outcome();
    expect(faultsOf(result)).toEqual(['silent 2']);
    expect(result.faults[0].evidence).toEqual(['mixer: PCM Playback Volume is 180 (0dB), 0 (mute)']);
    expect(result.notes.slice(-2)).toEqual([
      'For 180, 0, mixer control "PCM Playback Volume" was set to 180 (0dB), 0 (mute).',
      'For 0.4dB, mixer control "Capture Volume" was set to 8 (0dB).',
    ]);
  });

  it.each([
    ['Capture Volum', 'Did you mean "Capture Volume"?'],
    ['Lineout', `That is alsamixer's name. Use "Lineout Playback Switch".`],
  ])('changes nothing when it has no %s', async (name, hint) => {
    const board = stock({ 'Capture Mux': 'MIC_IN', [name]: 1 }, {}, { restoreMixer: false });
    expect(await board.outcome()).toMatchObject({ code: 'audio-mixer', hint });
    expect((await board.sh('amixer cget numid=4')).stdout).toContain(': values=1');
  });

  it('notices a control that keeps its value, although amixer exits 0', async () => {
    const error = await stock({ 'Capture Mux': 'MIC_IN' }, { faults: ['stuck-control'] }).outcome();
    expect(error.message).toContain('"Capture Mux" was set to MIC_IN but reads back as LINE_IN');
  });
});
