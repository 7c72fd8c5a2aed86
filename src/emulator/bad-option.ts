/** How the emulator refuses what it is asked to be: a chip, a fault, a rate or a size. */
import { InputError } from '../core/errors.js';

export function badOption(message: string, hint: string): InputError {
  return new InputError('emulator-option', message, { hint });
}
