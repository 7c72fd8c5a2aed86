/** A loader: what takes a board from its boot ROM to a U-Boot in RAM. It is read and checked without a board. */
import { InputError } from '../core/errors.js';
import type { LoaderAbilities } from '../image/boot/abilities.js';
import type { BootImage } from '../image/boot/boot-image.js';
import type { SecondStage } from '../image/boot/second-stage.js';
import type { Soc } from '../soc/soc.js';
import { mismatchOf } from './chip-match.js';

/** How an image is sent, where the defaults do not suit. */
export interface SendOptions {
  /** Where the ROM stages the DCD. By default the address that the signature names, or else the chip's usual one. */
  readonly dcdAddress?: number | undefined;
  /** How the ROM is kept from running the DCD a second time. By default whatever keeps a signature valid. */
  readonly dcd?: 'skip' | 'clear' | undefined;
  /** Sends reports to a ROM or an SPL as control transfers, for hosts where its interrupt endpoint hangs. */
  readonly controlTransfers?: boolean | undefined;
}

/** A loader as a recipe or the command line names it: by `files` or by `command`. */
export interface LoaderSpec extends SendOptions {
  /** One boot image, or an SPL and its second stage. */
  readonly files?: readonly string[] | undefined;
  /** The hash that `files` must have, one after the other. */
  readonly sha256?: string | undefined;
  /** Accepts a program in on-chip RAM that is not an SPL and has no second stage. It will not offer fastboot. */
  readonly standalone?: boolean | undefined;
  /** A program and its arguments, in which `{port}`, `{bus}` and `{address}` stand for the board. */
  readonly command?: readonly string[] | undefined;
  /** Where the command runs. */
  readonly cwd?: string | undefined;
  /** The value of PATH. With it, a missing program is found before any board is touched. */
  readonly searchPath?: string | undefined;
  /** How long the command may run. */
  readonly timeoutMs?: number | undefined;
  /** The only chip to accept. */
  readonly soc?: Soc | undefined;
}

interface LoaderBase {
  /** For messages: `SPL + u-boot.img`. */
  readonly name: string;
  /** Of the files, one after the other; for a command, of its words and of the files that they name. */
  readonly sha256: string;
  /** The chips that it can be for. */
  readonly socs: readonly Soc[];
  /** `loadaddr` of its default environment, where that can be seen. */
  readonly loadAddress?: number | undefined;
}

export interface ImageLoader extends LoaderBase, SendOptions {
  readonly kind: 'image';
  readonly image: Exclude<BootImage, { kind: 'egon' }>;
  /** What its SPL loads, from either file. */
  readonly secondStage: SecondStage | undefined;
  readonly abilities: LoaderAbilities;
}

export interface CommandLoader extends LoaderBase {
  readonly kind: 'command';
  readonly command: readonly [string, ...string[]];
  readonly cwd: string;
  readonly timeoutMs: number;
}

export type Loader = ImageLoader | CommandLoader;

/** Refuses a loader that cannot be for `soc`, or whose options that chip's ROM does not have. */
export function checkLoaderFits(loader: Loader, soc: Soc): void {
  if (!loader.socs.some(({ id }) => id === soc.id)) {
    const shown = loader.kind === 'image' ? mismatchOf(loader.image, loader.secondStage, soc) : undefined;
    const names = loader.socs.map(({ name }) => name).join(', ');
    throw new InputError(
      'loader-wrong-chip',
      `${loader.name} is not for the ${soc.name}: ${shown ?? `${names} is expected`}`,
      {
        hint: `Use a loader that was built for this board.${shown && names ? ` This one suits: ${names}.` : ''}`,
        details: { soc: soc.id },
      },
    );
  }
  const canSkipDcd = soc.rom.protocol === 'sdp' && soc.rom.canSkipDcd;
  if (loader.kind === 'image' && loader.dcd === 'skip' && !canSkipDcd) {
    throw new InputError('loader-invalid', `the boot ROM of the ${soc.name} cannot skip a DCD`, {
      hint: 'Leave that option out. For a closed part, sign the loader for USB: see docs/chips.md.',
    });
  }
}
