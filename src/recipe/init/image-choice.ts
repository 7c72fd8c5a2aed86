/** Chooses among a build's images: first which image, then which of its packed forms. */
import path from 'node:path';
import { PACKED_ENDING } from '../../image/wrong-file.js';
import { byShortName } from './folder.js';
import type { PackedFile } from './survey.js';

/** The quickest to read first. */
const PACKINGS = [undefined, 'sparse', 'zstd', 'gzip', 'zip', 'xz', 'bzip2'];
/** Images that help to install or start the product, and are not it. */
const HELPER_IMAGE = /initramfs|initrd|mfgtool|recovery|rescue/i;
/** A form that is this much older than another was left by an earlier build. */
const ONE_BUILD_MS = 15 * 60_000;

/** The chosen file, and the names of the different images that were passed over. */
export interface Choice<File> {
  readonly file: File;
  readonly others: readonly string[];
}

function imageOf({ target }: PackedFile): string {
  return path.basename(target).replace(PACKED_ENDING, '');
}

function bestForm<File extends PackedFile>(forms: readonly File[]): File[] {
  const newestMs = Math.max(...forms.map(({ modifiedMs }) => modifiedMs));
  const slowness = ({ packing }: File): number => PACKINGS.indexOf(packing[0]);
  return forms
    .filter(({ modifiedMs }) => newestMs - modifiedMs < ONE_BUILD_MS)
    .sort((a, b) => slowness(a) - slowness(b) || byShortName(a, b))
    .slice(0, 1);
}

/** The newest image that a link points to, or else the newest. One that `prefer` likes goes before both. */
export function chooseImage<File extends PackedFile>(
  files: readonly File[],
  prefer: (file: File) => boolean = () => true,
): Choice<File> | undefined {
  const merit = (file: File): number[] =>
    [!HELPER_IMAGE.test(file.name), prefer(file), file.linked, file.modifiedMs].map(Number);
  const bestFirst = (a: File, b: File): number =>
    merit(b)
      .map((value, index) => value - (merit(a)[index] ?? 0))
      .find((difference) => difference !== 0) ?? byShortName(a, b);
  const [file, ...others] = [...new Set(files.map(imageOf))]
    .flatMap((image) => bestForm(files.filter((each) => imageOf(each) === image)))
    .sort(bestFirst);
  return file && { file, others: others.map(({ name }) => name) };
}
