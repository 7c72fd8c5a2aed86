// Does the emulator keep up with its own timing model? Boards on one bus each take 480 MB as 4 MiB gzip pieces,
// inflate them into image files, read them back and check them. Run: npx tsx bench/emulator.ts [BOARDS] [PIECES]
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { crc32, gzipSync } from 'node:zlib';
import { MiB } from '../src/core/bytes.js';
import { systemClock } from '../src/core/clock.js';
import { EmulatedBus, emulateBoard, VirtualClock } from '../src/emulator/index.js';
import { openFastboot, x } from '../test/emulator/host.js';

const [boardCount = 8, pieceCount = 115] = process.argv.slice(2).map(Number);
const PIECE_BYTES = 4 * MiB;

// Real machine code. Every piece differs, so the boards can share the inflating of a piece but never skip it.
const program = fs.readFileSync(process.execPath);
const pieces = Array.from({ length: pieceCount }, (_, index) => {
  const start = (index * (PIECE_BYTES + 4099)) % (program.length - PIECE_BYTES);
  const data = program.subarray(start, start + PIECE_BYTES);
  return { member: gzipSync(data, { level: 1 }), crc: x(crc32(data)).padStart(8, '0') };
});

async function flash(bus, port) {
  const { download, run } = await openFastboot(bus, port);
  for (const [index, { member, crc }] of pieces.entries()) {
    const offset = index * PIECE_BYTES;
    await download(member);
    const lines = [
      `gzwrite mmc 0 12000000 $filesize 100000 ${x(offset)}`,
      `mmc read 20000000 ${x(offset / 512)} ${x(PIECE_BYTES / 512)}`,
      `crc32 -v 20000000 ${x(PIECE_BYTES)} ${crc}`,
    ];
    for (const line of lines) if (!(await run(line))) throw new Error(`${port}: "${line}" failed`);
  }
}

async function measure(clock) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'flashline-bench-'));
  const bus = new EmulatedBus({ clock });
  const ports = Array.from({ length: boardCount }, (_, index) => `1-${index + 1}`);
  const [startMs, startCpu] = [clock.nowMs(), process.cpuUsage()];
  try {
    for (const port of ports) {
      bus.plug(port, emulateBoard({ start: 'fastboot', timing: true, storage: { dir: path.join(dir, port) } }));
    }
    await Promise.all(ports.map((port) => flash(bus, port)));
    const { user, system } = process.cpuUsage(startCpu);
    return { seconds: (clock.nowMs() - startMs) / 1000, cpuSeconds: (user + system) / 1e6 };
  } finally {
    for (const port of ports) bus.unplug(port)?.close();
    fs.rmSync(dir, { recursive: true });
  }
}

const model = await measure(new VirtualClock());
const real = await measure(systemClock);
console.log(
  `${boardCount} boards, ${pieceCount} pieces: the model gives ${model.seconds.toFixed(2)} s; ` +
    `it took ${real.seconds.toFixed(2)} s and ${real.cpuSeconds.toFixed(2)} s of CPU`,
);
