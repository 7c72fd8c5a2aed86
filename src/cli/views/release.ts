/** Who signed a release, in words. */
import type { ReleaseMark } from '../../records/record.js';

export function signerText({ signer, trusted }: ReleaseMark): string {
  return signer === undefined ? 'none' : `${signer} (${trusted ? 'trusted' : 'not checked: no --trust'})`;
}
