/** Reads what tells one board from another, before anything is written to it. */
import type { Soc } from '../../soc/soc.js';
import type { Region } from '../spec.js';
import type { Medium } from './medium.js';
import { arg, RESULT_VARIABLE, type UBoot } from './uboot.js';

/** The chip's unique id as Linux shows it: upper-case hex, the most significant word first. */
export async function readChipId({ shell, client, family }: UBoot, soc: Soc | undefined): Promise<string | undefined> {
  const { addresses = [], bitsPerWord = 32 } = soc?.uniqueId ?? {};
  let id = '';
  for (const address of addresses) {
    const word = await shell?.number(`setexpr.l ${RESULT_VARIABLE} *${arg(address)}`);
    if (word === undefined) break;
    id = arg(word % 2 ** bitsPerWord).padStart(bitsPerWord / 4, '0') + id;
  }
  if (id.length < 16 && family === 'nxp') id = (await client.getvar('serialno')) ?? '';
  // Fuses that were never programmed are the same on every chip.
  return /^[\da-f]{16,32}$/i.test(id) && !/^(0+|f+)$/i.test(id) ? id.toUpperCase() : undefined;
}

/** A serial number and MAC address that the board already has. */
export interface KnownIdentity {
  readonly serial: string | undefined;
  readonly mac: string | undefined;
}

/**
 * A flashing U-Boot reads no stored environment, so the two variables are imported from `stored`, where the recipe
 * puts one. That changes U-Boot's RAM only, and happens only if the environment's CRC is right.
 */
export async function readKnownIdentity(medium: Medium, stored: Region | undefined): Promise<KnownIdentity> {
  const { shell, client, family } = medium.uboot;
  const { readBack } = medium.memory;
  if (
    shell &&
    stored &&
    readBack !== undefined &&
    stored.length <= medium.staging.pieceBytes &&
    (await medium.fetch(stored))
  ) {
    await shell.run(`env import -c ${arg(readBack)} ${arg(stored.length)} serial# ethaddr`);
  }
  // NXP's `serialno` is the chip id.
  const serial = family === 'nxp' ? await shell?.variable('serial#') : await client.getvar('serialno');
  return { serial: serial || undefined, mac: (await shell?.variable('ethaddr')) || undefined };
}
