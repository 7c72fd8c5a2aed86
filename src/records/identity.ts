/** Gives each board its serial number and MAC addresses, and never one value to two boards. */
import { InputError, RunError } from '../core/errors.js';
import { normalizeMac } from '../core/mac.js';
import { addBoard, assign, type Board, fold, isAnonymous, loadBoard, ownerOf, retire, usableChipId } from './boards.js';
import { isFullPass, type UnitRecord } from './record.js';
import type { Db, IdentityKind } from './schema.js';

/** Values in the order that they are given out. */
interface ValuePool {
  /** Changes whenever the values or their order do. */
  readonly fingerprint: string;
  readonly size: number;
  readonly perUnit: number;
  /** The pool is low once it has fewer free values than this. */
  readonly warnBelow: number;
  at(index: number): string;
  has(value: string): boolean;
}

/** Serial numbers that come from a label. */
interface ScanRule {
  /** The serial number in what a scanner typed. Throws if it is not a valid one. */
  parseScan(text: string): string;
}

/** Where a recipe's identities come from. */
export interface IdentityPools {
  readonly serial?: ValuePool | ScanRule | undefined;
  readonly mac?: ValuePool | undefined;
  /** What becomes of a value that another recipe gave, and that is not of these pools. Without it, the board is refused. */
  readonly fromOtherRecipe?: 'keep' | 'replace' | undefined;
}

/** What is known about a board before anything is written to it. */
export interface BoardEvidence {
  readonly chipId?: string | undefined;
  /** Read from the board. A value that is neither on record nor in the pool may be a default, and is ignored. */
  readonly known?: { readonly serial?: string | undefined; readonly mac?: string | undefined } | undefined;
  readonly scannedSerial?: string | undefined;
}

/** A pool that is running out. */
export interface LowPool {
  readonly kind: IdentityKind;
  /** Free values. */
  readonly remaining: number;
  readonly message: string;
}

export interface DrawnIdentity {
  readonly serial?: string;
  readonly mac?: string;
  /** Every address, `mac` first. */
  readonly macs?: readonly string[];
  /** The board was recognised, and keeps what it had. */
  readonly reused: boolean;
  readonly low: readonly LowPool[];
}

/** Gives the attempts with this serial number or address, oldest first. */
type History = (unit: string) => Promise<UnitRecord[]>;

const NOUNS = { serial: 'serial numbers', mac: 'MAC addresses' } as const;
const LOOKUP_BATCH = 500;

/** Up to `wanted` free values of a pool, with their indexes. */
async function freeValues(db: Db, kind: IdentityKind, pool: ValuePool, wanted: number): Promise<[number, string][]> {
  const cursor = await db
    .selectFrom('pool_cursors')
    .select('next_index')
    .where('fingerprint', '=', pool.fingerprint)
    .executeTakeFirst();
  const free: [number, string][] = [];
  let start = cursor?.next_index ?? 0;
  for (let batch = Math.min(wanted, LOOKUP_BATCH); start < pool.size && free.length < wanted; batch = LOOKUP_BATCH) {
    const values = Array.from({ length: Math.min(batch, pool.size - start) }, (_, offset) => pool.at(start + offset));
    const rows = await db
      .selectFrom('identities')
      .select('folded')
      .where('kind', '=', kind)
      .where('folded', 'in', values.map(fold))
      .execute();
    const taken = new Set(rows.map((row) => row.folded));
    for (const [offset, value] of values.entries()) if (!taken.has(fold(value))) free.push([start + offset, value]);
    start += values.length;
  }
  return free.slice(0, wanted);
}

/** The pools that are low or empty. It draws nothing. */
export async function lowPools(db: Db, pools: IdentityPools): Promise<LowPool[]> {
  const low: LowPool[] = [];
  for (const [kind, pool] of drawnPools(pools)) {
    const enough = Math.max(pool.warnBelow, pool.perUnit);
    const remaining = (await freeValues(db, kind, pool, enough)).length;
    if (remaining < enough) low.push({ kind, remaining, message: `the pool of ${NOUNS[kind]} has ${remaining} left` });
  }
  return low;
}

function drawnPools({ serial, mac }: IdentityPools): [IdentityKind, ValuePool][] {
  const pools: [IdentityKind, ValuePool][] = [];
  if (serial && 'size' in serial) pools.push(['serial', serial]);
  if (mac) pools.push(['mac', mac]);
  return pools;
}

async function fillFromPool(db: Db, board: Board, kind: IdentityKind, pool: ValuePool): Promise<void> {
  const wanted = pool.perUnit - board[kind].length;
  if (wanted <= 0) return;
  const free = await freeValues(db, kind, pool, wanted);
  const last = free[wanted - 1];
  if (!last) {
    throw new RunError('identity-exhausted', `the pool of ${NOUNS[kind]} is used up (it had ${pool.size})`, {
      hint: `Nothing was written. Give identity.${kind} in the recipe a further range or list, and start again.`,
    });
  }
  for (const [, value] of free) await assign(db, board, kind, value);
  const next_index = last[0] + 1;
  await db
    .insertInto('pool_cursors')
    .values({ fingerprint: pool.fingerprint, next_index })
    .onConflict((conflict) => conflict.column('fingerprint').doUpdateSet({ next_index }))
    .execute();
}

function conflict(message: string): RunError {
  return new RunError('identity-conflict', message, {
    hint: 'Nothing was written. Check the label and scan again; "flashline records show SERIAL" tells its history.',
  });
}

function isRunning({ verdict }: UnitRecord): boolean {
  return verdict === 'running';
}

function isAnotherChip(board: Board, chipId: string | undefined): boolean {
  return board.chipId !== null && chipId !== undefined && board.chipId !== chipId;
}

/** The board on record that holds what was read from this one, unless the values were copied from another. */
async function boardHolding(db: Db, evidence: BoardEvidence, history: History): Promise<Board | undefined> {
  const { serial, mac } = evidence.known ?? {};
  const bySerial = await ownerOf(db, 'serial', serial);
  const byMac = await ownerOf(db, 'mac', mac);
  const board = bySerial ?? byMac;
  if (!board || isAnotherChip(board, evidence.chipId) || (byMac && byMac.id !== board.id)) return undefined;
  // If the board on record is running in another slot now, this one only holds a copy of its values.
  return (await history(board.serial[0] ?? board.mac[0] ?? '')).some(isRunning) ? undefined : board;
}

/** The board on record that a scanned label belongs to, if it may be this one. */
async function boardLabelled(
  db: Db,
  scanned: string,
  recognised: Board | undefined,
  chipId: string | undefined,
  history: History,
): Promise<Board | undefined> {
  const owner = await ownerOf(db, 'serial', scanned);
  if (owner && owner.id === recognised?.id) return owner;
  if (recognised?.serial[0]) throw conflict(`this board is ${recognised.serial[0]}, but ${scanned} was scanned`);
  if (!owner) return recognised;
  // A board that failed before its serial number was written has only its label to be known by.
  const attempts = await history(scanned);
  const running = attempts.find(isRunning);
  if (running) throw conflict(`${scanned} is being flashed in slot ${running.slot} of ${running.station}`);
  if (recognised || isAnotherChip(owner, chipId) || attempts.some(isFullPass)) {
    throw conflict(`the serial number ${scanned} belongs to another board`);
  }
  return owner;
}

function scannedSerial({ serial }: IdentityPools, text: string | undefined): string | undefined {
  if (!serial || 'size' in serial) return undefined;
  if (text !== undefined) return serial.parseScan(text);
  throw new InputError('scan-needed', 'the recipe takes the serial number from a scan, and there was none', {
    hint: 'Scan the label, or give the serial number on the command line.',
  });
}

/** The recipe that asks for an identity, and where its values come from. */
interface IdentityRequest {
  readonly recipe: string;
  readonly pools: IdentityPools;
  readonly scanned: string | undefined;
}

/** The first of the board's values that this run would write, but could not have given. */
function valueOutside(board: Board, kind: IdentityKind, { pools, scanned = '' }: IdentityRequest): string | undefined {
  const pool = pools[kind];
  if (!pool) return undefined;
  if ('size' in pool) return board[kind].slice(0, pool.perUnit).find((value) => !pool.has(value));
  return board[kind].find((value) => fold(value) !== fold(scanned));
}

/** Does as the recipe says with values that the board got as another product. Undefined if it is then a new board. */
async function withoutForeignValues(
  db: Db,
  board: Board,
  request: IdentityRequest,
  history: History,
): Promise<Board | undefined> {
  const { fromOtherRecipe } = request.pools;
  if (fromOtherRecipe === 'keep') return board;
  for (const kind of ['serial', 'mac'] as const) {
    const value = valueOutside(board, kind, request);
    const [first] = value === undefined ? [] : await history(value);
    if (!first || first.recipe === request.recipe) continue;
    if (fromOtherRecipe === undefined) {
      const message = `this board got ${value} as "${first.recipe}", and that is none of the ${NOUNS[kind]} of "${request.recipe}"`;
      throw new RunError('identity-conflict', message, {
        hint: 'Nothing was written. If this is the right recipe for the board, set identity.fromOtherRecipe in it to "keep" or "replace".',
      });
    }
    await retire(db, board, kind);
  }
  return isAnonymous(board) ? undefined : board;
}

/** Recognises the board or enters it, and gives it what it lacks. The caller holds the database's write lock. */
export async function drawIdentity(
  db: Db,
  pools: IdentityPools,
  given: BoardEvidence & { readonly recipe: string | undefined },
  history: History,
): Promise<DrawnIdentity> {
  const chipId = usableChipId(given.chipId);
  const known = { serial: given.known?.serial, mac: normalizeMac(given.known?.mac ?? '') };
  const scanned = scannedSerial(pools, given.scannedSerial);

  let found = chipId === undefined ? undefined : await loadBoard(db, 'chip_id', chipId);
  found ??= await boardHolding(db, { chipId, known }, history);
  if (found && given.recipe !== undefined) {
    found = await withoutForeignValues(db, found, { pools, scanned, recipe: given.recipe }, history);
  }
  if (scanned !== undefined) found = await boardLabelled(db, scanned, found, chipId, history);

  const board = found ?? (await addBoard(db, null));
  if (chipId !== undefined && board.chipId === null) {
    await db.updateTable('boards').set({ chip_id: chipId }).where('id', '=', board.id).execute();
  }
  if (scanned !== undefined && board.serial.length === 0) await assign(db, board, 'serial', scanned);

  let reused = found !== undefined;
  for (const [kind, pool] of drawnPools(pools)) {
    // A value of this pool that the records do not know was given out before they began. It stays with its board.
    const carried = known[kind];
    if (carried && board[kind].length === 0 && pool.has(carried) && !(await ownerOf(db, kind, carried))) {
      await assign(db, board, kind, carried);
      reused = true;
    }
    await fillFromPool(db, board, kind, pool);
  }

  const [serial] = pools.serial ? board.serial : [];
  const macs = board.mac.slice(0, pools.mac?.perUnit ?? 0);
  return { ...(serial && { serial }), ...(macs[0] && { mac: macs[0], macs }), reused, low: await lowPools(db, pools) };
}
