// Scores the audio analysis on seeded, modelled loops, and alsabat on the same faults. It exits 1 on any miss of ours.
//   npx tsx bench/audio.ts [--healthy 1000] [--each 50] [--peer 5] [--seed 0]
// A count of 0 leaves that part out. --peer needs alsabat, from alsa-utils.
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { execa } from 'execa';
import { analyzeAudio } from '../src/audio/analyze.js';
import { quantile } from '../src/audio/maths/numbers.js';
import { encodeWav } from '../src/audio/wav.js';
import { table } from '../src/cli/views/table.js';
import { runAnalogLoop } from '../src/emulator/audio/analog-loop.js';
import { FAULTS, faultyLoop, healthyLoop, judge, named, record, specOf } from '../test/audio/loops.js';
import { removeScratch, scratch } from '../test/support/scratch.js';

const { values } = parseArgs({
  options: Object.fromEntries(
    Object.entries({ healthy: '1000', each: '50', peer: '5', seed: '0' }).map(([name, text]) => [
      name,
      { type: 'string', default: text },
    ]),
  ),
});
const seeds = (count) => Array.from({ length: Number(count) }, (_, index) => Number(values.seed) + index);

/** Whether the unit failed, and whether for exactly the reasons that were put in. */
function score(unit, seed) {
  const result = judge(unit);
  const right = named(result).sort().join() === (unit.expected ?? []).join();
  if (!right) {
    const { rate, format } = unit.spec;
    console.log(
      `seed ${seed}, ${unit.kind}, ${rate} Hz, ${format}:`,
      unit.loop.faults ?? 'healthy',
      result.faults.map((f) => f.message),
    );
    process.exitCode = 1;
  }
  return { failed: result.verdict === 'fail', right };
}

const count = (items, test) => `${items.filter(test).length}/${items.length}`;

function timeAnalysis() {
  const rows = [
    [2, 48_000, 'full'],
    [4, 48_000, 'full'],
    [4, 48_000, 'compact'],
    [16, 192_000, 'full'],
  ].map(([outputs, rate, kind]) => {
    const spec = specOf({ outputs, rate, startupMs: undefined, format: 'S32_LE' });
    const capture = record(spec, {}, kind);
    const times = seeds(outputs > 4 ? 3 : 11).map(() => {
      const before = process.cpuUsage();
      analyzeAudio(spec, [capture]);
      return process.cpuUsage(before).user / 1000;
    });
    return [outputs, rate, kind, quantile(times, 0.5).toFixed(0)];
  });
  console.log(`${table([['Channels', 'Rate', 'Capture', 'Median CPU ms'], ...rows])}\n`);
}

/** alsabat as it comes, and with a tone for each channel and its noise check. */
const ALSABAT = [
  { hz: [997, 997], args: [] },
  { hz: [997, 1499], args: ['-F', '997:1499', '--snr-db=30'] },
];

/** Plays alsabat's tones, at our level, through the same loop. It is given only the steady part. */
async function alsabatFails({ spec, loop }, { hz, args }, file) {
  const { rate } = spec;
  const tone = (frequency) =>
    new Float64Array(2 * rate).map((_, n) => 10 ** (-3 / 20) * Math.sin((2 * Math.PI * frequency * n) / rate));
  const faults = loop.faults?.map((fault) => ({ ...fault, atFrame: fault.atFrame && rate }));
  const captured = runAnalogLoop(hz.map(tone), {
    ...loop,
    rate,
    inputs: 2,
    delayFrames: 0,
    startUp: undefined,
    faults,
  });
  fs.writeFileSync(
    file,
    encodeWav(
      captured.map((signal) => signal.subarray(rate / 4)),
      rate,
      'S16_LE',
    ),
  );
  const run = await execa('alsabat', ['--local', '--file', file, '-c2', `-r${rate}`, '-fS16_LE', '-n65536', ...args], {
    reject: false,
    all: true,
  });
  if (!/Return value is/.test(run.all)) throw new Error(`alsabat did not run: ${run.shortMessage ?? run.all}`);
  return run.exitCode !== 0;
}

async function compareWithAlsabat() {
  const stereo = { rates: [48_000], counts: [2], formats: ['S16_LE'] };
  const file = path.join(scratch(), 'capture.wav');
  const rows = [];
  for (const code of ['healthy', ...FAULTS.slice(0, FAULTS.indexOf('unsettled'))]) {
    const runs = [];
    for (const seed of seeds(values.peer)) {
      const unit = code === 'healthy' ? healthyLoop(seed, stereo) : faultyLoop(code, seed, stereo);
      const peers = [];
      for (const setup of ALSABAT) peers.push(await alsabatFails(unit, setup, file));
      runs.push([score(unit, seed).failed, ...peers]);
    }
    rows.push([code, ...[0, 1, 2].map((tool) => count(runs, (run) => run[tool]))]);
  }
  console.log(`${table([['Units failed', 'flashline', 'alsabat', 'alsabat -F --snr-db'], ...rows])}\n`);
}

timeAnalysis();
if (Number(values.peer) > 0) await compareWithAlsabat().finally(removeScratch);
if (Number(values.healthy) > 0) {
  const healthy = seeds(values.healthy).map((seed) => score(healthyLoop(seed), seed));
  console.log(`False alarms: ${count(healthy, ({ failed }) => failed)}\n`);
}
for (const code of Number(values.each) > 0 ? FAULTS : []) {
  const runs = seeds(values.each).map((seed) => score(faultyLoop(code, seed), seed));
  console.log(
    `${code.padEnd(19)}caught ${count(runs, ({ failed }) => failed)}, named alone ${count(runs, ({ right }) => right)}`,
  );
}
