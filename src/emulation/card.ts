/** Builds the emulated sound card that a recipe's `audio` section describes, for `--emulate`. */
import { resolveLimits } from '../audio/limits.js';
import type { AudioSpec, MixerSetting } from '../audio/spec.js';
import type { ControlOptions, SoundCardOptions } from '../emulator/linux/index.js';

/** The kernel keeps this much of a card's name as its id. */
const ID_CHARACTERS = 15;
const GAIN_STEP_DB = 0.25;
const GAIN_HEADROOM_DB = 24;

/**
 * A control that takes the setting. Where the setting plainly opens a path (a switch on, an item, a gain), the control
 * starts out blocking it, so the test passes only if it really sets the mixer.
 */
function controlFor({ control: name, values }: MixerSetting): ControlOptions {
  const texts = [...new Set(values.map(({ text }) => text))];
  const kinds = new Set(values.map(({ kind }) => kind));
  const common = { name, count: values.length };
  const side = /capture|adc|mic|pga|input/i.test(name) ? 'capture' : 'playback';
  const acting = texts.length === 1 ? ({ ...common, path: side } as const) : common;

  if (kinds.has('item') || (kinds.has('switch') && kinds.size > 1)) {
    return { ...acting, type: 'enum', items: ['(none)', ...texts], passes: texts[0] ?? '' };
  }
  if (kinds.has('switch')) {
    const opens = values.every((value) => value.kind === 'switch' && value.on);
    return opens ? { ...acting, type: 'switch' } : { ...common, type: 'switch' };
  }
  const raws = values.flatMap((value) => (value.kind === 'raw' ? [value.raw] : []));
  const gains = values.flatMap((value) => (value.kind === 'db' ? [value.db] : []));
  const min = Math.min(0, ...raws);
  if (raws.length === values.length) return { ...common, type: 'integer', min, max: Math.max(1, ...raws) };
  const [unity = 0] = gains;
  const lowestDb = Math.min(unity, ...gains) - GAIN_HEADROOM_DB;
  const steps = Math.ceil((Math.max(unity, ...gains) + GAIN_HEADROOM_DB - lowestDb) / GAIN_STEP_DB);
  const db = { min: lowestDb, step: GAIN_STEP_DB, mute: true, unity };
  return { ...(kinds.has('mute') ? common : acting), type: 'integer', min, max: Math.max(min + steps, ...raws), db };
}

/** A good card for `spec`: its name, devices, modules, controls, wiring and gain. */
export function emulatedCard(spec: AudioSpec): SoundCardOptions {
  const { gainDb, polarity, medium } = resolveLimits(spec);
  return {
    id: spec.card.replace(/\W/g, '').slice(0, ID_CHARACTERS) || 'emulated',
    name: spec.card,
    playback: { ...spec.playback, subdevice: spec.playback.subdevice ?? 0 },
    capture: { ...spec.capture, subdevice: spec.capture.subdevice ?? 0 },
    rates: [...new Set([spec.rate, 44_100, 48_000])],
    periodAlignBytes: spec.alignBytes ?? 1,
    controls: spec.mixer.map(controlFor),
    modules: spec.modules.map(({ name }) => name),
    wiring: spec.loopback,
    fill: spec.exactBits === undefined ? 'analog' : 'digital',
    gainDb,
    inverting: polarity === 'inverted',
    acoustic: medium === 'air',
  };
}
