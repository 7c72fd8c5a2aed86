/** Follows a stored boot loader from its header, as the ROM and then the SPL would, and checks each part on the board. */
import { formatBytes, hex, KiB, MiB, roundDown, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { hasCode, messageOf } from '../../core/errors.js';
import {
  type Container,
  containerHeaderBytes,
  isContainerAt,
  readContainer,
  readRomContainers,
  startsImx8FromDram,
} from '../../image/boot/container.js';
import { readDcd } from '../../image/boot/dcd.js';
import { be16, be32, type Checksum, hasText, le32 } from '../../image/boot/fields.js';
import { isDeviceTreeAt, readFitImages, treeBytesOf } from '../../image/boot/fit.js';
import type { BootHeader } from '../../image/boot/header.js';
import { BOOT_DATA, IVT, isHdmiFirmware, isIvtAt, PLUGIN_FLAG, UNSTORED_BYTES } from '../../image/boot/ivt.js';
import { isMxsStreamAt, MXS_SD_HEADER_BYTES, relocateMxsSdHeader } from '../../image/boot/mxs.js';
import { LEGACY_HEADER_BYTES, LEGACY_MAGIC, readLegacyHeader } from '../../image/boot/second-stage.js';
import { isOnChip } from '../../rom/chip-match.js';
import type { Soc } from '../../soc/soc.js';
import { type Disk, isBlank, type Place } from './disk.js';
import type { Part } from './report.js';

/** No boot loader is longer, so a header that points further is damaged. */
const MAX_LOADER_BYTES = 32 * MiB;
/** A FIT with a longer tree holds its data inside it, which would take minutes to fetch. */
const MAX_TREE_BYTES = 16 * KiB;
/** U-Boot ends in relocations and a device tree, so this much of its end is never blank. */
const TAIL_BYTES = 32 * KiB;
/** The SPL of an i.MX8MQ follows this much signed HDMI firmware. */
const HDMI_FIRMWARE_BYTES = 0x1_a000;
/** From the first header, and from the start of the area: the usual CONFIG_SYS_MMCSD_RAW_MODE_U_BOOT_SECTOR. */
const SECOND_STAGE = {
  32: { behind: [0x1_1000, 0x3_1000], absolute: [0x1_0000, 0x2_0000, 0x2_8000, 0x4_0000] },
  64: { behind: [0x5_7c00, 0x5_8000], absolute: [0x6_0000] },
} as const;
/** HABv4's tag for a command sequence file, and the most that a ROM takes of a DCD. */
const CSF_TAG = 0xd4;
const MAX_DCD_BYTES = 1768;
const NO_CHECKSUM = 'it has no checksum';

export interface StoredLoader {
  readonly parts: readonly Part[];
  /** Undefined for a header that does not say. */
  readonly isSigned?: boolean;
  /** It is an SPL, and no U-Boot lies where SPLs usually look. */
  readonly lacksUBoot?: boolean;
}

function shifted({ area, offset }: Place, bytes: number): Place {
  return { area, offset: offset + bytes };
}

function part(name: string, { area, offset }: Place, length: number, state: Part['state'], detail: string): Part {
  return { name, area, offset, length, state, detail };
}

/** What a parser of loader files makes of `head`, as the start of a long file; or what it finds wrong. */
function parsed<T>(head: Buffer, parse: (file: Buffer, name: string) => T): T | string {
  const file = Buffer.alloc(MAX_LOADER_BYTES);
  head.copy(file);
  try {
    return parse(file, '');
  } catch (error) {
    if (!hasCode(error, 'loader-damaged')) throw error;
    return messageOf(error)
      .replace(/^.*?: /, '')
      .replace('beyond the file', 'at an impossible place');
  }
}

async function checked(disk: Disk, name: string, at: Place, length: number, sums: readonly Checksum[]): Promise<Part> {
  for (const sum of sums) {
    const isRight = await disk.hasChecksum({ ...at, length }, sum);
    if (isRight === undefined) continue;
    return part(
      name,
      at,
      length,
      isRight ? 'sound' : 'damaged',
      `its ${sum.algorithm} is ${isRight ? 'right' : 'wrong'}`,
    );
  }
  const sectors = roundDown(Math.min(length, TAIL_BYTES) - SECTOR_BYTES, SECTOR_BYTES);
  const start = { area: at.area, offset: roundUp(at.offset, SECTOR_BYTES), length: sectors };
  const isMissing = sectors > 0 && (await disk.isBlank(start)) && isBlank(await disk.read(at, 4));
  if (isMissing) return part(name, at, length, 'damaged', 'it is blank');
  const [sum] = sums;
  return part(name, at, length, 'unproven', sum ? `this U-Boot cannot work out its ${sum.algorithm}` : NO_CHECKSUM);
}

async function legacyParts(disk: Disk, at: Place): Promise<Part[]> {
  const header = readLegacyHeader(await disk.read(at));
  if (!header) return [part('U-Boot', at, SECTOR_BYTES, 'damaged', 'its header fails its CRC')];
  const sum = { algorithm: 'crc32', value: header.crc.toString(16) };
  const tries: Part[] = [];
  for (const length of header.checkedLengths) {
    const data = await checked(disk, 'U-Boot', shifted(at, LEGACY_HEADER_BYTES), length, [sum]);
    tries.push({ ...data, ...at, length: LEGACY_HEADER_BYTES + length });
    if (data.state === 'sound') return tries.slice(-1);
  }
  return tries.slice(0, 1);
}

async function fitParts(disk: Disk, at: Place): Promise<Part[]> {
  const treeBytes = treeBytesOf(await disk.read(at));
  if (treeBytes > MAX_LOADER_BYTES) return [part('FIT', at, SECTOR_BYTES, 'damaged', 'its length is impossible')];
  if (treeBytes > MAX_TREE_BYTES) return [part('FIT', at, treeBytes, 'unproven', 'its data lies inside its tree')];
  const images = parsed(await disk.read(at, treeBytes), readFitImages);
  if (typeof images === 'string') return [part('FIT', at, treeBytes, 'damaged', images)];
  if (images.length === 0) return [part('FIT', at, treeBytes, 'damaged', 'it lists no images')];
  const parts = [part('FIT', at, treeBytes, 'sound', `${images.length} images`)];
  for (const { name, start, sizeBytes, hashes } of images) {
    parts.push(await checked(disk, `FIT image "${name}"`, shifted(at, start), sizeBytes, hashes));
  }
  return parts;
}

async function containerParts(disk: Disk, base: Place, { images, offset }: Container, title: string): Promise<Part[]> {
  const parts = [
    part(
      title,
      shifted(base, offset),
      SECTOR_BYTES,
      'sound',
      `${images.length} ${images.length === 1 ? 'image' : 'images'}`,
    ),
  ];
  for (const [index, { start, end, hashes }] of images.entries()) {
    if (end > start)
      parts.push(await checked(disk, `image ${index + 1} of the ${title}`, shifted(base, start), end - start, hashes));
  }
  return parts;
}

async function containerHeader(disk: Disk, at: Place): Promise<Buffer> {
  const sector = await disk.read(at);
  return isContainerAt(sector, 0) ? disk.read(at, containerHeaderBytes(sector)) : sector;
}

/** The first second stage at one of `offsets`. Empty if there is none. */
async function secondStageParts(disk: Disk, { area }: Place, offsets: readonly number[]): Promise<Part[]> {
  for (const offset of offsets) {
    const at = { area, offset };
    const sector = await disk.read(at);
    if (be32(sector, 0) === LEGACY_MAGIC) return legacyParts(disk, at);
    if (isDeviceTreeAt(sector, 0)) return fitParts(disk, at);
    if (!isContainerAt(sector, 0)) continue;
    const title = 'U-Boot container';
    const container = parsed(await containerHeader(disk, at), (file, name) => readContainer(file, 0, name));
    return typeof container === 'string'
      ? [part(title, at, SECTOR_BYTES, 'damaged', container)]
      : containerParts(disk, at, container, title);
  }
  return [];
}

async function followContainers(disk: Disk, at: Place, socs: readonly Soc[]): Promise<StoredLoader> {
  // The headers lie 1 KiB apart, or from version 2 on 16 KiB.
  const spacing = ((await disk.read(at))[0] ?? 0) >= 2 ? 16 * KiB : KiB;
  const head = Buffer.alloc(4 * spacing);
  for (const slot of [0, 1, 2]) (await containerHeader(disk, shifted(at, slot * spacing))).copy(head, slot * spacing);
  const set = parsed(head, (file, name) => readRomContainers(file, 0, name));
  const [firmware, own] = typeof set === 'string' ? [] : set.containers;
  if (typeof set === 'string' || !firmware || !own) {
    const detail = typeof set === 'string' ? set : "the board's container is missing behind it";
    return { parts: [part('firmware container', at, SECTOR_BYTES, 'damaged', detail)] };
  }
  const parts = [
    ...(await containerParts(disk, at, firmware, 'firmware container')),
    ...(await containerParts(disk, at, own, 'boot container')),
  ];
  const hasSpl = own.images.some(({ loadAddress }) => socs.some((soc) => isOnChip(soc, loadAddress)));
  if (!hasSpl || startsImx8FromDram(own)) return { parts, isSigned: own.signed };
  const ends = [set.end, roundUp(set.end, spacing)].map((end) => at.offset + end);
  const second = await secondStageParts(disk, at, [
    ...ends,
    ...SECOND_STAGE[64].behind.map((each) => at.offset + each),
  ]);
  return { parts: [...parts, ...second], isSigned: own.signed, lacksUBoot: second.length === 0 };
}

async function dcdProblem(disk: Disk, at: Place): Promise<string | undefined> {
  const length = Math.min(be16(await disk.read(at, 4), 1), MAX_DCD_BYTES);
  const dcd = parsed(await disk.read(at, Math.max(length, 4)), (file, name) => readDcd(file, 0, name));
  return typeof dcd === 'string' ? dcd : undefined;
}

async function followIvt(disk: Disk, at: Place, socs: readonly Soc[]): Promise<StoredLoader> {
  const ivt = await disk.read(at);
  const self = le32(ivt, IVT.self);
  const placeOf = (field: number): Place => shifted(at, le32(ivt, field) - self);
  const bootData = await disk.read(placeOf(IVT.bootData), BOOT_DATA.size);
  const [declaredBytes, flags] = [le32(bootData, BOOT_DATA.length), le32(bootData, BOOT_DATA.flags)];
  const length = le32(bootData, BOOT_DATA.start) + declaredBytes - self;
  const alone = (name: string, state: Part['state'], detail: string): StoredLoader => ({
    parts: [part(name, at, SECTOR_BYTES, state, detail)],
  });

  if (isHdmiFirmware(ivt[3] ?? 0, flags)) {
    const spl = shifted(at, HDMI_FIRMWARE_BYTES);
    if (!isIvtAt(await disk.read(spl), 0)) return alone('HDMI firmware', 'unproven', 'no SPL was found behind it');
    const { parts, ...rest } = await followIvt(disk, spl, socs);
    return { ...rest, parts: [part('HDMI firmware', at, HDMI_FIRMWARE_BYTES, 'unproven', NO_CHECKSUM), ...parts] };
  }
  const entry = le32(ivt, IVT.entry);
  if (length < IVT.size || length > MAX_LOADER_BYTES)
    return alone('boot header', 'damaged', 'its length is impossible');
  if (entry < self || entry >= self + length)
    return alone('boot header', 'damaged', `its entry, ${hex(entry)}, lies outside what the ROM loads`);

  const code = await disk.read(placeOf(IVT.entry), 0x40);
  const isBarebox = hasText(code, 0x20, 'barebox');
  const isOnChipCode = socs.some((soc) => isOnChip(soc, entry));
  const name = flags & PLUGIN_FLAG ? 'plugin' : isBarebox ? 'barebox' : isOnChipCode ? 'SPL' : 'U-Boot';
  const isSigned = le32(ivt, IVT.csf) !== 0 && (await disk.read(placeOf(IVT.csf), 1))[0] === CSF_TAG;
  const tailEnd = roundDown(at.offset + length - UNSTORED_BYTES, SECTOR_BYTES);
  const tail = { area: at.area, offset: tailEnd - TAIL_BYTES, length: TAIL_BYTES };
  // mkimage declares whole sectors. Hand-written headers may count zeroed data that is not stored.
  const hasTail = !isOnChipCode && declaredBytes % SECTOR_BYTES === 0 && tail.offset > at.offset;

  let problem = le32(ivt, IVT.dcd) === 0 ? undefined : await dcdProblem(disk, placeOf(IVT.dcd));
  if (isBlank(code.subarray(0, 16))) problem ??= 'there is no code at its entry';
  if (hasTail && (await disk.isBlank(tail))) problem ??= `the end of its ${formatBytes(length)} is blank`;
  const unproven = name === 'plugin' ? 'neither it nor the U-Boot behind it has a checksum' : NO_CHECKSUM;
  const first = part(name, at, length, problem ? 'damaged' : 'unproven', problem ?? unproven);
  if (name !== 'SPL') return { parts: [first], isSigned };

  const usual = [...new Set(socs.map(({ bits }) => SECOND_STAGE[bits]))];
  const header = ivt[3] === 0x41 && at.offset >= HDMI_FIRMWARE_BYTES ? at.offset - HDMI_FIRMWARE_BYTES : at.offset;
  const offsets = usual.flatMap(({ behind, absolute }) => [...behind.map((each) => header + each), ...absolute]);
  const second = await secondStageParts(disk, at, offsets);
  return { parts: [first, ...second], isSigned, lacksUBoot: second.length === 0 };
}

async function followMxs(disk: Disk, at: Place): Promise<StoredLoader> {
  const header = await disk.read(at);
  let problem: string | undefined;
  if (!header.equals(relocateMxsSdHeader(header, at.offset))) problem = 'it was made for a partition at another place';
  if (!isMxsStreamAt(await disk.read(shifted(at, MXS_SD_HEADER_BYTES)), 0))
    problem = 'no boot stream follows its header';
  return {
    parts: [part('u-boot.sd', at, MXS_SD_HEADER_BYTES, problem ? 'damaged' : 'unproven', problem ?? 'it is encrypted')],
  };
}

/** The loader whose header of this kind lies at `at`. */
export async function followLoader(
  disk: Disk,
  at: Place,
  kind: BootHeader['kind'],
  socs: readonly Soc[],
): Promise<StoredLoader> {
  if (kind === 'ivt') return followIvt(disk, at, socs);
  if (kind === 'container') return followContainers(disk, at, socs);
  if (kind === 'mxs-sd') return followMxs(disk, at);
  return {
    parts: [part('boot header', at, SECTOR_BYTES, 'unproven', 'what follows this kind of header is not checked')],
  };
}
