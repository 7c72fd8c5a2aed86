/** What a U-Boot can do, as far as the strings in its code show. Only probing a running one is proof. */

import { asBuffer } from '../../core/bytes.js';
import { defaultEnvironment, startsFastbootByItself } from './default-environment.js';
import type { SecondStage } from './second-stage.js';

/** Null stands for "cannot tell". */
export interface LoaderAbilities {
  /** Fastboot over USB. */
  readonly fastboot: boolean | null;
  /** Whether its default environment starts fastboot. Null also where it does so under a condition. */
  readonly startsFastboot: boolean | null;
  /** Whether its fastboot runs U-Boot commands, by `UCmd` or `oem run`. */
  readonly commands: boolean | null;
  /** The commands that it has for checking what was written. */
  readonly checks: readonly string[] | null;
  /** `unzip`. */
  readonly inflate: boolean | null;
  readonly ums: boolean | null;
}

const UNKNOWN: LoaderAbilities = {
  fastboot: null,
  startsFastboot: null,
  commands: null,
  checks: null,
  inflate: null,
  ums: null,
};

/** From common/command.c and cmd/help.c. No SPL has them, and a banner would not do: headers quote it. */
const COMMAND_LINE_STRINGS = ["Unknown command '%s' - try 'help'\n", 'print command description/usage\0'];

type Has = (text: string) => boolean;

function fastbootOf(has: Has): boolean | null {
  if (has('usb_dnl_fastboot')) return true;
  // Its variables without the gadget's name: a fastboot for the network, or an old one of a vendor's own.
  return has('download-size') || has('downloadsize') ? null : false;
}

function commandsOf(has: Has): boolean | null {
  if (!has('UCmd') && !has('oem run')) return false;
  // The handler's own complaint, from drivers/fastboot/fb_command.c.
  if (has('missing command')) return true;
  // Later mainline versions name every command, and give this reply to those that were left out.
  return has('Unsupported command') ? false : null;
}

/** By each command's one-line help, which is built in even without CONFIG_SYS_LONGHELP. */
function checksOf(has: Has): string[] {
  const hasHash = has('compute hash message digest');
  // `hash -v` prints the same complaint as `crc32 -v`.
  const verifies = has('-v address count crc') || (has(' ** ERROR **') && !hasHash);
  const crc = verifies ? 'crc32 -v' : 'crc32';
  return [has('checksum calculation') && crc, hasHash && 'hash', has('memory compare') && 'cmp'].filter(
    (name) => name !== false,
  );
}

function startsFastbootOf(code: Uint8Array): boolean | null {
  if (startsFastbootByItself(code)) return true;
  const environment = defaultEnvironment(code);
  // NXP's builds run `bootcmd_mfg` in place of `bootcmd` when they were loaded over USB.
  return !environment || [...environment.values()].some((value) => /\bfastboot\b/.test(value)) ? null : false;
}

/** The abilities of the U-Boot in `secondStage`, or in `firstStage` if there is no other. */
export function abilitiesOf(firstStage: Uint8Array, secondStage: SecondStage | undefined): LoaderAbilities {
  const code = asBuffer(secondStage?.bytes ?? firstStage);
  const has: Has = (text) => code.includes(text);
  // LZ4 and LZO leave some strings whole and break others, so the header is asked first.
  if (secondStage?.compressed || !COMMAND_LINE_STRINGS.every(has)) return UNKNOWN;
  const fastboot = fastbootOf(has);
  return {
    fastboot,
    startsFastboot: fastboot === false ? false : startsFastbootOf(code),
    commands: fastboot === false ? false : commandsOf(has),
    checks: checksOf(has),
    inflate: has('unzip a memory region'),
    ums: has('usb_dnl_ums'),
  };
}

/** Whether these bytes are a readable SPL that was built without its USB device (drivers/usb/gadget/f_sdp.c). */
export function isSplWithoutUsb(firstStage: Uint8Array): boolean {
  const code = asBuffer(firstStage);
  return code.includes('Trying to boot from') && !code.includes('usb_dnl_sdp') && !code.includes('SDP: ');
}
