/** Tells an attempt that is still running from one whose process died. */
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { sql } from 'kysely';
import { codeOf } from '../core/errors.js';
import type { Db, SqlDialect } from './schema.js';

export const HEARTBEAT_INTERVAL_MS = 5000;
const SILENT_FOR_DEAD_MS = 30_000;

function linuxDetail(read: () => string): string {
  try {
    return read().trim();
  } catch {
    return '';
  }
}

/** Names the space in which a process id has meaning. Cloned stations and containers may share a host name. */
const HOST = [
  hostname(),
  linuxDetail(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')),
  linuxDetail(() => readlinkSync('/proc/self/ns/pid')),
].join(' ');

function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
  const isZombie = /\) Z [^)]*$/.test(linuxDetail(() => readFileSync(`/proc/${pid}/stat`, 'utf8')));
  return !isZombie;
}

/** Marks an attempt as this process's. */
export async function startHeartbeat(db: Db, { nowMs }: SqlDialect, id: string): Promise<void> {
  await db
    .insertInto('heartbeats')
    .values({ attempt_id: id, host: HOST, pid: process.pid, seen_ms: sql.raw<number>(nowMs) })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

export async function beat(db: Db, { nowMs }: SqlDialect, ids: readonly string[]): Promise<void> {
  await db
    .updateTable('heartbeats')
    .set({ seen_ms: sql.raw<number>(nowMs) })
    .where('attempt_id', 'in', ids)
    .execute();
}

/** The attempts that are running. A dead process shows at once on its own machine, and elsewhere when its heartbeats stop. */
export async function runningIds(db: Db, { nowMs }: SqlDialect): Promise<string[]> {
  const rows = await db
    .selectFrom('heartbeats')
    .selectAll()
    .where('seen_ms', '>', sql.raw<number>(`${nowMs} - ${SILENT_FOR_DEAD_MS}`))
    .execute();
  return rows.filter((row) => row.host !== HOST || isAlive(row.pid)).map((row) => row.attempt_id);
}
