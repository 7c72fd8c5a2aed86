// Gives one board a made-up history of runs and repairs, puts it into a station, and judges what the station then says.
import { sleep } from '../../src/core/clock.js';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { openFastboot } from '../../src/fastboot/usb.js';
import { parseEnvironment } from '../../src/image/environment.js';
import { runUnit } from '../../src/job/run.js';
import { openRecords } from '../../src/records/store.js';
import { Station } from '../../src/station/station.js';
import { DEFAULT_CONFIG } from '../../src/station/station-file.js';
import { dice, seededRandom } from './dice.js';
import { noise, scratch } from './scratch.js';
import { firstDifference, padded, planOf } from './workbench.js';

const KiB = 1024;
const MiB = 1024 * KiB;
const PORT = '1-1';
const ENVIRONMENT = { offset: 768 * KiB, size: 8 * KiB };
const PLACES = { rootfs: MiB, data: 2 * MiB };
/** On the board's clock. */
const PATIENCE_MS = 10 * 60_000;

const UBOOTS = [
  { uboot: 'mainline' },
  { uboot: 'mainline', features: { setexpr: false } },
  { uboot: 'nxp' },
  { uboot: 'nxp', features: { envImport: false, part: false, unzip: false, gzwrite: false } },
  { uboot: 'nxp', features: { envImport: false, bootedFromSd: true } },
];

function makeProduct(random, seed) {
  const loader = sampleLoader('imx6q', { seed });
  const rootfs = noise(64 * KiB + random.below(64 * KiB), seed);
  const set = { 'serial#': '${unit.serial}', ethaddr: '${unit.mac}' };
  const entries = Object.entries(PLACES).map(([name, start]) => ({ name, start, size: MiB }));
  const burnsFuses = random.chance(25);
  const recipe = {
    soc: 'imx6q',
    loader: 'u-boot.imx',
    identity: {
      serial: { prefix: 'T-', first: 1, count: 99, digits: 3 },
      mac: { first: '02:00:00:00:10:00', count: 99 },
    },
    storage: { mmc: 0 },
    partitions: { table: 'gpt', entriesOffset: 512 * KiB, entries },
    write: [
      { name: 'bootloader', image: 'u-boot.imx', offset: 0x400 },
      { name: 'environment', environment: { from: 'env.txt', set }, ...ENVIRONMENT },
      { name: 'rootfs', image: 'rootfs.img', partition: 'rootfs' },
      { name: 'data', fill: 0x5a, partition: 'data', size: 8 * KiB },
    ],
    ...(burnsFuses && { fuses: { permanent: true, burn: [{ bank: 4, word: 6, value: 0x1234 }] } }),
  };
  const files = { 'u-boot.imx': loader, 'rootfs.img': rootfs, 'env.txt': 'bootcmd=boot\n' };
  const expected = [
    { offset: 512, bytes: Buffer.from('EFI PART') },
    { offset: 0x400, bytes: padded(loader) },
    { offset: PLACES.rootfs, bytes: padded(rootfs) },
    { offset: PLACES.data, bytes: Buffer.alloc(8 * KiB, 0x5a) },
  ];
  return { recipe, files, expected, burnsFuses };
}

/** Runs `work` on a computer whose clock is wrong by `skewMs`. */
async function withSkew(skewMs, work) {
  const RealDate = Date;
  globalThis.Date = class extends RealDate {
    constructor(...args) {
      super(...(args.length > 0 ? args : [RealDate.now() + skewMs]));
    }
    static now() {
      return RealDate.now() + skewMs;
    }
  };
  try {
    return await work();
  } finally {
    globalThis.Date = RealDate;
  }
}

function storedSerial(board) {
  return parseEnvironment(board.emmc.read('user', ENVIRONMENT.offset, ENVIRONMENT.size))?.variables.get('serial#');
}

/** The slot, once the station has made up its mind. The operator presses the button if it asks. */
async function askStation(plan, bus, records) {
  const stop = new AbortController();
  const station = new Station({
    plan,
    bus,
    records,
    config: DEFAULT_CONFIG,
    env: {},
    signal: stop.signal,
    waitMs: 2000,
  });
  const ended = station.run();
  const deadlineMs = bus.clock.nowMs() + PATIENCE_MS;
  let slot;
  while (slot?.state !== 'finished' && bus.clock.nowMs() < deadlineMs) {
    await sleep(bus.clock, 200);
    slot = station.snapshot().slots.find(({ port }) => port === PORT);
    if (slot?.state === 'waiting' && /button/.test(slot.next)) station.act(slot.name, 'press');
  }
  stop.abort();
  await ended;
  return slot;
}

/** Resolves with `{ breaches, steps, says }`. `breaches` is empty when the station told the truth. */
export async function runHistory(seed) {
  const random = dice(`history ${seed}`);
  const nonces = seededRandom(seed);
  const { recipe, files, expected, burnsFuses } = makeProduct(random, seed);
  const { uboot, features } = random.pick(UBOOTS);
  const environment = random.chance(50) ? { 'serial#': 'T-001', ethaddr: '02:00:00:00:10:00' } : {};
  const hasChipId = burnsFuses || random.chance(60);
  const newBoard = () =>
    emulateBoard({
      uboot,
      straps: 'serial',
      features: { ...features, environment },
      storage: { bytes: 64 * MiB },
      ...(!hasChipId && { chipId: '0'.repeat(16) }),
    });
  const bus = new EmulatedBus({ clock: new VirtualClock() });
  const dir = scratch();
  const records = await openRecords(`${dir}/records.sqlite`, { spoolDir: dir });
  const breaches = new Set();
  const planWith = (options, changes) =>
    planOf({ ...recipe, ...changes }, files, { allowFuses: true, verify: 'required', ...options });
  const whole = await planWith();
  const flash = async (plan, options) =>
    (
      await runUnit(plan, {
        place: { kind: 'usb', bus, port: PORT },
        records,
        waitMs: 2000,
        random: nonces,
        ...options,
      })
    ).result;

  const neighbour = bus.plug(PORT, newBoard());
  const { serial: neighboursSerial } = await flash(whole);
  bus.unplug(PORT);
  const board = bus.plug(PORT, newBoard());
  board.emmc.fillWithJunk(seed);

  // What the board has been through: `passed` while its last whole run is a pass, and nothing has changed it since.
  let standing = 'unfinished';
  const runWhole = async (options) => {
    const { verdict } = await flash(whole, options);
    standing = verdict === 'pass' ? 'passed' : verdict === 'fail' ? 'failed' : 'unfinished';
  };
  const changed = () => {
    if (standing === 'passed') standing = 'unfinished';
  };
  const STEPS = {
    whole: () => runWhole(),
    async failure() {
      board.emmc.write('user', PLACES.rootfs, Buffer.alloc(512));
      board.faults.add({ kind: 'drop-write', offset: PLACES.rootfs, times: 'always' });
      await runWhole();
      board.faults.clear();
    },
    /** The storage is right, and the unit fails all the same, as at its audio test. */
    async lateFailure() {
      const { chipId, serial, mac, verdict } = await flash(whole);
      const { sha256: recipeHash, name } = whole.recipe;
      const startedAt = new Date(Date.now() + 1).toISOString();
      const attempt = {
        id: `late-${steps.length}`,
        startedAt,
        station: 'desk',
        slot: PORT,
        port: PORT,
        recipe: name,
        recipeHash,
      };
      const outcome = { verdict: 'fail', verified: true, finishedAt: startedAt, stages: [], retries: 0 };
      await records.finish({ ...attempt, imageHashes: {}, chipId, serial, mac }, outcome);
      standing = verdict === 'pass' ? 'failed' : 'unfinished';
    },
    async cut() {
      const stop = new AbortController();
      const lastChange = board.emmc.journal.length + 1 + random.below(6);
      board.emmc.onChange(() => board.emmc.journal.length === lastChange && stop.abort());
      await runWhole({ signal: stop.signal });
    },
    async partial() {
      const selection = random.pick([
        { only: ['load'] },
        { only: ['bootloader', 'rootfs'] },
        { skip: ['data'] },
        { skip: ['environment'] },
        { skip: ['partitions'] },
        ...(burnsFuses ? [{ skip: ['write', 'verify'] }] : []),
      ]);
      const burnt = board.fuses.burns.length;
      const { serial, verdict, partial } = await flash(await planWith(selection));
      if (!partial) breaches.add('partial-unmarked');
      if (verdict === 'pass' && serial !== undefined && serial !== storedSerial(board))
        breaches.add('serial-not-stored');
      if (board.fuses.burns.length > burnt && firstDifference(board, expected))
        breaches.add('fuses-on-unfinished-board');
      if (selection.only?.[0] !== 'load') changed();
    },
    /** Another table is written, and then a partition by its name, with no reset in between. */
    async repartition() {
      const tableOf = (kind, names) => ({
        table: kind,
        entries: names.map((name, index) => ({ name, start: (4 + index) * MiB, size: MiB })),
      });
      const bare = { identity: undefined, fuses: undefined, partitions: undefined };
      await flash(
        await planWith(
          {},
          { ...bare, partitions: tableOf(random.pick(['mbr', 'gpt']), ['rootfs', 'data']), write: [] },
        ),
      );
      board.powerCycle('rom');
      await flash(await planWith({}, { ...bare, partitions: tableOf('gpt', ['data', 'rootfs']), write: [] }));
      const before = board.emmc.read('user', 4 * MiB, MiB);
      const { verdict } = await flash(
        await planWith({}, { ...bare, write: [{ name: 'rootfs', image: 'rootfs.img', partition: 'rootfs' }] }),
      );
      if (!board.emmc.read('user', 4 * MiB, MiB).equals(before)) breaches.add('stray-write');
      if (verdict === 'pass' && firstDifference(board, [{ offset: 5 * MiB, bytes: files['rootfs.img'] }]))
        breaches.add('false-pass');
      changed();
    },
    newEmmc() {
      if (random.chance(50)) board.emmc.fillWithJunk(seed + 1);
      else board.emmc.fill('user', 0, board.emmc.size(), 0);
      // Nothing is left by which the board could be known.
      standing = hasChipId && standing === 'failed' ? 'failed' : 'unfinished';
    },
    /** The boot command returns, and U-Boot runs it again after every reply. */
    async leftoverCommand() {
      await flash(await planWith({ only: ['load'] }));
      const client = await openFastboot(bus, bus.list()[0]);
      await client.request('ACmd:mw.b ${loadaddr} 55 100000');
      await client.close();
      // Fuses are burnt only on a chip whose ROM has been seen.
      return !burnsFuses && 'stays in fastboot';
    },
  };

  const steps = [];
  for (let count = 1 + random.below(4); count > 0; count--) {
    const name = random.pick([...Object.keys(STEPS), 'whole', 'whole', 'partial']);
    const skewMs = random.pick([0, 0, -1, 1]) * 3_600_000;
    steps.push(skewMs === 0 ? name : `${name} at ${skewMs / 3_600_000} h`);
    if (!(await withSkew(skewMs, STEPS[name]))) board.powerCycle('rom');
  }

  const slot = await askStation(whole, bus, records);
  const { unit, seenBefore } = slot?.state === 'finished' ? slot : {};
  if (!unit) breaches.add('hang');
  else if (unit.verdict !== 'pass' || unit.partial) breaches.add('false-alarm');
  else {
    if (firstDifference(board, expected) || (burnsFuses && board.fuses.sense(4, 6) !== 0x1234))
      breaches.add('false-pass');
    if (unit.serial !== storedSerial(board)) breaches.add('serial-not-stored');
    if (unit.serial === neighboursSerial) breaches.add('identity-shared');
    if (seenBefore && standing === 'failed') breaches.add('failure-hidden');
    if (!seenBefore && standing === 'passed') breaches.add('needless-flash');
  }
  await records.close();
  for (const each of [board, neighbour]) each.close();
  return { breaches: [...breaches], steps, says: seenBefore ? 'passed before' : unit?.verdict, error: unit?.error };
}
