/** Notices a run that replaces the whole disk and leaves the board with nothing to boot. */
import type { WriteSpec } from '../spec.js';
import { BOOTLOADER_WRITE } from './boot-headers.js';
import type { Source } from './sources.js';

/** A warning, not a refusal: the board may have its boot loader in boot0 or in serial flash already. */
export function missingLoaderWarnings(sources: readonly Source[], recipeWrites: readonly WriteSpec[]): string[] {
  const disk = sources.find(({ content }) => content.kind === 'image' && content.table);
  const storesLoader = sources.some(
    ({ name, content }) => name === BOOTLOADER_WRITE || (content.kind === 'image' && content.loader),
  );
  // With --only, the recipe's boot loader stays on the board if it lies outside the disk image.
  const leavesLoader = recipeWrites.some(({ name, overlay }) => name === BOOTLOADER_WRITE && !overlay);
  if (!disk || storesLoader || leavesLoader) return [];
  return [
    `this run stores no boot loader, since "${disk.name}" holds none: a blank board will not boot. Add a write for one, or use --loader with --store-loader`,
  ];
}
