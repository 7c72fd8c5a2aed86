/** Reads what tells one board from another, before anything is written to it. */
import { formatMac } from '../core/mac.js';
import type { Soc } from '../soc/soc.js';
import { readFuse } from './fuses.js';
import type { Memory } from './memory.js';
import { arg, RESULT_VARIABLE } from './shell.js';
import type { UBoot } from './uboot.js';

/** The chip's unique id as Linux shows it: upper-case hex, the most significant word first. */
export async function readChipId({ shell, client, quirks }: UBoot, soc: Soc | undefined): Promise<string | undefined> {
  const { addresses = [], bitsPerWord = 32 } = soc?.uniqueId ?? {};
  let id = '';
  for (const address of addresses) {
    const word = await shell?.number(`setexpr.l ${RESULT_VARIABLE} *${arg(address)}`);
    if (word === undefined) break;
    id = arg(word % 2 ** bitsPerWord).padStart(bitsPerWord / 4, '0') + id;
  }
  if (id.length < 16 && quirks.serialIsChipId) id = (await client.getvar('serialno')) ?? '';
  // Fuses that were never programmed are the same on every chip.
  return /^[\da-f]{16,32}$/i.test(id) && !/^(0+|f+)$/i.test(id) ? id.toUpperCase() : undefined;
}

/** The first MAC address in the chip's fuses, if it has one and this U-Boot can read it. */
export async function readFusedMac(
  { shell }: UBoot,
  memory: Memory,
  soc: Soc | undefined,
): Promise<string | undefined> {
  const words = soc?.macFuses[0];
  if (!words || !shell || memory.readBack === undefined) return undefined;
  const mac = Buffer.alloc(6);
  for (const { bank, word, octets } of words) {
    const value = await readFuse(shell, { bank, word }, memory.readBack);
    if (value === undefined) return undefined;
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32BE(value);
    for (const [index, octet] of octets.entries()) if (octet !== null) mac.writeUInt8(bytes.readUInt8(index), octet);
  }
  return mac.some((byte) => byte !== 0) ? formatMac(mac.readUIntBE(0, mac.length)) : undefined;
}
