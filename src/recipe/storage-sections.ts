/** The sections of a recipe that say what goes where: `storage`, `partitions`, `write` and `keep`. */
import { z } from 'zod';
import { SECTOR_BYTES } from '../core/bytes.js';
import { AREAS } from '../image/extents/regions.js';
import { isFatPath } from '../image/filesystems/fat-names.js';
import { ACCESS_METHODS, MAX_MMC, TABLE_WRITE } from '../storage/spec.js';
import { choice, flag, integer, line, sectorSize, sha256, size, text, unitLine } from './fields.js';
import { toTemplate } from './variables.js';

const MAX_WRITES = 256;
const MAX_PARTITIONS = 128;

/** Names reach U-Boot's command line and `--only`, so they hold nothing that means anything to either. */
export const name = text.refine((value) => /^\w[\w.+-]{0,35}$/.test(value), {
  error: 'must be at most 36 letters, digits and "_", ".", "+" or "-", starting with a letter or digit',
});

const area = choice(AREAS).default('user').describe('The user area, or an eMMC boot partition.');

/** Reports the keys of `section` that are present although `reason` rules them out. */
function forbid<T extends object>(
  section: T,
  keys: readonly (keyof T & string)[],
  reason: string,
  context: z.RefinementCtx,
): void {
  for (const key of keys.filter((each) => section[each] !== undefined)) {
    context.addIssue({ code: 'custom', path: [key], message: reason });
  }
}

export function unique(items: readonly { readonly name: string }[], context: z.RefinementCtx): void {
  items.forEach((item, index) => {
    if (items.findIndex((other) => other.name.toLowerCase() === item.name.toLowerCase()) === index) return;
    context.addIssue({ code: 'custom', path: [index, 'name'], message: `"${item.name}" is used twice` });
  });
}

export const storageSection = z
  .strictObject({
    mmc: integer(0, MAX_MMC).optional().describe("U-Boot's device number. Needed where the board has more than one."),
    access: choice(ACCESS_METHODS).optional().describe('How to write at an offset. Found by probing unless given.'),
    buffer: integer(0, 2 ** 40)
      .optional()
      .describe("U-Boot's CONFIG_FASTBOOT_BUF_ADDR, where probing does not find it."),
    size: sectorSize.optional().describe('The size of the user area, for a U-Boot that cannot tell it.'),
    erase: flag.optional().describe('false writes zeros instead of erasing.'),
    compare: flag.optional().describe('false writes everything, even what the board seems to hold already.'),
    compress: flag.optional().describe('false never sends compressed pieces.'),
    lastPass: choice(['sample', 'full'])
      .optional()
      .describe('full reads everything a second time after the last write.'),
    partconf: z
      .strictObject({
        boot: choice([...AREAS, 'none']).describe('The area that the eMMC offers to the boot ROM.'),
        ack: flag
          .default(false)
          .describe("Whether it sends a boot acknowledge. This must agree with the chip's fuses."),
      })
      .optional()
      .describe("The eMMC's boot partition setting, as U-Boot's mmc partconf makes it."),
    bootbus: z
      .strictObject({
        width: integer(1, 8)
          .refine((bits) => [1, 4, 8].includes(bits), 'must be 1, 4 or 8')
          .describe('In bits.'),
        keep: flag.default(false).describe('Keep these settings after booting.'),
        mode: choice(['sdr', 'high-speed', 'ddr']).default('sdr'),
      })
      .optional()
      .describe("The eMMC's bus while booting, as U-Boot's mmc bootbus sets it."),
  })
  .describe('The device to write.');

const attributes = text.transform((value, context) => {
  if (/^(0x[\da-f]{1,16}|[1-9]\d{0,18}|0)$/i.test(value)) return BigInt(value);
  context.addIssue({ code: 'custom', message: 'must be a 64-bit number, such as 0x4' });
  return z.NEVER;
});

const partition = z.strictObject({
  name: name.describe('What writes call it. A GPT stores it too.'),
  start: sectorSize.optional().describe('Default: the next MiB boundary after the partition before it.'),
  size: z
    .preprocess(
      (value) => (typeof value === 'string' && /^rest$/i.test(value) ? undefined : value),
      sectorSize.optional(),
    )
    .describe('"rest", or no size, makes the last partition of a GPT fill the disk.'),
  type: line.optional().describe('linux (the default), fat32, fat16, swap, efi, mxs-boot..., an MBR number or a GUID.'),
  bootable: flag.optional().describe("The MBR's boot flag, or the GPT's legacy boot attribute."),
  logical: flag.optional().describe('MBR: put it in the extended partition.'),
  guid: line.optional().describe("GPT: the partition's own GUID."),
  attributes: attributes.optional().describe('GPT: the attribute bits.'),
});

export const partitionsSection = z
  .strictObject({
    table: choice(['mbr', 'gpt']),
    diskId: integer(0, 0xffffffff).optional().describe('MBR: the disk id, the first half of each PARTUUID.'),
    guid: line.optional().describe("GPT: the disk's GUID."),
    entriesOffset: sectorSize
      .optional()
      .describe('GPT: where its entries go. By default they move clear of a boot loader.'),
    entries: z.array(partition).min(1, 'is empty').max(MAX_PARTITIONS).superRefine(unique),
  })
  .superRefine((section, context) => {
    const isMbr = section.table === 'mbr';
    const reason = `has no meaning with "table: ${section.table}"`;
    forbid(section, isMbr ? ['guid', 'entriesOffset'] : ['diskId'], reason, context);
    section.entries.forEach((entry, index) => {
      const refuse = (key: string, message: string): void =>
        context.addIssue({ code: 'custom', path: ['entries', index, key], message });
      for (const key of isMbr ? (['guid', 'attributes'] as const) : (['logical'] as const)) {
        if (entry[key] !== undefined) refuse(key, reason);
      }
      if (entry.size === undefined && (isMbr || index < section.entries.length - 1)) {
        refuse('size', 'is needed: only the last partition of a GPT can fill the disk');
      }
    });
  })
  .describe(`The partition table, which counts as the write named "${TABLE_WRITE}".`);

const environment = z
  .strictObject({
    from: line.optional().describe("A file of name=value lines. It replaces all of U-Boot's defaults, bootcmd too."),
    set: z
      .record(z.string(), z.union([z.string(), z.number(), z.boolean()], { error: 'must be text' }).transform(String))
      .default({})
      .describe(`Variables to add or replace. They may use \${unit.serial} and \${unit.mac}.`),
    redundant: sectorSize.optional().describe('The offset of the second copy, for a U-Boot that keeps two.'),
  })
  .transform(({ from, ...rest }, context) => {
    if (from !== undefined) return { from, ...rest };
    const message =
      'needs "from": a stored environment replaces all of U-Boot\'s defaults, bootcmd too. "make u-boot-initial-env" writes them to a file';
    context.addIssue({ code: 'custom', message });
    return z.NEVER;
  });

const write = z
  .strictObject({
    name: name.describe('For --only and --skip, and in messages. -b selects "bootloader".'),
    image: unitLine
      .optional()
      .describe(
        `A raw, sparse or compressed image. With \${unit.serial} or its kin in the path, each unit has its own.`,
      ),
    fill: integer(0, 0xff).optional().describe('A byte to repeat.'),
    environment: environment.optional().describe('A U-Boot environment to build.'),
    sha256: sha256.optional().describe("Refuse the image, or the environment's file, unless it has this hash."),
    offset: sectorSize.optional().describe('Where it starts: in the area, or within the partition.'),
    partition: name.optional().describe("One of the recipe's partitions, or else one that the board knows."),
    path: line
      .refine(
        isFatPath,
        'must be a path from the root, such as /certs/device.pem, in ASCII and without < > : " \\ | ? *',
      )
      .optional()
      .describe("Store the image as this file in the partition's FAT filesystem."),
    area,
    size: size
      .refine((bytes) => bytes > 0, 'must be more than 0')
      .optional()
      .describe('The length of a fill or environment; the most that an image may take.'),
    overlay: flag.optional().describe('This write may overlap earlier ones, and wins.'),
    raw: flag.optional().describe("Store the file's bytes as they are, even if it is compressed."),
    bmap: z
      .union([z.literal(false), line], { error: 'must be a path, or false' })
      .optional()
      .describe('The block map. Default: the one beside the image. false uses none.'),
    unused: choice(['free-blocks']).optional().describe('Skip what ext2, ext3 and ext4 filesystems mark as free.'),
    gpt: choice(['relocate']).optional().describe("Move a whole-disk image's backup GPT to the end of the eMMC."),
    erase: flag.optional().describe("Erase the board's partition first, as NAND needs."),
  })
  .superRefine((each, context) => {
    const refuse = (message: string): void => context.addIssue({ code: 'custom', message });
    if ([each.image, each.fill, each.environment].filter((content) => content !== undefined).length !== 1) {
      refuse('needs exactly one of "image", "fill" and "environment"');
    }
    if (each.offset === undefined && each.partition === undefined) refuse('needs an "offset" or a "partition"');
    if (each.image === undefined)
      forbid(each, ['raw', 'bmap', 'unused', 'gpt', 'path'], 'goes only with "image"', context);
    if (each.path !== undefined)
      forbid(each, ['offset', 'overlay', 'erase', 'bmap', 'unused'], 'cannot go with "path"', context);
    if (toTemplate(each.image ?? '').length > 1) {
      forbid(each, ['sha256', 'bmap', 'unused', 'gpt'], 'cannot go with an image that differs by unit', context);
      if (each.overlay && each.size === undefined && each.partition === undefined)
        refuse('needs a "size", so that its place is known to a run that leaves it out');
    }
    if (each.fill !== undefined) forbid(each, ['sha256'], 'cannot go with "fill", which has no file', context);
    if (each.size === undefined && (each.environment || (each.fill !== undefined && each.partition === undefined))) {
      refuse('needs a "size"');
    }
    if (each.partition === undefined) forbid(each, ['erase', 'path'], 'goes only with "partition"', context);
    else if (each.area !== 'user') refuse('cannot have a "partition" in a boot area');
    if (each.offset !== 0 || each.area !== 'user' || each.partition !== undefined) {
      forbid(each, ['gpt'], 'goes only with a whole-disk image, at offset 0', context);
    }
    if (each.name.toLowerCase() === TABLE_WRITE)
      refuse(`cannot be named "${TABLE_WRITE}", which is the partition table's name`);
  });

export const writeSection = z
  .array(write)
  .max(MAX_WRITES)
  .superRefine(unique)
  .superRefine((writes, context) => {
    const files = writes.map((each) => each.path && `${each.partition}:${each.path.toUpperCase()}`);
    const index = files.findIndex((file, at) => file && files.indexOf(file) < at);
    if (index >= 0) context.addIssue({ code: 'custom', path: [index, 'path'], message: 'is written twice' });
  })
  .describe('What to write. Nothing else is touched.');

const kept = z.preprocess(
  (value) => (typeof value === 'string' || typeof value === 'number' ? { partition: value } : value),
  z
    .strictObject({
      name: line.optional().describe('What it is, for the reader.'),
      partition: name
        .optional()
        .describe('A partition of the recipe, of its disk image (by number for an MBR), or of the board.'),
      offset: sectorSize.optional(),
      size: sectorSize.refine((bytes) => bytes >= SECTOR_BYTES, 'must be more than 0').optional(),
      area,
    })
    .superRefine((each, context) => {
      if (each.partition !== undefined) forbid(each, ['offset', 'size'], 'cannot go with "partition"', context);
      else if (each.offset === undefined || each.size === undefined) {
        context.addIssue({ code: 'custom', message: 'needs a "partition", or an "offset" and a "size"' });
      }
    }),
);

export const keepSection = z
  .array(kept)
  .max(MAX_WRITES)
  .describe('What no write or erase may touch, such as calibration data.');
