/** Recognises what gets named in place of an image: its bmap, or what a failed download left behind. */
import { readdir } from 'node:fs/promises';
import { basename, dirname, extname } from 'node:path';
import { deflateRawSync } from 'node:zlib';
import { asBuffer, KiB } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import { encodingOf } from '../core/text-file.js';
import { findBootHeader } from './boot/header.js';
import { type ImageSource, type ScanOptions, scanImage } from './extents/scan.js';
import { type ReadAt, readerOf, type ScannedImage } from './extents/scanned-image.js';
import { filesystemIn } from './filesystems/filesystems.js';
import { isPacked, refuseLfsPointer } from './packing/sniff.js';
import { SourceFile } from './source-file.js';
import { tableOrDamage } from './tables/partition-table.js';

const HEAD_BYTES = 64 * KiB;
const TEXT_BYTES = 4 * KiB;
const RAW_HINT = 'To store these very bytes, set "raw: true" in a recipe.';

export const PACKED_ENDING = /(\.(gz|zstd?|xz|bz2|zip|sparse|simg))+$/i;
/** `.img` and `.bin` are not here: they promise nothing, and may rightly hold text. */
const FORMAT_ENDING = /\.(ext[234]|squashfs|erofs|f2fs|vfat|ubi|wic|sdcard)$/i;
const TEXT_ENDING = /\.(x?html?|xml|json|txt)$/i;

const MARKUP_PROLOGUE = /^(\s+|<\?xml[^>]*>|<!--.*?-->)*/s;
const WEB_PAGE = /^<(!doctype\s+html|html|head|body|title|meta|script|h1|a\s+href)[\s>=]/i;
/** How S3 and the object stores that imitate it refuse a request. */
const XML_ERROR = /^<Error[\s>].*<Code>/s;
const HTTP_HEADERS = /^HTTP\/[\d.]+ \d{3}\b/;
const HTTP_FAILURE =
  /not found|forbidden|unauthori[sz]ed|access denied|bad (request|gateway|credentials)|too many requests|internal server error|service unavailable|gateway time-?out/i;
const STATUS_LINE = new RegExp(`^(error:? )?([45]\\d\\d\\W+(page )?)?(${HTTP_FAILURE.source})\\W*$`, 'i');
const JSON_ERROR = /^\{\s*"errors?"\s*:\s*("[^"]|\[?\s*\{)/;
const JSON_MESSAGE = /^\{\s*"(message|detail|status|statusCode|code)"\s*:/;

function wrongFile(path: string, what: string, hint: string): InputError {
  return new InputError('image-wrong-file', `${path} ${what}`, { hint });
}

function failedDownload(path: string, what: string): InputError {
  return wrongFile(path, what, `Its download may have failed: fetch it again. ${RAW_HINT}`);
}

/** The start of a file as text, whether or not it is any. */
function textOf(head: Uint8Array): string {
  return new TextDecoder(encodingOf(head)).decode(head.subarray(0, TEXT_BYTES));
}

/** Whether a file that starts with `head` is a block map. */
export function isBmap(head: Uint8Array): boolean {
  return /^\s*<((\?xml|!--).*<)?bmap\s/s.test(textOf(head));
}

/** Tells the user to name the image that the bmap at `path` belongs to. */
export async function nameTheImage(path: string): Promise<string> {
  const stem = basename(path, extname(path));
  const isItsImage = (name: string): boolean =>
    name !== basename(path) && ['', '.img', '.wic'].some((ending) => name.replace(PACKED_ENDING, '') === stem + ending);
  const names = await readdir(dirname(path)).catch((): string[] => []);
  const image = names.includes(stem) ? stem : names.sort().find(isItsImage);
  return `Name the image itself${image ? `, ${image}` : ''}. A .bmap beside it is found and used.`;
}

/** Refuses text that a web server sends in place of the file that was asked for. */
export function refuseServerReply(path: string, text: string): void {
  const body = text.slice(0, TEXT_BYTES).replace(MARKUP_PROLOGUE, '').trimEnd();
  if (WEB_PAGE.test(body)) throw failedDownload(path, 'is a web page');
  if (HTTP_HEADERS.test(body)) throw failedDownload(path, 'starts with HTTP headers');
  const isJsonError = JSON_ERROR.test(body) || (JSON_MESSAGE.test(body) && HTTP_FAILURE.test(body));
  if (isJsonError || XML_ERROR.test(body) || STATUS_LINE.test(body)) {
    throw failedDownload(path, "is a web server's error message");
  }
}

async function holdsKnownImage(read: ReadAt, sizeBytes: number, head: Uint8Array): Promise<boolean> {
  return Boolean(
    findBootHeader(head) ?? (await tableOrDamage(read, sizeBytes)) ?? (await filesystemIn(read, sizeBytes)),
  );
}

/** Nothing tells an encrypted filesystem but a LUKS header, or that it cannot be compressed. */
function looksEncrypted(head: Buffer): boolean {
  return head.toString('latin1', 0, 4) === 'LUKS' || deflateRawSync(head).length >= head.length;
}

/** A file, or what is inside its packing. */
export interface Candidate {
  readonly path: string;
  readonly read: ReadAt;
  readonly sizeBytes: number;
  /** `read` gives the content without its packing, so an ending such as `.gz` has kept its promise. */
  readonly unpacked?: boolean;
}

/**
 * Rejects with `image-wrong-file` if this cannot be the image that was meant. Resolves with notes on what is only
 * doubtful. Content that we recognise passes under any name: browsers unpack a `.gz` and keep its name.
 */
export async function checkIsImage({ path, read, sizeBytes, unpacked }: Candidate): Promise<string[]> {
  const head = asBuffer(await read(0, Math.min(sizeBytes, HEAD_BYTES)));
  if (isPacked(head)) return [];
  refuseLfsPointer(head, path);
  if (isBmap(head)) throw wrongFile(path, 'is a block map, not an image', await nameTheImage(path));
  const name = unpacked ? basename(path).replace(PACKED_ENDING, '') : basename(path);
  const text = textOf(head);
  if (!TEXT_ENDING.test(name)) refuseServerReply(path, text);

  const packing = PACKED_ENDING.exec(name)?.[1];
  const ending = packing ?? FORMAT_ENDING.exec(name)?.[0];
  if (ending === undefined || (await holdsKnownImage(read, sizeBytes, head))) return [];
  const promise = `what "${ending}" in its name stands for`;
  const isText = !/[^\P{Cc}\s]/u.test(text);
  if (isText) throw failedDownload(path, `holds text, not ${promise}`);
  if (packing) throw failedDownload(path, `is not ${promise}`);
  return looksEncrypted(head) ? [] : [`the image does not look like ${promise}`];
}

/** Scans a file that was named as an image, and refuses it if it is none. With `raw`, it is checked as it is stored. */
export async function scanCheckedImage(source: ImageSource, options: ScanOptions): Promise<ScannedImage> {
  const { path, raw } = source;
  // Before the scan, which would blame a failed download on the bmap beside it.
  await SourceFile.with('the image', path, checkIsImage);
  const image = await scanImage(source, options);
  try {
    const doubts = await checkIsImage({ path, read: readerOf(image), sizeBytes: image.sizeBytes, unpacked: !raw });
    return { ...image, notes: [...doubts, ...image.notes] };
  } catch (error) {
    await image.close();
    throw error;
  }
}
