/** The boards on record, and the values that each was given. */
import { type Attempt, newAttemptId } from './record.js';
import type { Db, IdentityKind } from './schema.js';

const RETIRED = 'retired ';

export interface Board {
  readonly id: string;
  readonly chipId: string | null;
  readonly serial: string[];
  readonly mac: string[];
}

/** The spelling in which values are compared: two that differ only in letter case are the same value. */
export function fold(value: string): string {
  return value.toUpperCase();
}

/** A chip id in one spelling. Unprogrammed fuses give every chip the same one, which identifies nothing. */
export function usableChipId(chipId: string | undefined): string | undefined {
  return chipId === undefined || /^(0x)?(0*|f*)$/i.test(chipId) ? undefined : chipId.toLowerCase();
}

export async function loadBoard(db: Db, column: 'id' | 'chip_id', value: string): Promise<Board | undefined> {
  const row = await db.selectFrom('boards').selectAll().where(column, '=', value).executeTakeFirst();
  if (!row) return undefined;
  const owned = await db
    .selectFrom('identities')
    .selectAll()
    .where('board_id', '=', row.id)
    .orderBy('position')
    .execute();
  const values = (kind: IdentityKind): string[] => owned.filter((one) => one.kind === kind).map((one) => one.value);
  return { id: row.id, chipId: row.chip_id, serial: values('serial'), mac: values('mac') };
}

export async function addBoard(db: Db, chipId: string | null): Promise<Board> {
  const id = newAttemptId();
  await db.insertInto('boards').values({ id, chip_id: chipId, created_ms: Date.now() }).execute();
  return { id, chipId, serial: [], mac: [] };
}

export async function ownerOf(db: Db, kind: IdentityKind, value: string | undefined): Promise<Board | undefined> {
  if (value === undefined) return undefined;
  const row = await db
    .selectFrom('identities')
    .select('board_id')
    .where('kind', '=', kind)
    .where('folded', '=', fold(value))
    .executeTakeFirst();
  return row && loadBoard(db, 'id', row.board_id);
}

export async function assign(db: Db, board: Board, kind: IdentityKind, value: string): Promise<void> {
  const row = { kind, folded: fold(value), value, board_id: board.id, position: board[kind].length };
  await db.insertInto('identities').values(row).execute();
  board[kind].push(value);
}

/** Values are never deleted. These move to an entry whose chip id no chip has, so that no other chip can claim them. */
export async function retire(db: Db, board: Board, kind: IdentityKind): Promise<void> {
  const { id } = await addBoard(db, RETIRED + newAttemptId());
  await db
    .updateTable('identities')
    .set({ board_id: id })
    .where('board_id', '=', board.id)
    .where('kind', '=', kind)
    .execute();
  board[kind].length = 0;
}

/** Enters the values of a passed board that the records lack, as those restored from an older backup do. */
export async function enterIdentity(db: Db, { chipId, serial, mac, macs }: Attempt): Promise<void> {
  const chip = usableChipId(chipId);
  const values = { serial: serial ? [serial] : [], mac: macs ?? (mac ? [mac] : []) };
  let board = chip === undefined ? undefined : await loadBoard(db, 'chip_id', chip);
  for (const kind of ['serial', 'mac'] as const) {
    for (const value of values[kind]) {
      if (await ownerOf(db, kind, value)) continue;
      board ??= await addBoard(db, chip ?? null);
      await assign(db, board, kind, value);
    }
  }
}

/** Whether neither a chip id nor a value is left to know the board by. */
export function isAnonymous({ chipId, serial, mac }: Board): boolean {
  return (chipId === null || chipId.startsWith(RETIRED)) && serial.length + mac.length === 0;
}
