/** What an emulated board is made of. Everything has a default: `{}` is a blank i.MX6Q with mainline U-Boot. */
import type { Clock } from '../core/clock.js';
import type { Fault } from './faults.js';
import type { SoundCardOptions } from './linux/index.js';
import type { Timing } from './timing.js';
import type { UBootFeatures, UBootFlavour } from './uboot/features.js';

/** `emmc` boots what is stored and falls back to the boot ROM; `serial` always waits in the ROM. */
export type Straps = 'emmc' | 'serial';

/** `rom` waits for a download whatever is stored, `fastboot` and `linux` skip ahead, and `boot` follows the straps. */
export type Start = 'rom' | 'fastboot' | 'linux' | 'boot';

export interface StorageOptions {
  /** U-Boot's device number. Default 0. */
  readonly mmc?: number;
  /** An SD card has no boot partitions. Default `emmc`. */
  readonly type?: 'emmc' | 'sd';
  /** Of the user area. Default 3728 MiB, which is sold as 4 GB. */
  readonly bytes?: number;
  /** Of each boot partition. Default 4 MiB. */
  readonly bootBytes?: number;
  /** What erased blocks read as. Default 0x00. */
  readonly erased?: 0x00 | 0xff;
  /** Default 512 KiB. */
  readonly eraseGroupBytes?: number;
  /** Keeps `user.img`, `boot0.img` and `boot1.img` here, not in memory. Existing files are kept and give the sizes. */
  readonly dir?: string;
}

export interface BoardOptions {
  /** Default `imx6q`. */
  readonly soc?: string;
  /** The U-Boot that any loader turns out to be. Default `mainline`. */
  readonly uboot?: UBootFlavour;
  /** Changes to that flavour. */
  readonly features?: Partial<UBootFeatures>;
  readonly storage?: StorageOptions;
  /** What runs when the board is first plugged in. Default `rom`. */
  readonly start?: Start;
  /** Default `emmc`. */
  readonly straps?: Straps;
  /** 16 hex digits. By default each board of a process gets another. */
  readonly chipId?: string;
  /** Secure boot is enforced. */
  readonly closed?: boolean;
  /** `true` for the default rates. Without it, nothing takes time. */
  readonly timing?: boolean | Partial<Timing>;
  readonly faults?: readonly Fault[];
  readonly sound?: SoundCardOptions | readonly SoundCardOptions[];
  /** Where the stored U-Boot keeps its environment, whose `ethaddr` Linux is given. */
  readonly environmentAt?: {
    readonly area: 'user' | 'boot0' | 'boot1';
    readonly offset: number;
    readonly length: number;
  };
  /** Folders that Linux can write to, besides its tmpfs. */
  readonly folders?: readonly string[];
  /** Starts the board at once, for use without a bus. One that is plugged in runs on its bus's clock. */
  readonly clock?: Clock;
}
