/** The file that keeps one scan: the bytes of its extents, its index as JSON, then the index's length and CRC. */
import { writeSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { MiB } from '../../core/bytes.js';
import { fileReader, type ScanIndex } from './extent-reader.js';

const FOOTER_BYTES = 8;
const MAX_INDEX_BYTES = 256 * MiB;

/** A function that adds bytes to the file from `start` on, and returns where it put them. */
export function appender(fd: number, start = 0): (bytes: Buffer) => number {
  let end = start;
  return (bytes) => {
    const at = end;
    for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done, bytes.length - done, at + done);
    end += bytes.length;
    return at;
  };
}

/** Completes an entry. The CRC covers its name too, so it is of no use under another. */
export async function writeIndex(handle: FileHandle, name: string, index: ScanIndex): Promise<void> {
  const json = Buffer.from(JSON.stringify(index));
  const footer = Buffer.alloc(FOOTER_BYTES);
  footer.writeUInt32LE(json.length, 0);
  footer.writeUInt32LE(crc32(json, crc32(name)), 4);
  appender(handle.fd, (await handle.stat()).size)(Buffer.concat([json, footer]));
}

/** The index of an entry, or undefined if that is incomplete or damaged. */
export async function readIndex(handle: FileHandle, name: string): Promise<ScanIndex | undefined> {
  const footerAt = (await handle.stat()).size - FOOTER_BYTES;
  if (footerAt < 0) return undefined;
  const read = fileReader(handle.fd);
  const footer = Buffer.alloc(FOOTER_BYTES);
  await read(footer, footerAt);
  const length = footer.readUInt32LE(0);
  if (length === 0 || length > Math.min(footerAt, MAX_INDEX_BYTES)) return undefined;
  const json = Buffer.alloc(length);
  await read(json, footerAt - length);
  return crc32(json, crc32(name)) === footer.readUInt32LE(4) ? (JSON.parse(json.toString()) as ScanIndex) : undefined;
}
