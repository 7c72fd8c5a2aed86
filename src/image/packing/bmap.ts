/** Reads bmaptool's block maps, and holds an image to one (bmaptool, BmapCopy.py and BmapCreate.py). */
import { createHash } from 'node:crypto';
import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { hex, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError, messageOf } from '../../core/errors.js';
import type { ByteRange } from '../extents/scanned-image.js';
import { MAX_IMAGE_BYTES } from '../refusals.js';
import { CHUNK_BYTES, isZero, ZEROS } from './chunks.js';
import { type Segments, splitAt } from './segments.js';

const REMAKE = 'Make it again with "bmaptool create", or set "bmap: false" to write the whole image.';
const ALGORITHMS: readonly string[] = ['md5', 'sha1', 'sha224', 'sha256', 'sha384', 'sha512'];

interface MappedRange extends ByteRange {
  readonly checksum: string | undefined;
}

/** A block map that agrees with itself. */
export interface Bmap {
  readonly path: string;
  readonly version: string;
  readonly imageBytes: number;
  readonly algorithm: string;
  /** Sorted. The last stops at the end of the image. */
  readonly ranges: readonly MappedRange[];
  /** False before version 1.3 and with `--no-checksum`, when nothing can show that it is stale. */
  readonly checkable: boolean;
}

function invalid(place: string, reason: string): InputError {
  return new InputError('bmap-invalid', `${place}: ${reason}`, { hint: REMAKE });
}

function child(node: unknown, name: string): unknown {
  return typeof node === 'object' && node !== null ? (node as Record<string, unknown>)[name] : undefined;
}

/** The text of an element, or with `name` that of one of its children or attributes. */
function textOf(node: unknown, name?: string): string | undefined {
  const found = name === undefined ? node : child(node, name);
  const text = child(found, '#text') ?? found;
  return typeof text === 'string' ? text.trim() : undefined;
}

function parseXml(text: string, path: string): unknown {
  const verdict = XMLValidator.validate(text.trimStart());
  if (verdict !== true) throw invalid(`${path}:${verdict.err.line}`, `this is not a whole bmap (${verdict.err.msg})`);
  const options = { ignoreAttributes: false, attributeNamePrefix: '@', parseTagValue: false, processEntities: false };
  try {
    return child(new XMLParser(options).parse(text), 'bmap');
  } catch (cause) {
    throw invalid(path, `this is not a bmap (${messageOf(cause)})`);
  }
}

/** Parses and checks the decoded text of the bmap at `path`. */
export function parseBmap(text: string, path: string): Bmap {
  const root = parseXml(text, path);
  const version = textOf(root, '@version') ?? '';
  if (!/^[12]\.\d+$/.test(version)) throw invalid(path, 'this is not a bmap of version 1.x or 2.x');
  const count = (name: string): number => {
    const digits = textOf(root, name) ?? '';
    if (!/^\d{1,15}$/.test(digits)) throw invalid(path, `<${name}> is missing, or is not a number`);
    return Number(digits);
  };
  const namesAlgorithm = child(root, 'ChecksumType') !== undefined;
  const algorithm = namesAlgorithm ? (textOf(root, 'ChecksumType') ?? '').toLowerCase() : 'sha1';
  if (!ALGORITHMS.includes(algorithm)) throw invalid(path, `the checksum type "${algorithm}" is unknown`);
  const ownChecksum = textOf(root, namesAlgorithm ? 'BmapFileChecksum' : 'BmapFileSHA1');
  if (ownChecksum) {
    const blanked = text.replace(ownChecksum, '0'.repeat(ownChecksum.length));
    // A bmap whose line ends were converted afterwards has been decoded back; one made with CRLF has not.
    const sums = [blanked, blanked.replaceAll('\n', '\r\n')].map((form) =>
      createHash(algorithm).update(form).digest('hex'),
    );
    if (!sums.includes(ownChecksum.toLowerCase()))
      throw invalid(path, 'it fails its own checksum: it was edited or damaged');
  }

  const [imageBytes, blockBytes, blocks] = [count('ImageSize'), count('BlockSize'), count('BlocksCount')];
  if (blockBytes === 0 || blockBytes % SECTOR_BYTES !== 0) throw invalid(path, `its block size is ${blockBytes}`);
  if (imageBytes > MAX_IMAGE_BYTES || blocks !== Math.ceil(imageBytes / blockBytes)) {
    throw invalid(path, `${blocks} blocks of ${blockBytes} bytes cannot be an image of ${imageBytes} bytes`);
  }
  let nextBlock = 0;
  let mappedBlocks = 0;
  const ranges = [child(child(root, 'BlockMap'), 'Range') ?? []].flat().map((node): MappedRange => {
    const match = /^(\d+)(?:\s*-\s*(\d+))?$/.exec(textOf(node) ?? '');
    const [first, last] = [Number(match?.[1]), Number(match?.[2] ?? match?.[1])];
    if (!(nextBlock <= first && first <= last && last < blocks)) {
      throw invalid(path, `the range "${textOf(node)?.slice(0, 40) ?? ''}" is malformed, out of order or past the end`);
    }
    nextBlock = last + 1;
    mappedBlocks += nextBlock - first;
    const offset = first * blockBytes;
    const checksum = textOf(node, namesAlgorithm ? '@chksum' : '@sha1')?.toLowerCase();
    return { offset, length: Math.min(nextBlock * blockBytes, imageBytes) - offset, checksum };
  });
  if (mappedBlocks !== count('MappedBlocksCount'))
    throw invalid(path, 'its ranges do not add up to <MappedBlocksCount>');
  const checkable = Boolean(ownChecksum) && ranges.every(({ checksum }) => checksum);
  return { path, version, imageBytes, algorithm, ranges, checkable };
}

/**
 * Makes what the bmap does not map unused. Unmapped blocks were holes, so they must still be zeros: the checksums alone
 * would miss a boot loader that was put into the image afterwards.
 */
export async function* applyBmap(segments: Segments, bmap: Bmap, imagePath: string): Segments {
  const stale = (reason: string): InputError =>
    new InputError('bmap-stale', `${bmap.path} does not belong to ${imagePath} as it is now: ${reason}`, {
      hint: REMAKE,
    });
  let hash = createHash(bmap.algorithm);
  let end = 0;
  for await (const { segment, offset, range } of splitAt(segments, bmap.ranges)) {
    end = offset + segment.length;
    if (end > bmap.imageBytes) throw stale(`the image is larger than its ${bmap.imageBytes} bytes`);
    if (!range) {
      if (segment.kind === 'data' && !isZero(segment.bytes)) {
        throw stale(`it leaves out data at ${hex(offset + segment.bytes.findIndex((byte) => byte !== 0))}`);
      }
      yield { kind: 'unused', length: segment.length };
      continue;
    }
    if (segment.kind === 'data') hash.update(segment.bytes);
    else for (let left = segment.length; left > 0; left -= CHUNK_BYTES) hash.update(ZEROS.subarray(0, left));
    if (end === range.offset + range.length) {
      if (hash.digest('hex') !== range.checksum) throw stale(`bytes ${hex(range.offset)} to ${hex(end - 1)} differ`);
      hash = createHash(bmap.algorithm);
    }
    yield segment;
  }
  if (end < bmap.imageBytes) throw stale(`the image has ${end} bytes, not ${bmap.imageBytes}`);
}
