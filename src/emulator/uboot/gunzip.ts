/** One gzip member, inflated as U-Boot does (lib/gunzip.c): the trailer is the caller's business. */
import { constants, crc32, inflateRawSync } from 'node:zlib';
import { GiB, MiB } from '../../core/bytes.js';

export interface Inflated {
  /** Shared: never change it. */
  readonly data: Buffer;
  readonly crc: number;
}

const FLAG = { headerCrc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 };
const DEFLATE = 8;
const FIXED_HEADER_BYTES = 10;
const TRAILER_BYTES = 8;
const RECENT_BYTES = 128 * MiB;

/** The boards of a fixture all get the same pieces at nearly the same time, and one core cannot inflate for them all. */
const recent: { readonly input: Buffer; readonly output: Inflated }[] = [];

function headerBytes(member: Buffer): number | undefined {
  const [, , method, flags = 0] = member;
  if (member.length < FIXED_HEADER_BYTES + 2 || method !== DEFLATE || flags & FLAG.reserved) return undefined;
  let at = FIXED_HEADER_BYTES + (flags & FLAG.extra ? 2 + member.readUInt16LE(FIXED_HEADER_BYTES) : 0);
  if (flags & FLAG.name) at = member.indexOf(0, at) + 1 || member.length;
  if (flags & FLAG.comment) at = member.indexOf(0, at) + 1 || member.length;
  if (flags & FLAG.headerCrc) at += 2;
  return at < member.length ? at : undefined;
}

/** The CRC and the length that the last bytes of `member` claim. */
export function trailerOf(member: Buffer): { crc: number; bytes: number } {
  const at = member.length - TRAILER_BYTES;
  return at < 0 ? { crc: 0, bytes: 0 } : { crc: member.readUInt32LE(at), bytes: member.readUInt32LE(at + 4) };
}

/** Undefined if it is not gzip, is damaged, or gives more than `maxBytes`. */
export function gunzip(member: Buffer, maxBytes = GiB): Inflated | undefined {
  const start = headerBytes(member);
  if (start === undefined) return undefined;
  const chunkSize = Math.max(Math.min(trailerOf(member).bytes, 16 * MiB) + 1, constants.Z_DEFAULT_CHUNK);
  try {
    const data = inflateRawSync(member.subarray(start), { chunkSize, maxOutputLength: Math.min(maxBytes, GiB) });
    return { data, crc: crc32(data) };
  } catch {
    return undefined;
  }
}

/** As `gunzip`, but remembers the last few members. */
export function gunzipShared(member: Buffer): Inflated | undefined {
  const known = recent.find(({ input }) => input.length === member.length && input.equals(member));
  if (known) return known.output;
  const output = gunzip(member);
  if (output) recent.push({ input: Buffer.from(member), output });
  const heldBytes = (): number =>
    recent.reduce((sum, each) => sum + Math.max(each.input.length + each.output.data.length, MiB), 0);
  while (heldBytes() > RECENT_BYTES) recent.shift();
  return output;
}
