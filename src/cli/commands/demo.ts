/** `flashline demo`: the whole way on an emulated board, with images that it makes up. */
import { randomBytes } from 'node:crypto';
import { truncate, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { MiB } from '../../core/bytes.js';
import { FAULTS, parseFault } from '../../emulator/faults.js';
import { sampleLoader } from '../../emulator/sample-loaders.js';
import { loadRecipe } from '../../recipe/load.js';
import type { CliContext } from '../context.js';
import { faultOption } from '../options/shared.js';
import { runEmulated } from '../run/emulated.js';
import { planWithProgress } from '../run/planning.js';

const RECIPE = fileURLToPath(new URL('../../../images/demo/recipe.yaml', import.meta.url));
const ROOTFS_BYTES = 60 * MiB;
/** A lost board either returns at once or not at all. */
const WAIT_MS = 5000;

const HELP = `
Examples:
  flashline demo
  flashline demo --fault silent:channel=3
  flashline demo --fault stuck-bit
  flashline demo --fault power-cut

Faults: ${Object.keys(FAULTS).join(', ')}.`;

/** Like a small root filesystem: some data that is already packed, some that compresses, and free space. */
async function makeImages(dir: string): Promise<void> {
  const rootfs = path.join(dir, 'rootfs.img');
  await writeFile(path.join(dir, 'u-boot.imx'), sampleLoader('imx6q'));
  await writeFile(rootfs, [randomBytes(8 * MiB), Buffer.alloc(12 * MiB, 'flashline demo\n')]);
  await truncate(rootfs, ROOTFS_BYTES);
}

export function define(command: Command, context: CliContext): void {
  command
    .description('Flashes, verifies, boots and audio-tests an emulated i.MX6 board.')
    .addOption(faultOption())
    .addHelpText('after', HELP)
    .action(async ({ fault }: { fault?: string[] }) => {
      fault?.forEach(parseFault);
      const dir = context.scratchFolder('demo');
      await makeImages(dir);
      const recipe = await loadRecipe(RECIPE, { IMAGES: dir });
      const plan = await planWithProgress(recipe, { cacheDir: path.join(dir, 'cache') }, context);
      context.print('An emulated i.MX6Q with a blank eMMC and a 4-channel loopback plug. Its timings are modelled.\n');
      await runEmulated(plan, { fault, timing: true, wait: WAIT_MS }, context);
    });
}
