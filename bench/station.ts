// Runs a station on many emulated slots, and watches its memory and handles. The boards take no modelled time.
//   npx tsx bench/station.ts [UNITS=2000] [SLOTS=32]
import fs from 'node:fs';
import os from 'node:os';
import v8 from 'node:v8';
import vm from 'node:vm';
import { formatBytes, KiB, MiB } from '../src/core/bytes.js';
import { BoardStream, demoRecipe, emulatedSlots } from '../src/emulation/line.js';
import { planRecipe } from '../src/job/planner.js';
import { openRecords } from '../src/records/store.js';
import { Station } from '../src/station/station.js';
import { DEFAULT_CONFIG } from '../src/station/station-file.js';

const [units = 2000, slotCount = 32] = process.argv.slice(2).map(Number);
const SAMPLES = 10;
const ROOTFS_BYTES = 256 * KiB;
/** From the first fifth of the run to its end, which leaves out the compiler's warming up. */
const ALLOWED_GROWTH_BYTES = 3 * MiB;

v8.setFlagsFromString('--expose-gc');
const collectGarbage = vm.runInNewContext('gc');

function measure() {
  collectGarbage();
  collectGarbage();
  const { heapUsed, external, rss } = process.memoryUsage();
  const files = fs.readdirSync('/dev/fd').length;
  return { heapUsed, external, rss, files, handles: process.getActiveResourcesInfo().length };
}

function show(label, { heapUsed, external, rss, files, handles }) {
  const cells = [
    label,
    ...[heapUsed, external, rss].map((value) => (value.length ? value : formatBytes(value))),
    files,
    handles,
  ];
  console.log(cells.map((cell) => String(cell).padStart(12)).join(''));
}

/** Runs `count` units. Everything that it opens is closed when it ends. */
async function runLine(plan, dir, count, onUnit) {
  const records = await openRecords(`${dir}/records.sqlite`, { spoolDir: `${dir}/spool` });
  const slots = emulatedSlots(slotCount);
  const stream = new BoardStream(plan, slots, {
    faultyPercent: 5,
    faults: [],
    instant: true,
    dir,
    keepsStorage: false,
  });
  const config = { ...DEFAULT_CONFIG, slots, hooks: { pass: ['true'], fail: ['true'] } };
  const { bus, surroundings } = stream;
  const { signal } = new AbortController();
  const station = new Station({ plan, bus, records, config, surroundings, signal, env: process.env, units: count });
  station.subscribe((event) => event.kind === 'unit' && onUnit());
  stream.feed(station);
  const { error } = await station.run();
  stream.close();
  await records.close();
  if (error) throw error;
  return station.snapshot().counters;
}

const dir = fs.mkdtempSync(`${os.tmpdir()}/flashline-bench-`);
try {
  const recipe = await demoRecipe(dir);
  fs.truncateSync(`${dir}/rootfs.img`, ROOTFS_BYTES);
  const plan = await planRecipe(recipe, { cacheDir: `${dir}/cache`, verify: 'required', hasLink: true });
  show('units', { heapUsed: 'heap', external: 'buffers', rss: 'resident', files: 'open files', handles: 'handles' });
  // Node opens a few descriptors of its own at the first child process.
  await runLine(plan, dir, 1, () => undefined);
  const before = measure();
  show('before', before);

  const samples = [];
  let done = 0;
  const startMs = performance.now();
  const counters = await runLine(plan, dir, units, () => {
    if (++done % Math.ceil(units / SAMPLES) !== 0) return;
    samples.push(measure());
    show(done, samples.at(-1));
  });
  const seconds = (performance.now() - startMs) / 1000;
  const after = measure();
  show('after', after);
  await plan.close();

  const growthBytes = samples.at(-2).heapUsed - samples[1].heapUsed;
  const leaks = after.files > before.files || after.handles > before.handles;
  console.log(
    `${counters.pass} pass, ${counters.fail} fail, ${counters.error} error, on ${slotCount} slots in ${seconds.toFixed(0)} s`,
  );
  console.log(`heap growth ${(growthBytes / MiB).toFixed(1)} MiB; handles ${leaks ? 'LEAKED' : 'all closed'}`);
  if (leaks || growthBytes > ALLOWED_GROWTH_BYTES) process.exitCode = 1;
} finally {
  fs.rmSync(dir, { recursive: true });
}
