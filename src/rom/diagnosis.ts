/** Why a board did not start, in terms of its loader and not of USB. */
import { KiB } from '../core/bytes.js';
import { hasCode, RunError } from '../core/errors.js';
import type { RomProgram } from '../image/boot/ivt.js';
import type { Soc } from '../soc/soc.js';
import { isOnChip } from './chip-match.js';
import type { OnSent } from './load-progress.js';
import { describeHabStatus, HAB_REASON, type HabStatus } from './protocol/hab.js';
import type { SdpRegisters } from './protocol/sdp.js';

/** The DRAM of the board on `place` does not work after the loader's set-up, as `symptom` shows. */
export function wrongRam(place: string, symptom: string, cause?: unknown): RunError {
  return new RunError('loader-wrong-ram', `the DRAM of the board on ${place} does not work: ${symptom}`, {
    hint:
      'The loader is probably for another board or another type or size of RAM. Power-cycle the board, and use the ' +
      'build that is made for it. If other boards take this loader, the RAM of this one is faulty.',
    cause,
  });
}

/** Whether `error` is a board's failure to answer in time. */
export function isSilence(error: unknown): boolean {
  return hasCode(error, 'usb-timeout', 'uart-timeout');
}

/** What a board can take into its buffers before it first touches DRAM. */
const BUFFERED_BYTES = 4 * KiB;

interface DramWrite {
  readonly place: string;
  readonly symptom: string;
  readonly onSent: OnSent;
  /** Between which two counts of bytes sent the board first touches DRAM. By default, at once. */
  readonly firstTouch?: readonly [number, number];
}

/** A chip hangs as soon as it touches DRAM that does not work, so silence at that very point has a meaning. */
export async function writeToDram(
  { place, symptom, onSent, firstTouch: [earliest, latest] = [0, 0] }: DramWrite,
  write: (onSent: OnSent) => Promise<void>,
): Promise<void> {
  let sentBytes = 0;
  try {
    await write((bytes) => {
      sentBytes += bytes;
      onSent(bytes);
    });
  } catch (error) {
    const isAtStart = sentBytes >= earliest - BUFFERED_BYTES && sentBytes <= latest + BUFFERED_BYTES;
    // A UART cannot hold data back, so there the silence shows only at the end.
    const isSuspect = hasCode(error, 'uart-timeout') || (isAtStart && isSilence(error));
    throw isSuspect ? wrongRam(place, symptom, error) : error;
  }
}

function signingHint({ signed, dcd }: RomProgram): string {
  if (!signed)
    return 'This part is closed (secure boot) and the loader has no signature. Use one signed with its keys.';
  const keys = 'This part is closed (secure boot). Check that the loader is signed with the keys that are fused in it.';
  const forUsb =
    ' A loader with a DCD must be signed for USB, or be sent with its DCD skipped where the chip can do that: see ' +
    'docs/chips.md.';
  return dcd ? keys + forUsb : keys;
}

/** The ROM kept control after the jump. */
export function jumpRefused({ place, hab }: SdpRegisters, program: RomProgram, soc: Soc, status: HabStatus): RunError {
  const reason = describeHabStatus(status);
  const inDram = !isOnChip(soc, program.address);
  // The header was checked before it was sent, so the memory has lost it.
  if (inDram && status.reason === HAB_REASON.badIvt) return wrongRam(place, `after the download, ${reason}`);
  return new RunError('hab-refused', `the boot ROM on ${place} refused to start the loader: ${reason}`, {
    hint: hab === 'closed' ? signingHint(program) : 'Check that the loader was built for this chip.',
    details: { ...status },
  });
}

/** The first stage was started, and its USB device did not come. */
export function splMissing(port: string, timeoutMs: number): RunError {
  return new RunError('spl-missing', `the SPL on port ${port} did not appear on USB within ${timeoutMs / 1000} s`, {
    hint:
      'Build it with CONFIG_SPL_USB_GADGET and CONFIG_SPL_USB_SDP_SUPPORT. If it has them, read the serial console: ' +
      'an SPL for another board stops while it sets up the DRAM.',
  });
}

/** The board came back to its boot ROM in place of the loader's next stage. */
export function returnedToRom(loader: { readonly name: string }, port: string): RunError {
  return new RunError(
    'rom-returned',
    `the board on port ${port} fell back to its boot ROM after ${loader.name} was sent`,
    {
      hint:
        'The loader crashed, or the board lost power or was reset by its watchdog. Check that the loader is for this ' +
        'board, that it is signed if the part is closed, and that the board does not run on USB power alone.',
    },
  );
}
