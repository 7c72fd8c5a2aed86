import { expect, it } from 'vitest';
import { z } from 'zod';
import { resolveLimits } from '../../src/audio/limits.js';
import { planTones } from '../../src/audio/stimulus.js';
import { audioSection } from '../../src/recipe/audio-section.js';
import { RATES, specOf } from './loops.js';

it('needs only the card, and wires output n to input n', () => {
  expect(audioSection.parse({ card: 'x', capture: { channels: 8 } })).toMatchObject({
    rate: 48_000,
    format: 'S16_LE',
    playback: { device: 0, channels: 2 },
    loopback: [1, 2].map((n) => ({ out: n, in: n })),
    restoreMixer: true,
  });
});

it('takes any letter case, and the text that a variable leaves', () => {
  const section = { rate: '96000', format: 's24_3le', preset: 'WM8960', bitExact: 'TRUE', restoreMixer: 'false' };
  expect(specOf({ ...section, limits: { thdnDb: '-70.5', humDbfs: 'Off' } })).toMatchObject({
    rate: 96_000,
    format: 'S24_3LE',
    preset: 'wm8960',
    exactBits: 24,
    restoreMixer: false,
    limits: { thdnDb: -70.5, humDbfs: 'off' },
  });
});

it('tells the kinds of mixer value apart', () => {
  const [{ values }] = specOf({ mixer: { A: [12, '0x7f', '-6.5 db', 'MUTE', 'on', false, 'LINE_IN'] } }).mixer;
  expect(values).toMatchObject([
    { kind: 'raw', raw: 12 },
    { kind: 'raw', raw: 127 },
    { kind: 'db', db: -6.5 },
    { kind: 'mute' },
    { kind: 'switch', on: true },
    { kind: 'switch', on: false },
    { kind: 'item', text: 'LINE_IN' },
  ]);
});

it.each([
  [{ rate: 7999 }, 'rate'],
  [{ capture: { channels: 17 } }, 'capture.channels'],
  [{ loopback: [] }, 'loopback'],
  [{ loopback: [{ out: 3, in: 1 }] }, 'loopback.0.out'],
  [{ loopback: [1, 1].map((n) => ({ out: n, in: n })) }, 'loopback.1'],
  [{ periodFrames: 100, alignBytes: 64 }, 'periodFrames'],
  [{ periodFrames: 512, bufferFrames: 600 }, 'bufferFrames'],
  [{ bitExact: 24 }, 'bitExact'],
  [{ modules: ['snd-aloop; reboot'] }, 'modules.0'],
  [{ modules: ['-r snd'] }, 'modules.0'],
  [{ mixer: { A: 'one\ntwo' } }, 'mixer.A'],
  [{ limits: { noiseDbfs: 72 } }, 'limits.noiseDbfs'],
  [{ limits: { gainToleranceDb: 'off' } }, 'limits.gainToleranceDb'],
  [{ limits: { noise: -72 } }, 'limits'],
])('refuses %j at %s', (section, place) => {
  expect(audioSection.safeParse({ card: 'x', ...section }).error?.issues[0].path.join('.')).toBe(place);
});

it('describes every key in its JSON Schema', () => {
  const { properties } = z.toJSONSchema(audioSection, { io: 'input' });
  const undescribed = Object.entries({ ...properties, ...properties.limits.properties }).filter(
    ([, key]) => !key.description,
  );
  expect(undescribed).toEqual([]);
});

it('eases the default limits to what eight bits can carry, but not those that the recipe gives', () => {
  expect(resolveLimits(specOf({ format: 'U8' }))).toMatchObject({
    noiseDbfs: -40,
    thdnDb: -37,
    crosstalkDb: -44,
    dcPercent: 2,
  });
  expect(resolveLimits(specOf({ format: 'U8', limits: { noiseDbfs: -80 } })).noiseDbfs).toBe(-80);
});

it.each(RATES)('keeps all tones and pilots of 16 channels apart and in the passband at %d Hz', (rate) => {
  const { tones, lowPilot, highPilot, blockFrames } = planTones(specOf({ rate, outputs: 16 }));
  const all = [lowPilot, highPilot, ...tones, ...tones.map((tone) => tone + highPilot)];
  expect(new Set(all).size).toBe(34);
  expect(Math.max(...all) / blockFrames).toBeLessThanOrEqual(0.43);
});
