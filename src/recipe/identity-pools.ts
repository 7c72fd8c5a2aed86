/** Turns the `identity` section into the pools that the records draw from, reading and checking its lists. */
import { resolve } from 'node:path';
import { MiB } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import { formatMac, parseMac } from '../core/mac.js';
import { sha256Of } from '../core/pin.js';
import { readTextFile } from '../core/text-file.js';
import type { ListSource } from './identity-list.js';
import type { IdentitySection } from './identity-section.js';
import { MAX_SERIAL_LENGTH, patternProblem, rangeSerial, serialProblem } from './identity-values.js';

const MAX_LIST_BYTES = 32 * MiB;
const DEFAULT_WARN_BELOW = 100;

interface Values {
  /** Changes whenever the values or their order do. */
  readonly fingerprint: string;
  readonly size: number;
  readonly longest: string;
  at(index: number): string;
  has(value: string): boolean;
}

interface Pool extends Values {
  readonly perUnit: number;
  readonly warnBelow: number;
}

interface Scan {
  readonly longest: string;
  parseScan(text: string): string;
}

/** What `drawIdentity` of the records takes. */
export interface LoadedIdentity {
  readonly serial?: Pool | Scan | undefined;
  readonly mac?: Pool | undefined;
  readonly fromOtherRecipe?: IdentitySection['fromOtherRecipe'];
  /** Each unit needs a scan. */
  readonly scans: boolean;
  /** Values of the greatest length, for planning. They are never written. */
  readonly sample: { readonly serial?: string; readonly mac?: string; readonly macs?: readonly string[] };
}

type SerialSection = NonNullable<IdentitySection['serial']>;
type MacSection = NonNullable<IdentitySection['mac']>;

function fingerprintOf(...definition: unknown[]): string {
  return sha256Of(JSON.stringify(definition));
}

/** `indexOf` may be wrong for a value outside the range: its answer is checked. */
function range(size: number, at: Values['at'], indexOf: (value: string) => number, style: unknown): Values {
  const has = (value: string): boolean => {
    const index = indexOf(value);
    return Number.isInteger(index) && index >= 0 && index < size && at(index) === value;
  };
  // The size is left out, so that a range that is extended keeps its place.
  return { fingerprint: fingerprintOf('range', at(0), style), size, longest: at(size - 1), at, has };
}

function serialRange(section: SerialSection): Values {
  const { first = 0, count = 0, prefix = '', suffix = '', digits = 1 } = section;
  const indexOf = (value: string): number => Number(value.slice(prefix.length, value.length - suffix.length)) - first;
  return range(count, (index) => rangeSerial(section, first + index), indexOf, [prefix, suffix, digits]);
}

function macRange({ first = '', count = 0 }: MacSection): Values {
  const start = parseMac(first) ?? 0;
  const indexOf = (value: string): number => (parseMac(value) ?? -1) - start;
  return range(count, (index) => formatMac(start + index), indexOf, 'mac');
}

async function list(source: ListSource): Promise<Values> {
  const { parseIdentityList } = await import('./identity-list.js');
  const values = parseIdentityList(await readTextFile('the list', source.path, MAX_LIST_BYTES), source);
  return {
    fingerprint: fingerprintOf(source.kind, values),
    size: values.length,
    longest: values.reduce((longest, value) => (value.length > longest.length ? value : longest)),
    at: (index) => values[index] ?? '',
    has: (value) => values.includes(value),
  };
}

function scan(pattern: string | undefined): Scan {
  return {
    longest: 'S'.repeat(MAX_SERIAL_LENGTH),
    parseScan(text: string): string {
      const serial = text.trim();
      const problem = serialProblem(serial) ?? patternProblem(serial, pattern);
      if (!problem) return serial;
      throw new InputError('scan-invalid', `the scan is not a serial number: ${problem}`, {
        hint: "Scan the board's serial number label. Check the scanner's keyboard layout if the text looks wrong.",
      });
    },
  };
}

/** Reads and checks the lists, whose paths are relative to `recipeDir`. */
export async function loadIdentity(section: IdentitySection, recipeDir: string): Promise<LoadedIdentity> {
  const pool = async (
    kind: ListSource['kind'],
    keys: SerialSection | MacSection,
    ranged: () => Values,
  ): Promise<Pool> => {
    const { column } = keys;
    const pattern = 'pattern' in keys ? keys.pattern : undefined;
    const values =
      keys.list === undefined ? ranged() : await list({ kind, column, pattern, path: resolve(recipeDir, keys.list) });
    const warnBelow = keys.warnBelow ?? Math.min(DEFAULT_WARN_BELOW, Math.ceil(values.size / 10));
    return { ...values, warnBelow, perUnit: ('perUnit' in keys && keys.perUnit) || 1 };
  };
  const { serial: serialKeys, mac: macKeys } = section;
  const scans = serialKeys?.scan === true;
  const serial = scans
    ? scan(serialKeys.pattern)
    : serialKeys && (await pool('serial', serialKeys, () => serialRange(serialKeys)));
  const mac = macKeys && (await pool('mac', macKeys, () => macRange(macKeys)));
  const sample = {
    ...(serial && { serial: serial.longest }),
    ...(mac && { mac: mac.longest, macs: Array.from({ length: mac.perUnit }, () => mac.longest) }),
  };
  return { serial, mac, fromOtherRecipe: section.fromOtherRecipe, scans, sample };
}
