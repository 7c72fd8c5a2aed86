/**
 * The 64-bit chips. USB ids and ROM abilities are from uuu (libuuu/config.cpp, rominfo.cpp); addresses are from
 * U-Boot (each chip's imx-regs.h, doc/board/nxp/ and configs/).
 */
import { IMX7_AND_8M_FUSES } from './fuse-maps.js';
import { firstMac, twoMacs } from './mac-fuses.js';
import type { Soc } from './soc.js';

function nxp(...productIds: number[]): Soc['usb'] {
  return { vendorId: 0x1fc9, productIds };
}

const AT_32_KIB = { user: [0x8000], bootPartition: [0] } as const;
const WHOLE_FILE = { protocol: 'sdps', reportBytes: 1020, takes: 'whole-file' } as const;

const IMX8M = {
  bits: 64,
  header: 'ivt',
  dramBase: 0x4000_0000,
  dramLoadEnd: 0x1_0000_0000,
  fastbootBuffers: [0x4280_0000, 0x4048_0000, 0x4420_0000],
  uniqueId: { addresses: [0x3035_0410, 0x3035_0420], bitsPerWord: 32 },
  macFuses: [firstMac(9, 0)],
  fuseShadowReload: { address: 0x3035_0004, value: 0x400 },
  fuseMap: IMX7_AND_8M_FUSES,
} as const;

const IMX8M_WITH_SDP = {
  ...IMX8M,
  rom: { protocol: 'sdp', dcdAddress: 0x0091_0000, canSkipDcd: true },
  onChipRam: [{ start: 0x007e_0000, end: 0x0082_0000 }],
  bootOffsets: { user: [0x8400], bootPartition: [0x8400] },
} as const;

const WITH_CONTAINERS = {
  bits: 64,
  header: 'container',
  dramBase: 0x8000_0000,
  dramLoadEnd: 0x1_0000_0000,
  bootOffsets: AT_32_KIB,
  fastbootBuffers: [0x8280_0000],
  macFuses: [],
} as const;

const IMX8 = {
  ...WITH_CONTAINERS,
  rom: { protocol: 'sdps', reportBytes: 1024, takes: 'rom-containers' },
  hasSystemController: true,
  onChipRam: [{ start: 0x0010_0000, end: 0x0014_0000 }],
} as const;

const IMX9 = { ...WITH_CONTAINERS, rom: WHOLE_FILE, onChipRam: [{ start: 0x2048_0000, end: 0x2052_0000 }] } as const;

const IMX95 = {
  ...IMX9,
  rom: { ...WHOLE_FILE, takes: 'rom-containers' },
  // The system manager's firmware keeps the DRAM below this from U-Boot.
  dramBase: 0x9000_0000,
  fastbootBuffers: [0x9280_0000, 0x9040_0000],
} as const;

export const CHIPS_64BIT: readonly Soc[] = [
  { ...IMX8M_WITH_SDP, id: 'imx8mq', name: 'i.MX8MQ', aliases: ['imx8mquad', 'imx8md'], usb: nxp(0x012b) },
  { ...IMX8M_WITH_SDP, id: 'imx8mm', name: 'i.MX8MM', aliases: ['imx8mmini'], usb: nxp(0x0134) },
  {
    ...IMX8M,
    id: 'imx8mn',
    name: 'i.MX8MN',
    aliases: ['imx8mnano'],
    usb: nxp(0x013e),
    rom: WHOLE_FILE,
    onChipRam: [{ start: 0x0091_0000, end: 0x0098_0000 }],
    bootOffsets: AT_32_KIB,
  },
  {
    ...IMX8M,
    id: 'imx8mp',
    name: 'i.MX8MP',
    aliases: ['imx8mplus'],
    usb: nxp(0x0146),
    rom: WHOLE_FILE,
    onChipRam: [{ start: 0x0091_8000, end: 0x0099_0000 }],
    bootOffsets: AT_32_KIB,
    uniqueId: { addresses: [0x3035_0420, 0x3035_0430], bitsPerWord: 32 },
    macFuses: twoMacs(9, 0),
    fuseShadowReload: { address: 0x3035_0004, value: 0x800 },
  },
  {
    ...IMX8,
    id: 'imx8qxp',
    name: 'i.MX8QXP',
    aliases: ['imx8qx', 'imx8quadxplus', 'imx8dx'],
    usb: nxp(0x012f),
    // Revisions C, B and A.
    bootOffsets: { user: [0x8000, 0x8400], bootPartition: [0, 0x8000, 0x8400] },
  },
  {
    ...IMX8,
    id: 'imx8qm',
    name: 'i.MX8QM',
    aliases: ['imx8quadmax', 'imx8qp'],
    usb: nxp(0x0129),
    // Revisions B and A.
    bootOffsets: { user: [0x8000, 0x8400], bootPartition: [0, 0x8400] },
  },
  { ...IMX8, id: 'imx8dxl', name: 'i.MX8DXL', aliases: ['imx8xlite'], usb: nxp(0x0147) },
  {
    ...WITH_CONTAINERS,
    id: 'imx8ulp',
    name: 'i.MX8ULP',
    aliases: [],
    usb: nxp(0x014a, 0x014b),
    rom: WHOLE_FILE,
    onChipRam: [{ start: 0x2201_0000, end: 0x2206_0000 }],
  },
  { ...IMX9, id: 'imx91', name: 'i.MX91', aliases: [], usb: nxp(0x0159) },
  { ...IMX9, id: 'imx93', name: 'i.MX93', aliases: [], usb: nxp(0x014e) },
  { ...IMX95, id: 'imx95', name: 'i.MX95', aliases: [], usb: nxp(0x015c, 0x015d) },
  { ...IMX95, id: 'imx943', name: 'i.MX943', aliases: ['imx94'], usb: nxp(0x0027) },
  { ...IMX95, id: 'imx952', name: 'i.MX952', aliases: [], usb: nxp(0x0028) },
];
