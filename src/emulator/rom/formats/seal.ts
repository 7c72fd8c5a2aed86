/**
 * The record that a sample loader carries in the sector of its header. The emulator runs no ARM code, so this is how
 * it tells damaged code from sound code, and how a sample says what its code would do. Real loaders have none.
 */
import { crc32 } from 'node:zlib';
import { SECTOR_BYTES } from '../../../core/bytes.js';
import { BadImage, type Source } from './source.js';

const MAGIC = 'FLSAMPLE';
const SEAL_BYTES = 32;
const SEAL_OFFSET = SECTOR_BYTES - SEAL_BYTES;
const FIELD = { length: 8, crc: 12, role: 16, gadget: 17 };
const ROLES = ['u-boot', 'plugin', 'spl-legacy', 'spl-fit', 'spl-container'] as const;
const GADGETS = ['sdpv', 'sdpu', 'none'] as const;

/** The USB gadget that an SPL starts: a recent one, one from before 2020.10, or none. */
export type SplGadget = (typeof GADGETS)[number];

/** What a sample's code stands for. An SPL's role names the second stage that it was built for. */
export interface Traits {
  readonly role: (typeof ROLES)[number];
  readonly gadget: SplGadget;
}

/** Seals all of `image` after its first sector, which loaders are allowed to patch. */
export function seal(image: Buffer, { role, gadget = 'none' }: Pick<Traits, 'role'> & Partial<Traits>): void {
  const record = image.subarray(SEAL_OFFSET, SECTOR_BYTES).fill(0);
  record.write(MAGIC);
  record.writeUInt32LE(image.length, FIELD.length);
  record.writeUInt32LE(crc32(image.subarray(SECTOR_BYTES)), FIELD.crc);
  record[FIELD.role] = ROLES.indexOf(role);
  record[FIELD.gadget] = GADGETS.indexOf(gadget);
}

/** The traits of a sample whose bytes are intact, or undefined for a real loader. */
export function checkSeal(image: Source): Traits | undefined {
  const record = image(SEAL_OFFSET, SEAL_BYTES);
  if (record.toString('latin1', 0, MAGIC.length) !== MAGIC) return undefined;
  const role = ROLES[record.readUInt8(FIELD.role)];
  const gadget = GADGETS[record.readUInt8(FIELD.gadget)];
  const body = image(SECTOR_BYTES, record.readUInt32LE(FIELD.length) - SECTOR_BYTES);
  if (!role || !gadget || crc32(body) !== record.readUInt32LE(FIELD.crc)) {
    throw new BadImage('the code behind the header is damaged or incomplete');
  }
  return { role, gadget };
}
