/** The U-Boot builds that a board can run, as sets of features. */
import { parseSize } from '../../core/size.js';
import { suggest } from '../../core/suggest.js';
import { badOption } from '../bad-option.js';

export interface UBootFeatures {
  /** Whose fastboot code: mainline from 2021.10, mainline up to 2018.05, or NXP's fork. */
  readonly dialect: 'mainline' | 'old' | 'nxp';
  /** A few replies changed with the release, and follow this. */
  readonly version: string;
  /** `UCmd` and `ACmd`. */
  readonly ucmd: boolean;
  readonly oemRun: boolean;
  readonly oemConsole: boolean;
  /** `oem partconf` and `oem bootbus`. */
  readonly oemPartconf: boolean;
  /** `&&`, `||` and `if`. */
  readonly hush: boolean;
  readonly crc32: boolean;
  /** `crc32 -v`. */
  readonly crc32Verify: boolean;
  /** How `crc32` stores its result in memory. */
  readonly crc32Order: 'big' | 'little';
  /** `hash`, with `-v`. */
  readonly hash: boolean;
  /** `cmp`, `cp`, `md` and `mw`. */
  readonly cmp: boolean;
  readonly setexpr: boolean;
  /** `setenv stdout nulldev` silences the console. */
  readonly nulldev: boolean;
  /** `env import`, which most of NXP's stock builds lack. */
  readonly envImport: boolean;
  /** `part start`, `part size`, `part number`, and from 2023.10 `part set`. */
  readonly part: boolean;
  readonly gzwrite: boolean;
  readonly unzip: boolean;
  /** `mmc partconf` and `mmc bootbus`. */
  readonly partconf: boolean;
  /** `mmc reg read extcsd`. */
  readonly mmcReg: boolean;
  /** `mmc erase` trims a range that is not whole erase groups, instead of widening it. */
  readonly trim: boolean;
  readonly fuse: boolean;
  /** `fuse cmp` and `fuse readm`. */
  readonly fuseCompare: boolean;
  /** The target `mbr`, and names such as `mmcsda1`. */
  readonly mbrNames: boolean;
  /** Targets such as `0:0` and `0.1:0`. */
  readonly devPartNames: boolean;
  /** The target `mmc0`. */
  readonly mmc0: boolean;
  /** The targets `mmc0boot0` and `mmc0boot1`. */
  readonly mmc0Boot: boolean;
  /** `fastboot_raw_partition_NAME`. */
  readonly rawPartitions: boolean;
  /** An unknown target is a byte offset in hex. */
  readonly offsetPatch: boolean;
  /** Before 2021.07, a sparse chunk's length in bytes wraps at 4 GiB. */
  readonly sparseWraps: boolean;
  /** From 2022.04 to 2024.01, a RAW chunk that could not be written is answered with OKAY. */
  readonly sparseHidesErrors: boolean;
  /** Names that U-Boot knows without a table on the medium, as with NAND's `mtdparts`. They lie in the user area. */
  readonly mtdParts: readonly { readonly name: string; readonly offset: number; readonly bytes: number }[];
  /** Default: the chip's usual one. */
  readonly bufferAddress?: number;
  readonly bufferBytes: number;
  /** Default: the chip's usual one. */
  readonly loadAddress?: number;
  /** NXP's fork only: it booted from an SD card, where its own targets lie whatever `mmcdev` says. */
  readonly bootedFromSd: boolean;
  /** An `ACmd` that an earlier program sent, and that returned. */
  readonly leftoverCommand?: string;
  /** `crc32`, `hash` and `cmp` say no to the right bytes, or yes to any. */
  readonly wrongChecks?: 'deny' | 'accept';
  /** The built-in `bootcmd` starts fastboot. */
  readonly autostart: boolean;
  /** It then runs the variable `after_fastboot`, as with docs/flashing-u-boot.config. */
  readonly afterFastboot: boolean;
  /** USB mass storage. */
  readonly ums: boolean;
  /** Added to the built-in environment, such as an `ethaddr` or `serial#` that every board then seems to have. */
  readonly environment: Readonly<Record<string, string>>;
}

const MAINLINE: UBootFeatures = {
  dialect: 'mainline',
  version: '2025.01',
  ucmd: true,
  oemRun: false,
  oemConsole: false,
  oemPartconf: false,
  hush: true,
  crc32: true,
  crc32Verify: true,
  crc32Order: 'big',
  hash: false,
  cmp: true,
  setexpr: true,
  nulldev: true,
  envImport: true,
  part: true,
  gzwrite: true,
  unzip: true,
  partconf: true,
  mmcReg: false,
  trim: false,
  fuse: true,
  fuseCompare: true,
  mbrNames: true,
  devPartNames: true,
  mmc0: true,
  mmc0Boot: true,
  rawPartitions: true,
  offsetPatch: false,
  sparseWraps: false,
  sparseHidesErrors: false,
  mtdParts: [],
  bufferBytes: 0x7000000,
  bootedFromSd: false,
  autostart: true,
  afterFastboot: true,
  ums: true,
  environment: {},
};

const NO_OPTIONS = {
  ucmd: false,
  crc32Verify: false,
  gzwrite: false,
  unzip: false,
  mmc0: false,
  mmc0Boot: false,
  afterFastboot: false,
};

const OLD: UBootFeatures = {
  ...MAINLINE,
  ...NO_OPTIONS,
  dialect: 'old',
  version: '2018.01',
  fuseCompare: false,
  devPartNames: false,
  rawPartitions: false,
  sparseWraps: true,
};

export const FLAVOURS = {
  mainline: MAINLINE,
  'mainline-minimal': { ...MAINLINE, ...NO_OPTIONS },
  'mainline-old': OLD,
  'offset-patch': { ...OLD, version: '2015.04', mbrNames: false, offsetPatch: true },
  nxp: {
    ...MAINLINE,
    dialect: 'nxp',
    version: '2023.04-lf_v2023.04',
    devPartNames: false,
    mmc0: false,
    mmc0Boot: false,
    rawPartitions: false,
    sparseHidesErrors: true,
    afterFastboot: false,
    bufferBytes: 0x40000000,
  },
} as const satisfies Record<string, UBootFeatures>;

export type UBootFlavour = keyof typeof FLAVOURS;

/** Whether a build is of `release`, such as `2024.01`, or later. */
export function isSince({ version }: UBootFeatures, release: string): boolean {
  return version >= release;
}

const SWITCHES = new Map([
  ['on', true],
  ['off', false],
]);
const NUMBERS = ['bufferAddress', 'bufferBytes', 'loadAddress'];

/** Reads `NAME=on`, `NAME=off`, or an address or size such as `bufferBytes=16MiB`. */
export function parseFeature(text: string): Partial<UBootFeatures> {
  const [name = '', value = ''] = text.split(/=(.*)/s);
  if (NUMBERS.includes(name)) {
    const size = parseSize(value);
    if ('problem' in size) throw badOption(`the feature ${name}: ${size.problem}`, `Write ${name}=0x12000000.`);
    return { [name]: size.bytes };
  }
  const names = Object.entries(MAINLINE).flatMap(([key, each]) => (typeof each === 'boolean' ? [key] : []));
  if (!names.includes(name)) throw badOption(`there is no feature "${name}"`, suggest(name, [...names, ...NUMBERS]));
  if (!SWITCHES.has(value)) throw badOption(`${name} cannot be "${value}"`, `Write ${name}=on or ${name}=off.`);
  return { [name]: SWITCHES.get(value) };
}
