/** All faults, their `NAME:key=value` spelling, and the counting that decides when each strikes. */
import { parseSize } from '../core/size.js';
import { suggest } from '../core/suggest.js';
import { badOption } from './bad-option.js';
import { BOARD_FAULTS } from './board-faults.js';
import type { FaultOf, FaultSpec, Faults } from './fault-table.js';
import { remember } from './history.js';
import { SOUND_FAULTS } from './linux/faults.js';
import { ROM_FAULTS } from './rom/faults.js';

export const FAULTS = { ...BOARD_FAULTS, ...ROM_FAULTS, ...SOUND_FAULTS } as const;

/** Something wrong with a board: `{ kind: 'drop-write', offset: 8 * MiB, times: 2 }`. */
export type Fault = FaultOf<typeof FAULTS>;

const SPECS = new Map<string, FaultSpec>(Object.entries(FAULTS));

/** The keys whose numbers are not simply whole and from 0: the least, the most, and whether fractions are allowed. */
const RANGES = new Map<string, readonly [min: number, max: number, isReal?: boolean]>([
  ['nth', [1, Infinity]],
  ['times', [1, Infinity]],
  ['bytes', [1, Infinity]],
  ['channel', [1, Infinity]],
  ['bit', [0, 7]],
  ['value', [0, 1]],
  ['rate', [0.001, Infinity, true]],
  ['severity', [-Infinity, Infinity, true]],
]);

function keysOf(kind: string): Map<string, NonNullable<FaultSpec['keys']>[string]> {
  const spec = SPECS.get(kind);
  if (!spec) throw badOption(`there is no fault "${kind}"`, suggest(kind, [...SPECS.keys()]));
  return new Map(Object.entries({ ...spec.keys, nth: 'number', times: 'number' }));
}

function checkNumber(where: string, key: string, value: unknown): void {
  const [min, max, isReal] = RANGES.get(key) ?? [0, Infinity];
  const isNumber = isReal ? Number.isFinite(value) : Number.isSafeInteger(value);
  if (isNumber && Number(value) >= min && Number(value) <= max) return;
  const range = `${min === -Infinity ? '' : ` from ${min}`}${max === Infinity ? '' : ` to ${max}`}`;
  const always = key === 'times' ? ', or "always"' : '';
  throw badOption(`${where} cannot be ${value}`, `Give a ${isReal ? '' : 'whole '}number${range}${always}.`);
}

function checkFault({ kind, ...values }: { readonly kind: string }): void {
  const keys = keysOf(kind);
  for (const [key, value] of Object.entries(values)) {
    const type = keys.get(key);
    const where = `${key} of the fault ${kind}`;
    if (!type) throw badOption(`the fault ${kind} has no key "${key}"`, suggest(key, [...keys.keys()]));
    if (value === undefined || type === 'text' || (key === 'times' && value === 'always')) continue;
    if (type === 'number') checkNumber(where, key, value);
    else if (!type.includes(String(value))) {
      throw badOption(`${where} cannot be ${value}`, suggest(String(value), type));
    }
  }
}

function parseValue(kind: string, key: string, text: string): string | number {
  if (keysOf(kind).get(key) !== 'number' || text === 'always') return text;
  if (/^-?(?:0|[1-9]\d*)(?:\.\d+)?$/.test(text)) return Number(text);
  const size = parseSize(text);
  if ('bytes' in size) return size.bytes;
  throw badOption(`${key} of the fault ${kind}: ${size.problem}`, 'Write numbers as 3, -6.5, 0x400 or 8MiB.');
}

/** Reads `NAME` or `NAME:key=value,key=value`, such as `drop-write:offset=8MiB,times=always`. */
export function parseFault(text: string): Fault {
  const [name = '', settings = ''] = text.split(/:(.*)/s);
  const kind = name.trim().toLowerCase();
  const values = settings
    .split(',')
    .filter((setting) => setting.trim() !== '')
    .map((setting) => {
      const [key = '', value] = setting.split(/=(.*)/s).map((part) => part.trim());
      if (value !== undefined && key !== 'kind') return [key, parseValue(kind, key, value)];
      throw badOption(`"${setting}" is not a setting of the fault ${kind}`, 'Write it as NAME:key=value,key=value.');
    });
  const fault = { kind, ...Object.fromEntries(values) };
  checkFault(fault);
  return fault as Fault;
}

/** The faults of one board. */
export class FaultSet implements Faults<typeof FAULTS> {
  /** A fault for each time that it struck, oldest first. */
  readonly struck: Fault[] = [];
  private readonly entries: { readonly fault: Fault; chances: number }[] = [];

  constructor(faults: readonly Fault[] = []) {
    for (const fault of faults) this.add(fault);
  }

  get all(): Fault[] {
    return this.entries.map(({ fault }) => fault);
  }

  /** Its chances count from now. */
  add(fault: Fault): void {
    checkFault(fault);
    this.entries.push({ fault, chances: 0 });
  }

  /** Mends the board. */
  clear(): void {
    this.entries.length = 0;
  }

  strike<Kind extends Fault['kind']>(
    kind: Kind,
    applies?: (fault: FaultOf<typeof FAULTS, Kind>) => boolean,
  ): FaultOf<typeof FAULTS, Kind> | undefined {
    let first: Fault | undefined;
    for (const entry of this.entries) {
      const { fault } = entry;
      if (fault.kind !== kind || applies?.(fault as FaultOf<typeof FAULTS, Kind>) === false) continue;
      const { nth = 1, times = SPECS.get(kind)?.lasting ? 'always' : 1 } = fault;
      entry.chances++;
      if (entry.chances >= nth && (times === 'always' || entry.chances < nth + times)) first ??= fault;
    }
    if (first) remember(this.struck, first);
    return first as FaultOf<typeof FAULTS, Kind> | undefined;
  }
}
