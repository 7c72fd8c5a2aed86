/**
 * The 32-bit chips. USB ids and ROM abilities are from uuu (libuuu/config.cpp, rominfo.cpp) and barebox
 * (scripts/imx/imx-usb-loader.c); addresses are from U-Boot (each chip's imx-regs.h, and configs/).
 */
import { IMX6_FUSES, IMX7_AND_8M_FUSES, IMX7ULP_FUSES } from './fuse-maps.js';
import { firstMac, twoMacs } from './mac-fuses.js';
import type { Soc } from './soc.js';

const FREESCALE = 0x15a2;
const NXP = 0x1fc9;

const MXS = {
  bits: 32,
  rom: { protocol: 'mxs' },
  header: 'mxs',
  onChipRam: [],
  dramBase: 0x4000_0000,
  dramLoadEnd: 0x8000_0000,
  bootOffsets: { user: [], bootPartition: [] },
  fastbootBuffers: [0x4200_0000],
  macFuses: [],
} as const;

const AT_1_KIB = { bits: 32, header: 'ivt', bootOffsets: { user: [0x400], bootPartition: [0x400] } } as const;

const IMX5 = {
  ...AT_1_KIB,
  onChipRam: [{ start: 0xf800_0000, end: 0xf802_0000 }],
  dramBase: 0x7000_0000,
  dramLoadEnd: 0xf000_0000,
  fastbootBuffers: [0x7200_0000],
  macFuses: [],
} as const;

const IMX6 = {
  ...AT_1_KIB,
  rom: { protocol: 'sdp', dcdAddress: 0x0091_0000, canSkipDcd: false },
  onChipRam: [{ start: 0x0090_0000, end: 0x0098_0000 }],
  dramBase: 0x8000_0000,
  dramLoadEnd: 0x1_0000_0000,
  dramController: { start: 0x021b_0000, end: 0x021b_8000 },
  fastbootBuffers: [0x8200_0000, 0x8380_0000, 0x8080_0000, 0x8110_0000],
  uniqueId: { addresses: [0x021b_c410, 0x021b_c420], bitsPerWord: 32 },
  macFuses: [firstMac(4, 2)],
  fuseShadowReload: { address: 0x021b_c004, value: 0x400 },
  fuseMap: IMX6_FUSES,
} as const;

const IMX6_LOW_DRAM = {
  ...IMX6,
  dramBase: 0x1000_0000,
  dramLoadEnd: 0x7000_0000,
  fastbootBuffers: [0x1200_0000, 0x1280_0000, 0x1442_0000],
} as const;

const IMX6_WITH_SKIP = { ...IMX6, rom: { ...IMX6.rom, canSkipDcd: true } } as const;

export const CHIPS_32BIT: readonly Soc[] = [
  { ...MXS, id: 'imx23', name: 'i.MX23', aliases: ['imx233'], usb: { vendorId: 0x066f, productIds: [0x3780] } },
  {
    ...MXS,
    id: 'imx28',
    name: 'i.MX28',
    aliases: ['imx280', 'imx283', 'imx286', 'imx287'],
    usb: { vendorId: FREESCALE, productIds: [0x004f] },
  },
  {
    ...IMX5,
    id: 'imx50',
    name: 'i.MX50',
    aliases: ['imx507', 'imx508'],
    usb: { vendorId: FREESCALE, productIds: [0x0052] },
    rom: { protocol: 'sdp', canSkipDcd: false },
    dramController: { start: 0x1400_0000, end: 0x1400_1000 },
  },
  {
    ...IMX5,
    id: 'imx51',
    name: 'i.MX51',
    aliases: ['imx515'],
    usb: { vendorId: FREESCALE, productIds: [0x0041] },
    rom: { protocol: 'sdp-bulk', transferBytes: 64 },
    header: 'ivt-v1',
    onChipRam: [{ start: 0x1ffe_0000, end: 0x2000_0000 }],
    dramBase: 0x9000_0000,
    dramLoadEnd: 0xb000_0000,
    dramController: { start: 0x83fd_9000, end: 0x83fd_a000 },
    fastbootBuffers: [0x9200_0000],
  },
  {
    ...IMX5,
    id: 'imx53',
    name: 'i.MX53',
    aliases: ['imx535', 'imx537'],
    usb: { vendorId: FREESCALE, productIds: [0x004e] },
    rom: { protocol: 'sdp-bulk', transferBytes: 512 },
    dramController: { start: 0x63fd_9000, end: 0x63fd_a000 },
  },
  {
    ...IMX6_LOW_DRAM,
    id: 'imx6q',
    name: 'i.MX6Q',
    aliases: ['imx6quad', 'imx6d', 'imx6dual', 'imx6dq', 'imx6qp', 'imx6quadplus', 'imx6dp', 'imx6dualplus'],
    usb: { vendorId: FREESCALE, productIds: [0x0054] },
  },
  {
    ...IMX6_LOW_DRAM,
    id: 'imx6dl',
    name: 'i.MX6DL',
    aliases: ['imx6duallite', 'imx6s', 'imx6solo', 'imx6sdl'],
    usb: { vendorId: FREESCALE, productIds: [0x0061] },
  },
  {
    ...IMX6,
    id: 'imx6sl',
    name: 'i.MX6SL',
    aliases: ['imx6sololite'],
    usb: { vendorId: FREESCALE, productIds: [0x0063] },
  },
  {
    ...IMX6,
    id: 'imx6sx',
    name: 'i.MX6SX',
    aliases: ['imx6solox'],
    usb: { vendorId: FREESCALE, productIds: [0x0071] },
    macFuses: twoMacs(4, 2),
  },
  {
    ...IMX6_WITH_SKIP,
    id: 'imx6ul',
    name: 'i.MX6UL',
    aliases: ['imx6ultralite'],
    usb: { vendorId: FREESCALE, productIds: [0x007d] },
    macFuses: twoMacs(4, 2),
  },
  {
    ...IMX6_WITH_SKIP,
    id: 'imx6ull',
    name: 'i.MX6ULL',
    aliases: ['imx6ulz'],
    usb: { vendorId: FREESCALE, productIds: [0x0080] },
    macFuses: twoMacs(4, 2),
  },
  {
    ...IMX6_WITH_SKIP,
    id: 'imx6sll',
    name: 'i.MX6SLL',
    aliases: [],
    usb: { vendorId: NXP, productIds: [0x0128] },
    macFuses: [],
  },
  {
    ...AT_1_KIB,
    id: 'imx7d',
    name: 'i.MX7D',
    aliases: ['imx7dual', 'imx7s', 'imx7solo'],
    usb: { vendorId: FREESCALE, productIds: [0x0076] },
    // Erratum e11166: the 4 KiB at 0x910000 cannot be used during boot.
    rom: { protocol: 'sdp', dcdAddress: 0x0091_1000, canSkipDcd: true },
    onChipRam: [{ start: 0x0091_0000, end: 0x0094_8000 }],
    dramBase: 0x8000_0000,
    dramLoadEnd: 0x1_0000_0000,
    dramController: { start: 0x307a_0000, end: 0x307b_0000 },
    fastbootBuffers: [0x8200_0000, 0x8080_0000, 0x8380_0000, 0x8110_0000],
    uniqueId: { addresses: [0x3035_0410, 0x3035_0420], bitsPerWord: 32 },
    macFuses: twoMacs(9, 0),
    fuseShadowReload: { address: 0x3035_0004, value: 0x400 },
    fuseMap: IMX7_AND_8M_FUSES,
  },
  {
    ...AT_1_KIB,
    id: 'imx7ulp',
    name: 'i.MX7ULP',
    aliases: [],
    usb: { vendorId: NXP, productIds: [0x0126] },
    rom: { protocol: 'sdp', dcdAddress: 0x2f01_8000, canSkipDcd: true },
    onChipRam: [{ start: 0x2f00_0000, end: 0x2f04_0000 }],
    dramBase: 0x6000_0000,
    dramLoadEnd: 0x8000_0000,
    dramController: { start: 0x40ab_0000, end: 0x40ac_0000 },
    fastbootBuffers: [0x6080_0000, 0x6380_0000],
    uniqueId: { addresses: [0x410a_64b0, 0x410a_64c0, 0x410a_64d0, 0x410a_64e0], bitsPerWord: 16 },
    macFuses: [],
    fuseShadowReload: { address: 0x410a_6004, value: 0x400 },
    fuseMap: IMX7ULP_FUSES,
  },
  {
    // From sunxi-tools (fel_lib.c, soc_info.c).
    id: 'sun5i-r8',
    name: 'Allwinner R8',
    aliases: ['sun5i', 'sun5i-a13', 'r8', 'a13', 'allwinner-a13'],
    bits: 32,
    usb: { vendorId: 0x1f3a, productIds: [0xefe8] },
    rom: { protocol: 'external', command: ['sunxi-fel', '--dev', '{bus}:{address}', 'uboot', 'FILE'] },
    header: 'egon',
    onChipRam: [],
    dramBase: 0x4000_0000,
    dramLoadEnd: 0x6000_0000,
    bootOffsets: { user: [0x2000], bootPartition: [] },
    fastbootBuffers: [0x4200_0000],
    macFuses: [],
  },
];
