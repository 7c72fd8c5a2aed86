// Makes up one flash from a seed: a chip, a U-Boot, a layout, what the disk must end up holding, and a fault.
import { gzipSync } from 'node:zlib';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { dice } from './dice.js';
import { withSameCrc } from './same-crc.js';
import { noise } from './scratch.js';
import { padded } from './workbench.js';

const KiB = 1024;
const MiB = 1024 * KiB;

/** Boot offsets in the user area and in a boot partition, from each chip's reference manual. */
const CHIPS = {
  imx53: [0x400, 0x400],
  imx6q: [0x400, 0x400],
  imx6ull: [0x400, 0x400],
  imx7d: [0x400, 0x400],
  imx8mm: [0x8400, 0x8400],
  imx8mp: [0x8000, 0],
  imx93: [0x8000, 0],
};

/** A boot command that returned. U-Boot runs it again after each reply, over whatever was downloaded. */
const LEFTOVER_COMMAND = 'mmc read ${loadaddr} 8000 100';

const NO_CRC = { crc32: false, crc32Verify: false };
/** `blind` ones cannot read back. */
const UBOOTS = [
  { uboot: 'mainline' },
  { uboot: 'nxp' },
  { uboot: 'mainline', features: { ucmd: false, oemRun: true, hush: false } },
  { uboot: 'mainline', features: { crc32Verify: false, unzip: false } },
  { uboot: 'mainline', features: { crc32Verify: false, crc32Order: 'little', cmp: false } },
  { uboot: 'mainline', features: { ...NO_CRC, hash: true, unzip: false, gzwrite: false } },
  { uboot: 'mainline', features: NO_CRC },
  { uboot: 'mainline', features: { sparseWraps: true, sparseHidesErrors: true, trim: true } },
  { uboot: 'mainline-minimal', blind: true },
  { uboot: 'offset-patch', blind: true },
];

/** Stretches of noise, of text and of zeros. */
function makeImage({ below, pick }, most, seed) {
  const stretch = (index) => {
    const length = 1 + below(most / 3);
    return pick([
      () => noise(length, `${seed}/${index}`),
      () => Buffer.alloc(length, `text ${seed} `),
      () => Buffer.alloc(length),
    ])();
  };
  return Buffer.concat([Buffer.from('image'), ...Array.from({ length: 1 + below(3) }, (_, index) => stretch(index))]);
}

/** A disk's first sector with one Linux partition, written out by hand. CHS fields are left at their largest. */
function mbrWith(startBytes, sizeBytes) {
  const sector = Buffer.alloc(512);
  sector.set([0, 0xfe, 0xff, 0xff, 0x83, 0xfe, 0xff, 0xff], 446);
  sector.writeUInt32LE(startBytes / 512, 454);
  sector.writeUInt32LE(sizeBytes / 512, 458);
  sector.writeUInt16LE(0xaa55, 510);
  return sector;
}

function separateWrites(random, { loader, bootOffset, area, seed, most, wipeBytes }) {
  const files = { 'stored.imx': loader };
  const write = [{ name: 'bootloader', image: 'stored.imx', offset: bootOffset, area }];
  const expected = [{ area, offset: bootOffset, bytes: padded(loader) }];
  let offset = MiB;
  for (let index = 0, count = 1 + random.below(4); index < count; index++) {
    offset += 512 * random.pick([0, 1, random.below(512)]);
    let bytes = makeImage(random, most, `${seed}/${index}`);
    if (random.chance(30)) {
      const fill = random.pick([0, 0, 0xff, 0x5a]);
      bytes = Buffer.alloc(bytes.length, fill);
      write.push({ name: `w${index}`, fill, offset, size: bytes.length });
    } else {
      files[`${index}.img`] = random.chance(5) ? gzipSync(bytes, { level: 1 }) : bytes;
      write.push({ name: `w${index}`, image: `${index}.img`, offset });
    }
    expected.push({ area: 'user', offset, bytes: padded(bytes) });
    offset += padded(bytes).length;
  }
  const keep = [];
  if (wipeBytes) {
    // Zeros up to the edge of an erase cell, and kept bytes right behind them.
    const size = wipeBytes - (offset % (16 * MiB));
    write.push({ name: 'wipe', fill: 0, offset, size });
    expected.push({ area: 'user', offset, bytes: Buffer.alloc(size) });
    offset += size;
    keep.push({ offset, size: MiB });
  }
  const recipe = { write: random.chance(50) ? write : write.toReversed(), keep };
  return { files, recipe, expected, endBytes: offset };
}

function wholeDisk(random, { loader, bootOffset, seed, most }) {
  const content = makeImage(random, most, seed);
  // The partition may end far beyond the last byte that is written.
  const partitionBytes = padded(content).length + 512 * random.pick([0, random.below(400_000)]);
  const disk = padded(Buffer.concat([mbrWith(MiB, partitionBytes), Buffer.alloc(MiB - 512), content]));
  loader.copy(disk, bootOffset);
  const kept = { offset: 768 * KiB + 512 * random.below(256), size: 512 * (1 + random.below(64)) };
  const keptEnd = kept.offset + kept.size;
  const keeps = random.chance(50);
  return {
    files: { 'disk.img': disk },
    recipe: { write: [{ name: 'disk', image: 'disk.img', offset: 0 }], keep: keeps ? [kept] : [] },
    expected: keeps
      ? [
          { area: 'user', offset: 0, bytes: disk.subarray(0, kept.offset) },
          { area: 'user', offset: keptEnd, bytes: disk.subarray(keptEnd) },
        ]
      : [{ area: 'user', offset: 0, bytes: disk }],
    endBytes: MiB + partitionBytes,
  };
}

/** A new U-Boot behind the SPL that the board has. That SPL's header may be touched, but must end as it was. */
function laterStageAlone(random, { soc, bootOffset, seed }) {
  const form = random.pick(['spl-legacy', 'spl-fit']);
  const [older, files] = [seed + 1, seed].map((each) => sampleLoaderFiles(soc, { form, seed: each, bytes: 200 * KiB }));
  const offset = 69 * KiB;
  const write = [
    { name: 'spl', image: 'SPL', offset: bootOffset },
    { name: 'second', image: 'u-boot.img', offset },
  ];
  const hasSpl = random.chance(50);
  return {
    files,
    recipe: { write: hasSpl ? write : write.slice(1) },
    only: hasSpl ? ['second'] : undefined,
    before: [
      { area: 'user', offset: bootOffset, bytes: older.SPL },
      { area: 'user', offset, bytes: older['u-boot.img'] },
    ],
    expected: [
      { area: 'user', offset: bootOffset, bytes: older.SPL.subarray(0, 512) },
      { area: 'user', offset, bytes: padded(files['u-boot.img']) },
    ],
    endBytes: offset + padded(files['u-boot.img']).length,
  };
}

/** What a used board holds: an old loader, or an older build of the last write that has the same CRC-32. */
function usedBoard(random, { soc, seed }, expected) {
  const last = expected.at(-1);
  if (random.chance(40) && last.bytes.length < 8 * MiB) {
    return [
      {
        ...last,
        bytes: withSameCrc(last.bytes, last.bytes.length - 5 - random.below(Math.min(last.bytes.length, 64 * KiB) - 5)),
      },
    ];
  }
  return [{ area: 'user', offset: CHIPS[soc][0], bytes: sampleLoader(soc, { seed: seed + 1, bytes: 32 * KiB }) }];
}

/** `passing` faults go away by themselves. `corrupts` ones change bytes behind U-Boot's back. */
function makeFault(random, expected, endBytes) {
  const { below, pick } = random;
  const place = () => {
    const { area, offset, bytes } = pick(expected);
    return { area, offset: offset + below(bytes.length) };
  };
  const when = () => (random.chance(30) ? { nth: 1 + below(8) } : place());
  const moment = () =>
    pick([
      () => ({ during: 'rom', nth: 1 + below(30) }),
      () => ({ during: 'fastboot', nth: 1 + below(300) }),
      () => ({ during: 'write', nth: 1 + below(8) }),
      place,
    ])();
  const stage = () => ({ during: pick(['rom', 'fastboot']) });
  const userOffset = () => pick(expected.filter(({ area }) => area === 'user')).offset;
  const passing =
    (kind, keys = () => ({}), corrupts = false) =>
    () => ({ fault: { kind, ...keys() }, passing: true, corrupts });
  const lasting =
    (kind, keys = () => ({}), corrupts = false) =>
    () => ({ fault: { kind, ...keys() }, passing: false, corrupts });
  return pick([
    () => ({ passing: false, corrupts: false }),
    passing('claim-fails', () => ({ ...stage(), times: 1 + below(5) })),
    passing('linger', () => ({ times: 'always', ms: 1 + below(1500) })),
    passing('announce-twice', () => ({ ...stage(), ms: 1 + below(200) })),
    passing('slow-fastboot', () => ({ ms: below(30_001) })),
    passing('usb3-twin'),
    passing('slow-emmc', () => ({ rate: pick([0.5, 2, 5]) })),
    passing('rom-watchdog', () => ({ bytes: 1 + below(16 * KiB) })),
    passing('transfer-error', moment),
    passing('transfer-error', moment),
    passing('reset', moment),
    passing('power-cut', moment),
    passing('write-error', when),
    passing('read-error', when),
    passing('drop-write', when, true),
    passing('damage-write', when, true),
    passing('spoil-earlier', when, true),
    passing('spoil-earlier', () => ({ ...when(), victim: userOffset(), bytes: 1 + below(512) }), true),
    lasting('unplug', moment),
    lasting('hang', moment),
    lasting('back-to-rom'),
    lasting('stuck-bit', place, true),
    lasting('drop-write', () => ({ ...place(), times: 'always' }), true),
    lasting('wrap', () => ({ bytes: pick([2 ** (17 + below(4)), 512 * (256 + below(endBytes / 512))]) }), true),
  ])();
}

export function makeCase(seed, socs = Object.keys(CHIPS)) {
  const random = dice(seed);
  const soc = random.pick(socs);
  const { blind = false, uboot, features } = random.pick(UBOOTS);
  // One in 40 is large enough for erasing, and for a last pass that only samples.
  const isLarge = random.below(40) === 0;
  const area = !blind && random.chance(20) ? 'boot0' : 'user';
  const bootOffset = CHIPS[soc][area === 'user' ? 0 : 1];
  const loader = sampleLoader(soc, { seed });
  const wipeBytes = !blind && !isLarge && random.chance(4) ? random.pick([48, 48, 48, 304]) * MiB : 0;
  const shape = { soc, loader, bootOffset, area, seed, wipeBytes, most: isLarge ? 72 * MiB : 900 * KiB };
  const takesSpl = !blind && area === 'user' && /^imx[67]/.test(soc);
  const layOut =
    takesSpl && random.chance(25) ? laterStageAlone : area === 'user' && random.chance(35) ? wholeDisk : separateWrites;
  const { files, recipe, expected, endBytes, only, before } = layOut(random, shape);
  const { fault, passing, corrupts } = makeFault(random, expected, endBytes);
  const wrongChecks = !blind && !fault && random.chance(25) ? random.pick(['deny', 'accept']) : undefined;
  // A board that still boots reaches its ROM only by its straps.
  const straps = before ? 'serial' : random.pick(['serial', 'emmc']);
  return {
    files: { ...files, 'loader.imx': sampleLoader(soc) },
    recipe: {
      soc,
      loader: 'loader.imx',
      storage: { mmc: 0, ...(area === 'boot0' && { partconf: { boot: area } }) },
      ...recipe,
    },
    board: {
      soc,
      uboot,
      straps,
      features: {
        ...features,
        ...(!blind && features?.ucmd !== false && random.chance(10) && { leftoverCommand: LEFTOVER_COMMAND }),
        ...(wrongChecks && { wrongChecks }),
        ...(!isLarge && !wipeBytes && random.chance(60) && { bufferBytes: random.pick([256 * KiB, MiB]) }),
      },
      storage: {
        erased: random.pick([0, 0xff]),
        eraseGroupBytes: random.pick([512, 4096, 384, 1536, 24 * 1024]) * KiB,
      },
      faults: fault ? [fault] : [],
    },
    before: before ?? (straps === 'serial' ? usedBoard(random, shape, expected) : []),
    stopAtChange: !fault && random.chance(50) ? 1 + random.below(10) : undefined,
    bootSector: { area, offset: bootOffset },
    ...{ expected, endBytes, only, blind, passing, corrupts },
  };
}
