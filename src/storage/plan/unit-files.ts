/** Reads the images that differ from unit to unit. They may be secret, so they stay in memory, and never meet the cache. */
import path from 'node:path';
import { MiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { printable } from '../../core/printable.js';
import { readSmallFile } from '../../core/text-file.js';
import { scanBytes } from '../../image/extents/scan-bytes.js';
import { readerOf } from '../../image/extents/scanned-image.js';
import { isPacked } from '../../image/packing/sniff.js';
import { emptyImage } from '../../image/refusals.js';
import { checkIsImage } from '../../image/wrong-file.js';
import { fillTemplate, UNIT_FOLDER, type UnitImageContent, type UnitValues } from '../spec.js';
import { examineImage, located, type Source } from './sources.js';

const MAX_FILE_BYTES = 64 * MiB;

/** A value stands for a part of one name. A serial number starts with a letter or digit, but may have slashes. */
function fileOf({ template, dir }: UnitImageContent, unit: UnitValues): string {
  const used = template.flatMap((part) =>
    typeof part === 'string' || part.unit === UNIT_FOLDER ? [] : unit[part.unit],
  );
  const escaping = used.find((value = '') => /[/\\]/.test(value));
  if (escaping === undefined) return path.resolve(dir, fillTemplate(template, unit));
  throw new InputError('unit-value-unsafe', `"${printable(escaping)}" cannot be part of a file's name`, {
    hint: `It could name a file in another folder. Check the label, or use \${unit.serialNumber} in the path.`,
  });
}

async function open(write: Source, content: UnitImageContent, unit: UnitValues): Promise<Source> {
  const file = fileOf(content, unit);
  const bytes = await readSmallFile("this unit's file", file, MAX_FILE_BYTES);
  if (bytes.length === 0) throw emptyImage(file);
  if (isPacked(bytes) && !content.raw && write.fatPath === undefined) {
    throw new InputError('image-unsupported', `${file} is packed, and a unit's own file is not unpacked`, {
      hint: 'Unpack it first. To store these very bytes, set "raw: true".',
    });
  }
  const image = { ...(await scanBytes(bytes)), isPrivate: true };
  if (!content.raw) await checkIsImage({ path: file, read: readerOf(image), sizeBytes: image.sizeBytes });
  return { ...write, content: await examineImage(write, { kind: 'image', path: file, raw: content.raw }, image) };
}

/** The write with this unit's file in place of its template. Any other write is returned as it is. */
export async function openUnitFile(write: Source, unit: UnitValues): Promise<Source> {
  if (write.content.kind !== 'unit-image') return write;
  return open(write, write.content, unit).catch((error: unknown) => Promise.reject(located(write.origin, error)));
}
