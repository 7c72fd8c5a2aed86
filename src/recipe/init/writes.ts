/** Drafts a recipe's `partitions` and `write`: one whole-disk image, or a layout for the parts of one. */
import { hex, KiB, MiB, roundUp } from '../../core/bytes.js';
import { type ScanOptions, scanImage } from '../../image/extents/scan.js';
import { findBmap } from '../../image/source-file.js';
import type { Soc } from '../../soc/soc.js';
import { BOOTLOADER_WRITE } from '../../storage/plan/boot-headers.js';
import { type Boot0Place, placeInBoot0 } from './boot0.js';
import type { Draft } from './draft.js';
import type { Choice } from './image-choice.js';
import type { FoundLoader } from './loaders.js';
import type { DiskFile, FilesystemFile, PackedFile } from './survey.js';

const IN_LIST = '  ';
/** Where Buildroot's and meta-freescale's layouts for these chips start, clear of the loader and its environment. */
const FIRST_PARTITION_BYTES = 8 * MiB;
/** mxsboot makes u-boot.sd for a partition here. */
const MXS_PARTITION_START_BYTES = MiB;
/** The usual CONFIG_SYS_MMCSD_RAW_MODE_U_BOOT_SECTOR of i.MX6 and i.MX7 boards, 0x8a. */
const SECOND_STAGE_OFFSET = 69 * KiB;
const MAX_NAMED = 5;

/** What is to be written. */
export interface Contents {
  readonly disk: Choice<DiskFile> | undefined;
  readonly boot: Choice<FilesystemFile> | undefined;
  readonly root: Choice<FilesystemFile> | undefined;
  readonly loader: FoundLoader | undefined;
}

/** Where a boot loader's first file goes: at an offset, or in the partition that an mxs ROM looks for. */
export type LoaderPlace =
  { readonly area: 'user'; readonly offset: number } | Boot0Place | { readonly area: 'partition' };

/** A few names, and how many more there are. */
export function someOf(names: readonly string[]): string {
  const more = names.length - MAX_NAMED;
  return `${names.slice(0, MAX_NAMED).join(', ')}${more > 0 ? ` and ${more} more` : ''}`;
}

/** Undefined if the disk image brings its own loader, or if there is no place for this one. */
export function placeLoader({ disk, boot, root, loader }: Contents, socs: readonly Soc[]): LoaderPlace | undefined {
  const [soc] = socs;
  if (!loader || !soc || disk?.file.header) return undefined;
  if (loader.header.kind === 'mxs-sd') return disk ? undefined : { area: 'partition' };
  // Some files carry the padding before their header, which must not cover a partition table.
  const [user = -1] = soc.bootOffsets.user.map((offset) => offset - loader.header.offset);
  if (!disk && (user > 0 || (user === 0 && !boot && !root))) return { area: 'user', offset: user };
  return placeInBoot0(loader, socs);
}

function addStoredLoader(draft: Draft, { name, paths }: FoundLoader, place: LoaderPlace): void {
  const [first, second] = paths.map((file) => draft.pathOf(file));
  if (place.area === 'partition') {
    draft.note(`The stored boot loader is ${name}, in the partition of type 0x53.`, IN_LIST);
    draft.add(`  - { name: ${BOOTLOADER_WRITE}, image: ${first}, partition: ${BOOTLOADER_WRITE} }`);
    return;
  }
  const area = place.area === 'boot0' ? 'area: boot0, ' : '';
  draft.note(
    `The stored boot loader is ${name}, where the boot ROM looks in ${place.area === 'boot0' ? 'boot0' : 'the user area'}.`,
    IN_LIST,
  );
  if (place.area === 'boot0' && place.doubt) draft.check(place.doubt, IN_LIST);
  draft.add(`  - { name: ${BOOTLOADER_WRITE}, image: ${first}, ${area}offset: ${hex(place.offset)} }`);
  if (second === undefined) return;
  const offset = `${SECOND_STAGE_OFFSET / KiB}KiB`;
  draft.check(
    `Most SPLs look for U-Boot at ${offset}. Compare CONFIG_SYS_MMCSD_RAW_MODE_U_BOOT_SECTOR, times 512.`,
    IN_LIST,
  );
  draft.add(`  - { name: u-boot, image: ${second}, ${area}offset: ${offset} }`);
}

async function addImage(
  draft: Draft,
  name: string,
  what: string,
  { file, others }: Choice<PackedFile>,
  place: string,
): Promise<void> {
  const bmap = await findBmap(file.path);
  draft.note(`The ${what} is ${file.name}${bmap ? ', with a block map' : ''}.`, IN_LIST);
  if (others.length > 0) draft.check(`${file.name} was chosen over ${someOf(others)}.`, IN_LIST);
  draft.add(`  - name: ${name}`, `    image: ${draft.pathOf(file.path)}`);
  if (bmap) draft.add(`    bmap: ${draft.pathOf(bmap)}`);
  draft.add(`    ${place}`);
  if (!bmap) draft.add('    # unused: free-blocks # quicker: skips what ext2, ext3 and ext4 filesystems mark as free');
}

async function unpackedBytes(file: PackedFile, options: ScanOptions): Promise<number> {
  if (file.packing.length === 0) return file.sizeBytes;
  const image = await scanImage({ path: file.path }, options);
  await image.close();
  return image.sizeBytes;
}

async function addPartitions(
  draft: Draft,
  { boot, root, loader }: Contents,
  place: LoaderPlace | undefined,
  options: ScanOptions,
): Promise<void> {
  const mebibytes = (bytes: number): string => `${roundUp(bytes, MiB) / MiB}MiB`;
  let startBytes = Math.max(FIRST_PARTITION_BYTES, roundUp((loader?.sizeBytes ?? 0) + MiB, FIRST_PARTITION_BYTES));
  const entries: string[] = [];
  if (place?.area === 'partition') {
    const size = mebibytes(startBytes - MXS_PARTITION_START_BYTES);
    entries.push(
      `name: ${BOOTLOADER_WRITE}, start: ${mebibytes(MXS_PARTITION_START_BYTES)}, size: ${size}, type: mxs-boot`,
    );
  }
  for (const [name, part] of Object.entries({ boot, rootfs: root })) {
    if (!part) continue;
    const sizeBytes = roundUp(await unpackedBytes(part.file, options), MiB);
    const type = part === boot ? part.file.filesystem : 'linux';
    const flag = part === (boot ?? root) ? ', bootable: true' : '';
    entries.push(`name: ${name}, start: ${mebibytes(startBytes)}, size: ${mebibytes(sizeBytes)}, type: ${type}${flag}`);
    startBytes += sizeBytes;
  }
  if (entries.length === 0) return;
  draft.check(
    'There is no whole-disk image, so these partitions are made up, each just large enough. U-Boot and root= must agree with their order.',
  );
  if (root && !boot) draft.check('There is no boot filesystem, so the kernel must be inside the root filesystem.');
  draft.add('partitions:', '  table: mbr', '  entries:', ...entries.map((entry) => `    - { ${entry} }`), '');
}

/** Adds the sections. Only a compressed filesystem is read in full, for its size. */
export async function addWrites(
  draft: Draft,
  contents: Contents,
  place: LoaderPlace | undefined,
  options: ScanOptions,
): Promise<void> {
  const { disk, boot, root, loader } = contents;
  if (!disk) await addPartitions(draft, contents, place, options);
  draft.add('write:');
  if (loader && place) addStoredLoader(draft, loader, place);
  else if (!disk?.file.header) {
    draft.check(
      'No boot loader is stored, since none was found that could be. The board boots only if it has one.',
      IN_LIST,
    );
  }
  if (disk) {
    await addImage(draft, 'disk', `whole disk${disk.file.header ? ', boot loader included,' : ''}`, disk, 'offset: 0');
    if (disk.file.gpt) draft.add("    # gpt: relocate # moves the image's backup GPT to the end of the eMMC");
    return;
  }
  if (boot) await addImage(draft, 'boot', 'boot filesystem', boot, 'partition: boot');
  if (root) await addImage(draft, 'rootfs', 'root filesystem', root, 'partition: rootfs');
  draft.check(
    'A used board keeps its U-Boot environment. To clear it, take CONFIG_ENV_OFFSET and CONFIG_ENV_SIZE for the write named "environment".',
    IN_LIST,
  );
  draft.add('  # - { name: environment, fill: 0, offset: 768KiB, size: 8KiB }');
}
