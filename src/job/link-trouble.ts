/** The one list of errors after which a board is approached afresh. */
import { codeOf, type RunError } from '../core/errors.js';
import { isTransientUsbError } from '../usb/errors.js';

const OUT_OF_STEP = ['rom-protocol', 'rom-returned', 'fastboot-protocol'];

export function isLinkTrouble(error: unknown): error is RunError {
  return isTransientUsbError(error) || OUT_OF_STEP.includes(codeOf(error) ?? '');
}
