// Times the `records` commands, from process start to exit, on a large history.
//   npx tsx bench/records.ts [RECORDS=1000000] [sqlite|postgres]
import fs from 'node:fs';
import os from 'node:os';
import { systemClock } from '../src/core/clock.js';
import { formatMac } from '../src/core/mac.js';
import { attemptRow, finishedRecord } from '../src/records/attempts.js';
import { Database } from '../src/records/database.js';
import { parseLocation } from '../src/records/location.js';
import { flashline } from '../test/support/cli.js';
import { startPostgres } from '../test/system/support/postgres.js';

const count = Number(process.argv[2] ?? 1_000_000);
const BATCH = 2000;
const RUNS = 3;
/** A million units take a year. */
const INTERVAL_MS = 31_000;
const CAUSES = ['verify-mismatch', 'audio-failed', 'usb-disconnected', 'loader-silent'];
const STAGES = ['load', 'write', 'verify', 'boot', 'audio'].map((name) => ({ name, status: 'done', durationMs: 5000 }));
const firstMs = Date.now() - count * INTERVAL_MS;
const serialOf = (n) => `UQ7-${String(n).padStart(7, '0')}`;

/** Four stations of 32 slots; one unit in 29 fails. */
async function record(n) {
  const startedMs = firstMs + n * INTERVAL_MS;
  const failed = n % 29 === 0;
  const attempt = {
    id: startedMs.toString(16).padStart(11, '0') + n.toString(16).padStart(13, '0'),
    startedAt: new Date(startedMs).toISOString(),
    station: `line-${n % 4}`,
    slot: `S${(n >> 2) % 32}`,
    port: '1-2.3',
    recipe: `product-${Math.floor((n * 3) / count)}`,
    recipeHash: 'a'.repeat(64),
    imageHashes: { bootloader: 'b'.repeat(64), rootfs: 'c'.repeat(64) },
    chipId: (Math.imul(n + 1, 0x9e3779b1) >>> 0).toString(16).padStart(16, '1'),
    serial: serialOf(n),
    mac: formatMac(0x020000000000 + n),
  };
  const finished = await finishedRecord(attempt, {
    verdict: failed ? 'fail' : 'pass',
    verified: !failed,
    finishedAt: new Date(startedMs + 25_000 + ((n * 7919) % 9000)).toISOString(),
    stages: STAGES,
    retries: 0,
    error: failed ? { code: CAUSES[n % 4], message: 'rootfs differs at byte 0x400000', hint: 'Again.' } : undefined,
  });
  return finished.record;
}

async function fill(location) {
  const database = await Database.open(parseLocation(location), systemClock);
  for (let start = 0; start < count; start += BATCH) {
    const records = await Promise.all(
      Array.from({ length: Math.min(BATCH, count - start) }, (_, n) => record(start + n)),
    );
    await database.write(async (db) => {
      await db
        .insertInto('attempts')
        .values(records.map((one) => attemptRow(one, true)))
        .execute();
      await db
        .insertInto('documents')
        .values(records.map((one) => ({ attempt_id: one.id, json: JSON.stringify(one) })))
        .execute();
    });
  }
  await database.close();
}

async function time(location, args, runs = RUNS) {
  const times = [];
  for (let run = 0; run < runs; run++) {
    const result = await flashline(['records', ...args, '--records', location], { stdout: 'ignore' });
    if (result.exitCode !== 0) throw new Error(result.stderr);
    times.push(result.durationMs);
  }
  const median = times.sort((a, b) => a - b)[runs >> 1];
  console.log(`${(median / 1000).toFixed(2).padStart(6)} s  records ${args.join(' ')}`);
}

const dir = fs.mkdtempSync(`${os.tmpdir()}/flashline-bench-`);
const server = process.argv[3] === 'postgres' ? await startPostgres() : undefined;
try {
  const location = server ? await server.database() : `${dir}/records.sqlite`;
  await fill(location);
  // What autovacuum does as a real history grows.
  await server?.query(location, 'vacuum analyze');
  console.log(`${count} records in ${server ? 'PostgreSQL' : 'SQLite'}; median of ${RUNS} runs`);
  for (const args of [
    ['list'],
    ['list', '--verdict', 'pass'],
    ['list', '--verdict', 'fail', '--slot', 'S7'],
    ['list', '--station', 'line-1'],
    ['list', '--cause', 'none-such'],
    ['show', serialOf(count >> 1)],
    ['report'],
    ['report', '--since', '8h'],
    ['report', '--since', '300d'],
    ['report', '--recipe', 'product-1'],
    ['report', '--station', 'line-1'],
    ['report', '--verdict', 'pass'],
    ['export', '--since', '1d'],
  ]) {
    await time(location, args);
  }
  await time(location, ['export'], 1);
} finally {
  await server?.remove();
  fs.rmSync(dir, { recursive: true });
}
