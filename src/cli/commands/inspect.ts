/** `flashline inspect`: says what a file is, and what flashing it would send. */
import { type Command, Option } from 'commander';
import { describeFile } from '../../image/describe-file.js';
import type { ImageSource } from '../../image/extents/scan.js';
import type { CliContext } from '../context.js';
import { showFile } from '../views/inspect.js';

const EXAMPLES = `
Examples:
  flashline inspect core-image.wic.zst
  flashline inspect rootfs.ext4 --unused free-blocks
  flashline inspect u-boot-dtb.imx
  flashline --json inspect uboot-env.bin`;

/** Defines the command. */
export function define(command: Command, context: CliContext): void {
  command
    .description(
      'Says what a file is: a disk or filesystem image in any packing, a bmap, a U-Boot environment or a boot loader. ' +
        'It reads the whole file, and refuses one that could not be flashed.',
    )
    .argument('<file>', 'the file to look at')
    .option('--bmap <file>', 'use this bmap, not the one beside the image')
    .option('--no-bmap', 'use no bmap')
    .addOption(new Option('--unused <what>', 'also leave out what ext2/3/4 marks as free').choices(['free-blocks']))
    .option('--raw', 'take the bytes as they are, even if they look compressed')
    .addHelpText('after', EXAMPLES)
    .action(async (path: string, options: Omit<ImageSource, 'path'>) => {
      const { cacheDir, signal } = context;
      const description = await describeFile({ ...options, path }, { cacheDir, signal });
      context.result({ path, ...description }, () => showFile(path, description));
    });
}
