// Times flashline and Debian's uuu against the same emulated boards, over libusb:
//   npm run bench -- [--virtual] [--jobs N] [--dir DIR] [ROW...]
// --virtual runs flashline's rows on a virtual clock, --jobs runs N rows side by side, and --dir keeps the images.
// Needs uuu, e2fsprogs, sfdisk, bmaptool, GNU time and a C compiler, and 10 GB of disk.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { PROFILES } from '../src/emulator/profiles.js';
import { removeScratch, scratch } from '../test/support/scratch.js';
import { timeBackupOverLibusb, timeBackupVirtually } from './backup.js';
import { bytesIn, DISK_BYTES, diskFor, timeOverLibusb, timeVirtually } from './flash-setup.js';

/** Start-up and the boot ROM, which ratios to the floor leave out. */
const START_SECONDS = 1.5;
const BUS_BYTES_PER_SECOND = 40e6;

const results = {};
const against = (other, text) => (seconds) => (results[other] ? text(seconds, results[other].seconds) : '');
const fasterThan = (other) =>
  against(other, (ours, theirs) => `${(theirs / ours).toFixed(2)} times faster than ${other}`);
const busSeconds = (disk) => bytesIn(disk.ranges.bmap) / BUS_BYTES_PER_SECOND;
/** The default eMMC writes as fast as the bus carries. */
const overFloor = (seconds, disk) => `${((seconds - START_SECONDS) / (2 * busSeconds(disk))).toFixed(2)} of the floor`;
const overBus = (seconds, disk) => `${(seconds / (8 * busSeconds(disk))).toFixed(2)} of the data's time on the bus`;
/** The board reads and checks the whole disk, at 80 and 200 MB/s, and the data crosses the bus. */
const overBackupFloor = (seconds, disk) =>
  `${(seconds / (disk.bytes / 80e6 + disk.bytes / 200e6 + busSeconds(disk))).toFixed(2)} of checking the disk and sending its data`;

const USUAL = { profile: 'our-config', map: 'bmap', verify: 'required', count: 1, rates: {}, ratio: () => '' };
const ROWS = {
  '6ull-uuu': { profile: 'stock-imx6ull', map: 'whole', isUuu: true },
  '6ull': { profile: 'stock-imx6ull', map: 'whole', ratio: fasterThan('6ull-uuu') },
  '6ull-bmap': { profile: 'stock-imx6ull', ratio: fasterThan('6ull-uuu') },
  '6ull-eight': { profile: 'stock-imx6ull', count: 8, ratio: overBus },
  '8mp-uuu': { profile: 'stock-imx8mp', map: 'whole', isUuu: true },
  '8mp': { profile: 'stock-imx8mp', map: 'whole', ratio: fasterThan('8mp-uuu') },
  '8mp-bmap': { profile: 'stock-imx8mp', ratio: fasterThan('8mp-uuu') },
  uuu: { map: 'whole', isUuu: true },
  raw: { map: 'whole', verify: 'off', ratio: fasterThan('uuu') },
  'raw-verified': { map: 'whole', ratio: fasterThan('uuu') },
  bmap: { verify: 'off', ratio: overFloor },
  'bmap-verified': { ratio: overFloor },
  'free-blocks': { map: 'free-blocks', verify: 'off', ratio: overFloor },
  'free-blocks-verified': { map: 'free-blocks', ratio: overFloor },
  'eight-boards': {
    count: 8,
    ratio: against('bmap-verified', (eight, one) => `${(eight / one).toFixed(2)} of one board's time`),
  },
  'no-compare': {
    storage: { compare: false },
    ratio: against('bmap-verified', (without, usual) => `comparing costs ${(100 * (usual / without - 1)).toFixed(1)}%`),
  },
  reflash: { isUsed: true, ratio: fasterThan('bmap-verified') },
  'reflash-slow-sha': { isUsed: true, rates: { digest: 60 }, ratio: fasterThan('bmap-verified') },
  cold: {
    isCold: true,
    ratio: against('bmap-verified', (cold, warm) => `${(cold - warm).toFixed(1)} s more than warm`),
  },
  backup: { isBackup: true, ratio: overBackupFloor },
  'ten-times': { map: 'whole', bytes: 10 * DISK_BYTES, isUntimed: true, ratio: () => 'not modelled: for memory only' },
};

const { values: options, positionals } = parseArgs({
  options: { virtual: { type: 'boolean' }, jobs: { type: 'string', default: '1' }, dir: { type: 'string' } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !(name in ROWS));
if (unknown) throw new Error(`there is no row "${unknown}". The rows are: ${Object.keys(ROWS).join(' ')}`);
const rows = (positionals.length > 0 ? positionals : Object.keys(ROWS))
  .map((name) => ({ name, ...USUAL, ...ROWS[name] }))
  .filter((row) => !(options.virtual && (row.isUuu || row.isCold || row.isUntimed)));
const dir = path.resolve(options.dir ?? scratch());
const timeFlash = options.virtual ? timeVirtually : timeOverLibusb;
const timeBackup = options.virtual ? timeBackupVirtually : timeBackupOverLibusb;

async function runRows(waiting) {
  for (let row = waiting.shift(); row; row = waiting.shift()) {
    results[row.name] = await (row.isBackup ? timeBackup : timeFlash)(row.disk, row, `${dir}/cache`);
    console.error(`${row.name}: ${results[row.name].seconds.toFixed(1)} s, at a load of ${os.loadavg()[0].toFixed(1)}`);
  }
}

try {
  fs.mkdirSync(dir, { recursive: true });
  for (const row of rows) row.disk = await diskFor(dir, PROFILES[row.profile].soc, row.bytes);
  const waiting = [...rows];
  await Promise.all(Array.from({ length: Number(options.jobs) }, () => runRows(waiting)));
  console.log(`Modelled. The bmap holds ${(bytesIn(rows[0].disk.ranges.bmap) / 1e6).toFixed(0)} MB.`);
  for (const { name, disk, ratio } of rows) {
    const { seconds, cost } = results[name];
    console.log(`| ${name} | ${seconds.toFixed(1)} s | ${cost} | ${ratio(seconds, disk)} |`);
  }
} finally {
  await removeScratch();
}
