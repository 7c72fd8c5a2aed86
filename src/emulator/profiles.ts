/** Boards for benchmarks: a chip, a U-Boot build and its rates. docs/emulator.md says where the rates come from. */
import type { BoardOptions } from './options.js';
import type { Timing } from './timing.js';

export interface Profile extends Required<Pick<BoardOptions, 'soc' | 'uboot' | 'features'>> {
  readonly timing: Partial<Timing>;
}

const STOCK: Partial<Timing> = {
  erase: 180,
  digest: 60,
  memory: 400,
  consoleCharactersPerSecond: 11_520,
  cardRestartMs: 100,
  commandMs: 0.3,
};

export const PROFILES: Readonly<Record<string, Profile>> = {
  'stock-imx6ull': {
    soc: 'imx6ull',
    uboot: 'nxp',
    features: { unzip: false, gzwrite: false, part: false },
    timing: { ...STOCK, link: 18.7, write: 34.5, read: 45, crc: 60 },
  },
  'stock-imx8mp': {
    soc: 'imx8mp',
    uboot: 'nxp',
    features: { envImport: false },
    timing: { ...STOCK, link: 40, write: 57, read: 150, crc: 200, charactersPerUCmd: 44, charactersPerReply: 93 },
  },
  /** A loader with the commands of docs/flashing-u-boot.config, at the default rates. */
  'our-config': { soc: 'imx6ull', uboot: 'nxp', features: { hash: true, afterFastboot: true }, timing: {} },
};
