/** Turns a recipe's mixer values into a control's raw ones. amixer would clamp or ignore a bad one and exit 0. */
import { RunError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { fromDb } from '../maths/numbers.js';
import type { MixerSetting, MixerValue } from '../spec.js';
import type { Control, GainRange } from './amixer-output.js';

/** amixer prints a step to two decimals, so the ends of a long scale are known only roughly. */
const RANGE_SLACK_DB = 0.5;

function decibelsIn({ first, last, firstDb, lastDb, linear, mutes }: GainRange, raw: number): number {
  if (mutes && raw === first) return -Infinity;
  const share = last === first ? 0 : (raw - first) / (last - first);
  if (!linear) return firstDb + share * (lastDb - firstDb);
  return 20 * Math.log10(fromDb(firstDb) + share * (fromDb(lastDb) - fromDb(firstDb)));
}

/** The gain of a raw value: minus infinity for mute, and undefined if the control has no scale. */
export function decibelsOf({ gains }: Control, raw: number): number | undefined {
  const range = gains.find(({ first, last }) => raw >= first && raw <= last);
  return range && decibelsIn(range, raw);
}

/** The raw value of the range that comes nearest to `db` without being mute. */
function nearestIn({ first, last, firstDb, lastDb, linear, mutes }: GainRange, db: number): number {
  const along = linear ? fromDb : (value: number): number => value;
  const share = lastDb === firstDb ? 0 : (along(db) - along(firstDb)) / (along(lastDb) - along(firstDb));
  return Math.min(last, Math.max(mutes ? first + 1 : first, Math.round(first + share * (last - first))));
}

function refuse(control: Control, problem: string, hint: string): never {
  throw new RunError('audio-mixer', `mixer control "${control.name}" ${problem}`, { hint });
}

function formatDb(db: number): string {
  return `${Number(db.toFixed(2))}dB`;
}

function rawForGain(control: Control, value: MixerValue & { kind: 'db' | 'mute' }): number {
  const gainAt = (raw: number): number => decibelsOf(control, raw) ?? -Infinity;
  const ends = control.gains.flatMap(({ first, last, mutes }) => [mutes ? first + 1 : first, last].map(gainAt));
  const audible = ends.filter(Number.isFinite);
  if (audible.length === 0) {
    refuse(control, 'has no decibel scale', `Give it a raw value from ${control.min} to ${control.max}.`);
  }
  const [lowest, highest] = [Math.min(...audible), Math.max(...audible)];
  const muteAt = control.gains.find(({ mutes }) => mutes)?.first;
  if (value.kind === 'mute') {
    const hint = `Turn its switch off, or set it to ${formatDb(lowest)}.`;
    return muteAt ?? refuse(control, `cannot mute: its lowest value is a gain of ${formatDb(lowest)}`, hint);
  }
  const isMute = control.gains.some(({ mutes, firstDb }) => mutes && value.db <= firstDb && firstDb < lowest);
  if (isMute || value.db < lowest - RANGE_SLACK_DB || value.db > highest + RANGE_SLACK_DB) {
    const hint = `Give a gain from ${formatDb(lowest)} to ${formatDb(highest)}${muteAt === undefined ? '' : ', or mute'}.`;
    refuse(control, `cannot be ${value.text}`, hint);
  }
  const miss = (raw: number): number => Math.abs(gainAt(raw) - value.db);
  return control.gains.map((range) => nearestIn(range, value.db)).reduce((a, b) => (miss(b) < miss(a) ? b : a));
}

function rawFor(control: Control, value: MixerValue): number {
  const { type, items, min, max } = control;
  const itemAt = items.includes(value.text)
    ? items.indexOf(value.text)
    : items.findIndex((item) => item.toLowerCase() === value.text.toLowerCase());
  if (itemAt >= 0) return itemAt;
  if (value.kind === 'raw' && value.raw >= min && value.raw <= max) return value.raw;
  if (type === 'ENUMERATED') refuse(control, `has no item "${value.text}"`, suggest(value.text, items));
  if (type === 'BOOLEAN') {
    if (value.kind === 'switch') return Number(value.on);
    refuse(control, `is a switch, so it cannot be ${value.text}`, 'Set it to on or off.');
  }
  if (value.kind === 'db' || value.kind === 'mute') return rawForGain(control, value);
  const gainToo = control.gains.length > 0 ? ', or a gain such as -6dB' : '';
  return refuse(control, `cannot be ${value.text}`, `Give it a raw value from ${min} to ${max}${gainToo}.`);
}

/** The raw value that `setting` asks of each of the control's channels. */
export function rawValues(control: Control, { values }: MixerSetting): number[] {
  if (!control.writable || !/^(BOOLEAN|ENUMERATED|INTEGER(64)?)$/.test(control.type) || control.values.length === 0) {
    refuse(control, 'cannot be set: it is read-only, or not a number, switch or list', 'Take it out of audio.mixer.');
  }
  const count = control.values.length;
  if (values.length !== 1 && values.length !== count) {
    refuse(control, `has ${count} values, not ${values.length}`, 'Give one value for all, or one for each.');
  }
  const raws = values.map((value) => rawFor(control, value));
  return raws.length === count ? raws : control.values.flatMap(() => raws);
}

/** Raw values as a person would name them: `LINE_IN`, `off`, `0 (mute)`, `180 (0dB)`. */
export function describeValues(control: Control, raws: readonly number[]): string {
  const describe = (raw: number): string => {
    if (control.type === 'BOOLEAN') return raw ? 'on' : 'off';
    const db = decibelsOf(control, raw);
    return control.items[raw] ?? (db === undefined ? `${raw}` : `${raw} (${db === -Infinity ? 'mute' : formatDb(db)})`);
  };
  return (new Set(raws).size === 1 ? raws.slice(0, 1) : raws).map(describe).join(', ');
}
