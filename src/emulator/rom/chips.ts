/**
 * The chips that the emulator can be. It keeps its own table, so that a wrong value in the host's does not cancel out.
 * USB identities and protocols: uuu (libuuu/config.cpp, rominfo.cpp) and imx_usb (*.conf). Memory maps and boot
 * offsets: U-Boot (imx-regs.h, doc/board/nxp/).
 */
import { GiB, KiB, MiB } from '../../core/bytes.js';
import { badOption } from '../bad-option.js';
import type { Chip, IdRegister } from '../rom-contract.js';

/** Addresses from `start`, `bytes` long. */
interface Span {
  readonly start: number;
  readonly bytes: number;
}

/** A ROM that takes SDP commands in HID reports. */
export interface SdpHidRom {
  readonly protocol: 'sdp-hid';
  /** Payload sizes that a data report may have. */
  readonly reportBytes: readonly number[];
  /** Whether it knows SKIP_DCD_HEADER. */
  readonly skipsDcd: boolean;
  /** Where signing tools assume that the DCD is staged. */
  readonly dcdAddress: number;
  /** How it comes back from a plugin. */
  readonly afterPlugin: 'answer' | 're-enumerate';
}

/** A ROM that takes one stream and no commands. */
export interface SdpsRom {
  readonly protocol: 'sdps';
  readonly transport: 'control' | 'interrupt';
  readonly reportBytes: number;
  /** `first-stage`: the SPL takes the rest through a gadget of its own. */
  readonly takes: 'whole-file' | 'first-stage';
}

/** How a chip's boot ROM talks over USB. */
type RomKind = SdpHidRom | SdpsRom | { readonly protocol: 'sdp-bulk' | 'mxs' | 'fel' };

/** What the boot ROMs know of a chip, besides what the board does. */
export interface RomChip extends Chip {
  readonly vendorId: number;
  readonly productId: number;
  readonly rom: RomKind;
  /** The header that the ROM looks for. */
  readonly format: 'ivt' | 'header-v1' | 'container' | 'sb' | 'egon';
  /** The version byte of that header, and for containers whether V2X firmware has one of its own. */
  readonly headerVersion: number;
  readonly hasV2x?: true;
  readonly onChipRam: readonly Span[];
  /** DRAM works once a DCD has written here. Chips whose images have no DCD leave it out. */
  readonly dramController?: number;
  /** Where U-Boot's builds for the chip link the SPL and U-Boot proper. */
  readonly splAddress: number;
  readonly ubootAddress: number;
  /** CONFIG_SDP_LOADADDR, which is 0 unless a board sets it. */
  readonly splDownloadAddress: number;
  /** Where the header lies on a boot medium. An i.MX23 or 28 looks in the MBR instead. */
  readonly userAreaOffset: number;
  readonly bootPartitionOffset?: number;
  /** Where an SPL on a medium looks for U-Boot, counted from the first header. */
  readonly secondStageOffsets: readonly number[];
}

const FREESCALE = 0x15a2;
const NXP = 0x1fc9;

function span(start: number, bytes: number): Span {
  return { start, bytes };
}

function dram32(dramBase: number, dramBytes = GiB): Omit<Chip, 'id' | 'name' | 'idRegisters'> {
  return { bits: 32, dramBase, dramBytes, bufferAddress: dramBase + 32 * MiB, loadAddress: dramBase + 32 * MiB };
}

function dram64(dramBase: number): Omit<Chip, 'id' | 'name' | 'idRegisters'> {
  return { bits: 64, dramBase, dramBytes: GiB, bufferAddress: dramBase + 40 * MiB, loadAddress: dramBase + 4 * MiB };
}

/** Fuse words 16 bytes apart, least significant first (Linux, soc-imx.c). */
function idFuses(address: number, bits = 32): IdRegister[] {
  return Array.from({ length: 64 / bits }, (_, word) => ({ address: address + 16 * word, shift: bits * word, bits }));
}

/** Eight fuse bytes, one to a word, most significant first (Linux, soc-imx.c). */
function idBytes(address: number): IdRegister[] {
  return Array.from({ length: 8 }, (_, word) => ({ address: address + 4 * word, shift: 56 - 8 * word, bits: 8 }));
}

const hid = {
  protocol: 'sdp-hid',
  reportBytes: [1024],
  skipsDcd: false,
  dcdAddress: 0x0091_0000,
  afterPlugin: 're-enumerate',
} as const;
const skippingHid = { ...hid, skipsDcd: true, afterPlugin: 'answer' } as const;
const wholeFile = { protocol: 'sdps', transport: 'interrupt', reportBytes: 1020, takes: 'whole-file' } as const;

const mxs = {
  rom: { protocol: 'mxs' },
  format: 'sb',
  headerVersion: 1,
  ...dram32(0x4000_0000, 512 * MiB),
  idRegisters: [],
  splAddress: 0x1000,
  ubootAddress: 0x4000_2000,
  splDownloadAddress: 0,
  userAreaOffset: 0,
  secondStageOffsets: [],
} as const;

const imx6 = {
  vendorId: FREESCALE,
  rom: hid,
  format: 'ivt',
  headerVersion: 0x40,
  onChipRam: [span(0x0090_0000, 128 * KiB)],
  ...dram32(0x8000_0000),
  idRegisters: idFuses(0x021b_c410),
  dramController: 0x021b_0000,
  splAddress: 0x0090_8000,
  ubootAddress: 0x8780_0000,
  splDownloadAddress: 0,
  userAreaOffset: KiB,
  bootPartitionOffset: KiB,
  secondStageOffsets: [0x1_1000, 0x3_1000],
} as const;
const imx6WithLowDram = { ...imx6, ...dram32(0x1000_0000), ubootAddress: 0x1780_0000 };

const imx5 = {
  ...imx6,
  rom: { protocol: 'sdp-bulk' },
  onChipRam: [span(0xf800_0000, 128 * KiB)],
  ...dram32(0x7000_0000),
  idRegisters: [],
  splAddress: 0xf800_8000,
  ubootAddress: 0x7780_0000,
} as const;

const imx8m = {
  vendorId: NXP,
  rom: skippingHid,
  format: 'ivt',
  headerVersion: 0x41,
  onChipRam: [span(0x007e_0000, 256 * KiB), span(0x0090_0000, 256 * KiB)],
  ...dram64(0x4000_0000),
  idRegisters: idFuses(0x3035_0410),
  splAddress: 0x007e_1000,
  ubootAddress: 0x4020_0000,
  splDownloadAddress: 0x4040_0000,
  userAreaOffset: 33 * KiB,
  bootPartitionOffset: 33 * KiB,
  secondStageOffsets: [0x5_7c00, 0x5_8000],
} as const;
const streaming8m = {
  ...imx8m,
  rom: wholeFile,
  onChipRam: [span(0x0090_0000, 576 * KiB)],
  userAreaOffset: 32 * KiB,
  bootPartitionOffset: 0,
  secondStageOffsets: [0x5_8000],
};

const imx8 = {
  vendorId: NXP,
  rom: { protocol: 'sdps', transport: 'control', reportBytes: 1024, takes: 'first-stage' },
  format: 'container',
  headerVersion: 0,
  onChipRam: [span(0x0010_0000, 256 * KiB)],
  ...dram64(0x8000_0000),
  idRegisters: [],
  splAddress: 0x0010_0000,
  ubootAddress: 0x8002_0000,
  splDownloadAddress: 0x8040_0000,
  userAreaOffset: 32 * KiB,
  bootPartitionOffset: 0,
  secondStageOffsets: [],
} as const;
const imx9 = {
  ...imx8,
  rom: wholeFile,
  onChipRam: [span(0x2048_0000, 640 * KiB)],
  splAddress: 0x2049_a000,
  ubootAddress: 0x8020_0000,
};
const imx95 = {
  ...imx9,
  rom: { ...wholeFile, takes: 'first-stage' },
  headerVersion: 2,
  hasV2x: true,
  splAddress: 0x2048_0000,
  ubootAddress: 0x9020_0000,
  splDownloadAddress: 0x9040_0000,
} as const;

/** Every chip that can be emulated. */
export const CHIPS: readonly RomChip[] = [
  { id: 'imx23', name: 'i.MX23', ...mxs, vendorId: 0x066f, productId: 0x3780, onChipRam: [span(0, 32 * KiB)] },
  { id: 'imx28', name: 'i.MX28', ...mxs, vendorId: FREESCALE, productId: 0x004f, onChipRam: [span(0, 128 * KiB)] },
  {
    id: 'imx50',
    name: 'i.MX50',
    ...imx5,
    productId: 0x0052,
    // imx_usb sends this chip 64 bytes a report, and barebox 1024.
    rom: { ...hid, reportBytes: [1024, 64], dcdAddress: 0xf800_6400 },
    dramController: 0x1400_0000,
  },
  {
    id: 'imx51',
    name: 'i.MX51',
    ...imx5,
    productId: 0x0041,
    format: 'header-v1',
    headerVersion: 0xb1,
    onChipRam: [span(0x1ffe_0000, 128 * KiB)],
    ...dram32(0x9000_0000, 512 * MiB),
    idRegisters: idBytes(0x83f9_8820),
    dramController: 0x83fd_9000,
    splAddress: 0x1ffe_8000,
    ubootAddress: 0x9780_0000,
  },
  {
    id: 'imx53',
    name: 'i.MX53',
    ...imx5,
    productId: 0x004e,
    dramController: 0x63fd_9000,
    idRegisters: idBytes(0x63f9_8820),
  },
  { id: 'imx6q', name: 'i.MX6Q', ...imx6WithLowDram, productId: 0x0054, onChipRam: [span(0x0090_0000, 256 * KiB)] },
  { id: 'imx6dl', name: 'i.MX6DL', ...imx6WithLowDram, productId: 0x0061 },
  { id: 'imx6sl', name: 'i.MX6SL', ...imx6, productId: 0x0063 },
  { id: 'imx6sx', name: 'i.MX6SX', ...imx6, productId: 0x0071 },
  { id: 'imx6ul', name: 'i.MX6UL', ...imx6, productId: 0x007d, rom: skippingHid },
  { id: 'imx6ull', name: 'i.MX6ULL', ...imx6, productId: 0x0080, rom: skippingHid },
  { id: 'imx6sll', name: 'i.MX6SLL', ...imx6, vendorId: NXP, productId: 0x0128, rom: skippingHid },
  {
    id: 'imx7d',
    name: 'i.MX7D',
    ...imx6,
    productId: 0x0076,
    rom: { ...skippingHid, dcdAddress: 0x0091_1000 },
    onChipRam: [span(0x0090_0000, 288 * KiB)],
    dramController: 0x307a_0000,
    idRegisters: idFuses(0x3035_0410),
    splAddress: 0x0091_2000,
  },
  {
    id: 'imx7ulp',
    name: 'i.MX7ULP',
    ...imx6,
    vendorId: NXP,
    productId: 0x0126,
    rom: { ...skippingHid, dcdAddress: 0x2f01_8000 },
    onChipRam: [span(0x2f00_0000, 256 * KiB)],
    ...dram32(0x6000_0000),
    idRegisters: idFuses(0x410a_64b0, 16),
    dramController: 0x40ab_0000,
    splAddress: 0x2f02_1000,
    ubootAddress: 0x6780_0000,
  },
  { id: 'imx8mq', name: 'i.MX8MQ', ...imx8m, productId: 0x012b },
  { id: 'imx8mm', name: 'i.MX8MM', ...imx8m, productId: 0x0134 },
  { id: 'imx8mn', name: 'i.MX8MN', ...streaming8m, productId: 0x013e, splAddress: 0x0091_2000 },
  {
    id: 'imx8mp',
    name: 'i.MX8MP',
    ...streaming8m,
    productId: 0x0146,
    splAddress: 0x0092_0000,
    idRegisters: idFuses(0x3035_0420),
  },
  { id: 'imx8qxp', name: 'i.MX8QXP', ...imx8, productId: 0x012f },
  { id: 'imx8qm', name: 'i.MX8QM', ...imx8, productId: 0x0129 },
  { id: 'imx8dxl', name: 'i.MX8DXL', ...imx8, productId: 0x0147, hasV2x: true },
  {
    id: 'imx8ulp',
    name: 'i.MX8ULP',
    ...imx9,
    productId: 0x014a,
    onChipRam: [span(0x2201_0000, 320 * KiB)],
    splAddress: 0x2202_0000,
  },
  { id: 'imx91', name: 'i.MX91', ...imx9, productId: 0x0159 },
  { id: 'imx93', name: 'i.MX93', ...imx9, productId: 0x014e },
  { id: 'imx95', name: 'i.MX95', ...imx95, productId: 0x015d },
  { id: 'imx943', name: 'i.MX943', ...imx95, productId: 0x0027 },
  { id: 'imx952', name: 'i.MX952', ...imx95, productId: 0x0028 },
  {
    id: 'sun5i-r8',
    name: 'Allwinner R8',
    vendorId: 0x1f3a,
    productId: 0xefe8,
    rom: { protocol: 'fel' },
    format: 'egon',
    headerVersion: 0,
    onChipRam: [span(0, 48 * KiB)],
    ...dram32(0x4000_0000, 512 * MiB),
    // Its id has four words, so the board's two are there twice (sunxi-tools, soc_info.c).
    idRegisters: [0, 1, 2, 3].map((word) => ({ address: 0x01c2_3800 + 4 * word, shift: 32 * (word % 2), bits: 32 })),
    splAddress: 0,
    ubootAddress: 0x4a00_0000,
    splDownloadAddress: 0,
    userAreaOffset: 8 * KiB,
    secondStageOffsets: [0x8000],
  },
];

/** The chip with this id. */
export function chipOf(socId: string): RomChip {
  const chip = CHIPS.find(({ id }) => id === socId);
  if (chip) return chip;
  throw badOption(`the emulator has no chip "${socId}"`, `Use one of: ${CHIPS.map(({ id }) => id).join(', ')}.`);
}

/** Whether `address` lies in the chip's own RAM. */
export function isOnChip(chip: RomChip, address: number): boolean {
  return chip.onChipRam.some(({ start, bytes }) => address >= start && address < start + bytes);
}

/** Whether `address` lies in the board's DRAM. */
export function isInDram(chip: RomChip, address: number): boolean {
  return address >= chip.dramBase && address < chip.dramBase + chip.dramBytes;
}
