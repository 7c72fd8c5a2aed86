/** How the families of U-Boot differ in ways that cannot be probed one by one. Other code asks this table, not a name. */
import { MiB } from '../core/bytes.js';

export interface Quirks {
  /** Targets such as `2:0` name an MMC device, so a bare number means a device's first partition. */
  readonly namesDevices?: true;
  /** Once it has seen an MBR, it takes a GPT's protective MBR for the table. */
  readonly remembersMbr?: true;
  /** A refused download zeroes the stored length, so a target can be tried without writing to it. */
  readonly flashesNothing?: true;
  /** Its own targets are on the device that `mmcdev` or `target_ubootdev` names, not on one that it was built for. */
  readonly targetsFollowVariables?: true;
  /** It has the targets `bootloader` and `all`, and the variables that uuu's built-in scripts use. */
  readonly placesBootloader?: true;
  /** `partition-size:all` and `erase-block-size` answer, for the device that it booted from. */
  readonly describesBootDevice?: true;
  /** Downloads go where the variable `fastboot_buffer` says. */
  readonly movesBuffer?: true;
  /** `getvar:serialno` is the chip's unique id. */
  readonly serialIsChipId?: true;
  /** Its `ums` goes on after an eject, whatever its version. */
  readonly ignoresEject?: true;
  /** The most to believe of `max-download-size`. */
  readonly trustedBufferBytes?: number;
  /** Partitions in which it stores a sparse image as it came. */
  readonly rawOnlyTargets?: RegExp;
  /** What shows that its targets are on NAND. */
  readonly nandProbe: 'empty-flash' | 'partition-type' | 'nand-info';
}

/** `old` is mainline up to 2018.05, `mainline` is later, and `nxp` is NXP's fork. Their fastboot code differs. */
export const QUIRKS: Readonly<Record<'old' | 'mainline' | 'nxp', Quirks>> = {
  old: { flashesNothing: true, nandProbe: 'empty-flash' },
  mainline: { namesDevices: true, remembersMbr: true, nandProbe: 'partition-type' },
  nxp: {
    targetsFollowVariables: true,
    placesBootloader: true,
    describesBootDevice: true,
    movesBuffer: true,
    serialIsChipId: true,
    ignoresEject: true,
    // It claims 1 GiB whatever the RAM. This is U-Boot's default size.
    trustedBufferBytes: 112 * MiB,
    rawOnlyTargets: /^(boot|misc)/,
    nandProbe: 'nand-info',
  },
};
