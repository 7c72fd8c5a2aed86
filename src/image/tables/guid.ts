/** GUIDs as a GPT stores them, and the partition types that have names (UEFI, and the Discoverable Partitions list). */
import { createHash } from 'node:crypto';
import { suggest } from '../../core/suggest.js';
import { badLayout, nameOfType } from './partitions.js';

export const GUID_BYTES = 16;
const GUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const BASIC_DATA = 'ebd0a0a2-b9e5-4433-87c0-68b6b72699c7';

const TYPES: ReadonlyMap<string, string> = new Map([
  ['linux', '0fc63daf-8483-4772-8e79-3d69d8477de4'],
  ['efi', 'c12a7328-f81f-11d2-ba4b-00a0c93ec93b'],
  ...['basic-data', 'fat', 'vfat', 'fat32', 'fat16', 'ntfs', 'exfat'].map((name) => [name, BASIC_DATA] as const),
  ['swap', '0657fd6d-a4ab-43c4-84e5-0933c84b4f4f'],
  ['home', '933ac7e1-2eb4-4f13-b844-0e14e2aef915'],
  ['lvm', 'e6d6d379-f507-44c2-a23c-238f2a3df928'],
  ['raid', 'a19d880f-05fc-4d3b-a006-743f0f84911e'],
  ['raw', '8da63339-0007-60c0-c436-083ac8230908'],
  ['root-arm', '69dad710-2ce4-4e3c-b16c-21a1d49abed3'],
  ['root-arm64', 'b921b045-1df0-41c3-af44-4c6f280d3fae'],
  ['xbootldr', 'bc13c2ff-59e6-4262-a352-b275fd6f7172'],
  ['u-boot-env', '3de21764-95bd-54bd-a5c3-4abe786f38a8'],
]);

/** The type GUID for a name or a GUID. */
export function gptType(type: string): string {
  const text = type.toLowerCase();
  const guid = GUID.test(text) ? text : TYPES.get(text);
  if (guid) return guid;
  throw badLayout(`"${type}" is not a GPT partition type`, `${suggest(text, [...TYPES.keys()])} Or write its GUID.`);
}

/** The name of a type, or else its GUID. */
export function gptTypeName(guid: string): string {
  return nameOfType(TYPES, guid) ?? guid;
}

/** The first three fields are stored little-endian. */
function swapFields(guid: Buffer): Buffer {
  guid.subarray(0, 4).swap32();
  guid.subarray(4, 8).swap16();
  return guid;
}

function withDashes(bytes: Buffer): string {
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** The stored form. All zeros is refused, since it marks an unused entry. */
export function encodeGuid(guid: string): Buffer {
  if (!GUID.test(guid) || !/[^0-]/.test(guid)) {
    throw badLayout(`"${guid}" is not a usable GUID`, 'Write it like 01234567-89ab-4cde-8f01-23456789abcd.');
  }
  return swapFields(Buffer.from(guid.replaceAll('-', ''), 'hex'));
}

/** The GUID stored at `at`, in lower case. */
export function decodeGuid(bytes: Uint8Array, at: number): string {
  return withDashes(swapFields(Buffer.from(bytes.subarray(at, at + GUID_BYTES))));
}

/** A GUID of the random kind that is always the same for the same `seed`. */
export function derivedGuid(seed: string): string {
  const bytes = createHash('sha256').update(seed).digest().subarray(0, GUID_BYTES);
  bytes[6] = (bytes.readUInt8(6) & 0x0f) | 0x40;
  bytes[8] = (bytes.readUInt8(8) & 0x3f) | 0x80;
  return withDashes(bytes);
}
