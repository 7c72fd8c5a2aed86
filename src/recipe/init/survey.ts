/** Sorts a build's files by what their first bytes say that they are. No image is read to its end. */
import { KiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { MAX_SIZE_BYTES } from '../../core/size.js';
import { be32 } from '../../image/boot/fields.js';
import { isDeviceTreeAt } from '../../image/boot/fit.js';
import { type BootHeader, findBootHeader } from '../../image/boot/header.js';
import { mxsPartitionOffset } from '../../image/boot/mxs.js';
import { LEGACY_MAGIC } from '../../image/boot/second-stage.js';
import type { ReadAt } from '../../image/extents/scanned-image.js';
import { filesystemIn } from '../../image/filesystems/filesystems.js';
import type { OpenFile } from '../../image/packing/chunks.js';
import { withUnpacked } from '../../image/packing/unpack.js';
import { SourceFile } from '../../image/source-file.js';
import { announcesGpt } from '../../image/tables/mbr.js';
import { tableOrDamage } from '../../image/tables/partition-table.js';
import { checkIsImage, isBmap } from '../../image/wrong-file.js';
import type { BuildFile } from './folder.js';

const HEAD_BYTES = 64 * KiB;

/** A file that may be compressed or sparse. */
export interface PackedFile extends BuildFile {
  /** From the outside in. Empty for a plain file. */
  readonly packing: readonly string[];
}

/** A whole-disk image. */
export interface DiskFile extends PackedFile {
  readonly gpt: boolean;
  /** The boot loader in it. */
  readonly header: BootHeader | undefined;
}

/** A filesystem image. */
export interface FilesystemFile extends PackedFile {
  /** `ext4`, `fat16`, `squashfs`. */
  readonly filesystem: string;
}

/** A file that a boot ROM may take. */
interface FirstStageFile extends BuildFile {
  readonly header: BootHeader;
}

/** What a folder holds. */
export interface Survey {
  readonly disks: DiskFile[];
  readonly filesystems: FilesystemFile[];
  readonly firstStages: FirstStageFile[];
  /** Legacy images and flattened trees: U-Boot for an SPL, but also kernels and device trees. */
  readonly loadables: BuildFile[];
  /** Files that could not be looked into, such as a Git LFS pointer. */
  readonly refused: { readonly file: BuildFile; readonly error: InputError }[];
}

function readHead(file: OpenFile): Promise<{ head: Buffer; packing: readonly string[] }> {
  return withUnpacked(file, async ({ packing, segments }) => {
    const head = Buffer.alloc(HEAD_BYTES);
    let offset = 0;
    for await (const segment of segments) {
      if (segment.kind === 'data') segment.bytes.copy(head, offset);
      offset += segment.length;
      if (offset >= HEAD_BYTES) break;
    }
    return { head, packing };
  });
}

async function classify(file: BuildFile, survey: Survey): Promise<void> {
  const { head, packing } = await SourceFile.with('the file', file.path, readHead);
  const read: ReadAt = async (offset, length) => Buffer.concat([head.subarray(offset, offset + length)], length);
  if (isBmap(head)) return;
  if (packing.length === 0) await checkIsImage({ path: file.path, read, sizeBytes: file.sizeBytes });
  const header = findBootHeader(head);
  // A table that goes on past the head looks damaged, and is a table all the same.
  if ((await tableOrDamage(read, MAX_SIZE_BYTES)) !== undefined) {
    const mxsOffset = mxsPartitionOffset(head);
    const stored: BootHeader | undefined = mxsOffset === undefined ? header : { kind: 'mxs-sd', offset: mxsOffset };
    survey.disks.push({ ...file, packing, gpt: announcesGpt(head), header: stored });
    return;
  }
  const filesystem = header ? undefined : await filesystemIn(read, MAX_SIZE_BYTES);
  if (filesystem) survey.filesystems.push({ ...file, packing, filesystem: filesystem.kind });
  else if (packing.length > 0) return;
  else if (header) survey.firstStages.push({ ...file, header });
  else if (be32(head, 0) === LEGACY_MAGIC || isDeviceTreeAt(head, 0)) survey.loadables.push(file);
}

/** Looks into each of `files`. */
export async function surveyFiles(files: readonly BuildFile[], signal: AbortSignal | undefined): Promise<Survey> {
  const survey: Survey = { disks: [], filesystems: [], firstStages: [], loadables: [], refused: [] };
  for (const file of files) {
    signal?.throwIfAborted();
    await classify(file, survey).catch((error: unknown) => {
      if (!(error instanceof InputError)) throw error;
      survey.refused.push({ file, error });
    });
  }
  return survey;
}
