/**
 * The image vector table, and the version 1 header before it: what a ROM loads where, and where it starts. Layouts
 * are from U-Boot's include/imximage.h and tools/imx8mimage.c.
 */
import { formatBytes, KiB, SECTOR_BYTES } from '../../core/bytes.js';
import { signedBlocksAt } from './csf.js';
import { type Dcd, readDcd, readDcdV1 } from './dcd.js';
import { byteAt, damagedLoader, le32, scan } from './fields.js';

/** A program with its header, as a ROM takes it. */
export interface RomProgram {
  /** Of the header, in the file. */
  readonly offset: number;
  /** 1 for the old header; otherwise the IVT's own version byte, 0x40 or more. */
  readonly version: number;
  /** Where the header goes, and so where `bytes` goes. A ROM is told to jump here. */
  readonly address: number;
  readonly entry: number;
  /** From the header on, with any signature. */
  readonly bytes: Uint8Array;
  readonly dcd: Dcd | undefined;
  /** A plugin sets up DRAM in place of a DCD and returns to the ROM. */
  readonly plugin: boolean;
  /** Whether it carries a signature, valid or not. */
  readonly signed: boolean;
  /** Where its IVT says that the signature is. */
  readonly csfAddress?: number | undefined;
  /** Set if it was signed for USB: with no DCD pointer, and with the DCD as a block of its own at this address. */
  readonly signedDcdAddress?: number | undefined;
}

export const IVT = { entry: 0x04, dcd: 0x0c, bootData: 0x10, self: 0x14, csf: 0x18, size: 0x20 } as const;
export const BOOT_DATA = { start: 0, length: 4, flags: 8, size: 12 } as const;
const V1 = { entry: 0x00, barker: 0x04, csf: 0x08, dcdPointer: 0x0c, dcd: 0x14, base: 0x18, size: 0x1c } as const;
const V1_BARKER = 0xb1;
export const PLUGIN_FLAG = 1;
const IMX8M_VERSION = 0x41;
/** Tools put the boot data and the DCD right behind the header. */
const NEARBY_BYTES = 64 * KiB;
/** What the declared length may count beyond the file: rounding, and room for a signature. */
export const UNSTORED_BYTES: number = 12 * KiB;

function isNearby(pointer: number, header: number): boolean {
  return pointer !== 0 && Math.abs(pointer - header) <= NEARBY_BYTES;
}

/** Whether a ROM's IVT is at `offset`. One without boot data only carries a later stage's signature. */
export function isIvtAt(file: Uint8Array, offset: number): boolean {
  if (file[offset] !== 0xd1 || file[offset + 1] !== 0 || file[offset + 2] !== IVT.size) return false;
  const nearby = isNearby(le32(file, offset + IVT.bootData), le32(file, offset + IVT.self));
  return byteAt(file, offset + 3) >> 4 === 4 && offset + IVT.size <= file.length && nearby;
}

/** Whether the header of an i.MX51 is at `offset`. */
export function isHeaderV1At(file: Uint8Array, offset: number): boolean {
  if (le32(file, offset + V1.barker) !== V1_BARKER || offset + V1.size > file.length) return false;
  const pointer = le32(file, offset + V1.dcdPointer);
  const base = le32(file, offset + V1.base);
  const address = pointer - V1.dcd;
  return isNearby(base, address) && base <= address && isNearby(le32(file, offset + V1.dcd), address);
}

/** Whether the flags in an IVT's boot data mark the HDMI firmware of an i.MX8MQ. */
export function isHdmiFirmware(version: number, flags: number): boolean {
  return version === IMX8M_VERSION && flags > PLUGIN_FLAG;
}

/** Refuses a file that ends well before the code that its header declares. */
function checkComplete(declaredBytes: number, codeBytes: number, storedBytes: number, name: string): void {
  // mkimage declares whole sectors. Hand-written headers may count zeroed data that is not in the file.
  if (declaredBytes % SECTOR_BYTES === 0 && codeBytes - storedBytes > UNSTORED_BYTES) {
    throw damagedLoader(name, `its header declares ${formatBytes(codeBytes)}, and ${formatBytes(storedBytes)} follow`);
  }
}

function programAt(file: Uint8Array, offset: number, name: string): RomProgram | undefined {
  if (!isIvtAt(file, offset)) return undefined;
  const field = (at: number): number => le32(file, offset + at);
  const address = field(IVT.self);
  const offsetOf = (pointer: number): number => offset + pointer - address;
  const bootData = offsetOf(field(IVT.bootData));
  if (bootData < 0 || bootData + BOOT_DATA.size > file.length) return undefined;
  const version = byteAt(file, offset + 3);
  const flags = le32(file, bootData + BOOT_DATA.flags);
  // The ROM does not take that over USB.
  if (isHdmiFirmware(version, flags)) return undefined;

  const declaredBytes = le32(file, bootData + BOOT_DATA.length);
  const length = le32(file, bootData + BOOT_DATA.start) + declaredBytes - address;
  if (length < IVT.size || address + length > 2 ** 32) throw damagedLoader(name, 'its header lies outside its image');
  const bytes = file.subarray(offset, offset + length);
  const plugin = (flags & PLUGIN_FLAG) !== 0;
  const csf = field(IVT.csf);
  if (!plugin)
    checkComplete(declaredBytes, csf > address ? Math.min(csf - address, length) : length, bytes.length, name);
  const dcd = field(IVT.dcd) === 0 ? undefined : readDcd(file, offsetOf(field(IVT.dcd)), name);
  const signedBlocks = csf === 0 ? undefined : signedBlocksAt(file, offsetOf(csf));
  const stagedDcd = signedBlocks?.find(
    (block) => block.lengthBytes === dcd?.bytes.length && block.address !== field(IVT.dcd) && block.address !== address,
  );
  return {
    offset,
    version,
    address,
    entry: field(IVT.entry),
    bytes,
    dcd,
    plugin,
    signed: signedBlocks !== undefined,
    csfAddress: csf,
    signedDcdAddress: stagedDcd?.address,
  };
}

/** The first program with an IVT in the file `name`, from byte `from` on. */
export function findProgram(file: Uint8Array, from: number, name: string): RomProgram | undefined {
  return scan(file, from, (offset) => programAt(file, offset, name));
}

/** The program behind the version 1 header at `offset`. */
export function readProgramV1(file: Uint8Array, offset: number, name: string): RomProgram {
  const field = (at: number): number => le32(file, offset + at);
  const address = field(V1.dcdPointer) - V1.dcd;
  const dcdOffset = offset + field(V1.dcd) - address;
  const dcd = readDcdV1(file, dcdOffset, name);
  const declaredBytes = le32(file, dcdOffset + dcd.bytes.length);
  const length = field(V1.base) + declaredBytes - address;
  if (length < V1.size || address + length > 2 ** 32) throw damagedLoader(name, 'its header lies outside its image');
  const bytes = file.subarray(offset, offset + length);
  checkComplete(declaredBytes, length, bytes.length, name);
  return {
    offset,
    version: 1,
    address,
    entry: field(V1.entry),
    bytes,
    dcd,
    plugin: false,
    signed: field(V1.csf) !== 0,
  };
}

/** A copy of the program's bytes whose header names no DCD, so that the ROM does not run it a second time. */
export function withoutDcdPointer(program: RomProgram): Uint8Array {
  const at = program.version === 1 ? V1.dcd : IVT.dcd;
  return Uint8Array.from(program.bytes).fill(0, at, at + 4);
}
