/** Writes files through the code that recipes use: probed, read back where U-Boot can, and with the boot header last. */
import { hex } from '../core/bytes.js';
import { readBootImage } from '../image/boot/boot-image.js';
import { findBootHeader } from '../image/boot/header.js';
import type { Area } from '../image/extents/regions.js';
import { mismatchOf } from '../rom/chip-match.js';
import { SOCS } from '../soc/chips.js';
import type { Soc } from '../soc/soc.js';
import { readBackAdvice } from '../storage/advice.js';
import type { Media } from '../storage/media/media.js';
import { planStorage } from '../storage/plan/plan.js';
import type { BootConfig, KeepSpec, VerifyMode, WriteSpec } from '../storage/spec.js';
import { Flash } from '../storage/write.js';
import { withSilentConsole } from '../uboot/console.js';
import { unsuitable } from '../uboot/uboot.js';
import type { Files } from './files.js';
import type { ScriptReporter } from './uuu/step.js';

export interface StoreOptions {
  readonly files: Files;
  readonly socs: readonly Soc[];
  readonly bootConfig?: BootConfig | undefined;
  readonly keep?: readonly KeepSpec[] | undefined;
  readonly verify?: VerifyMode | undefined;
  readonly reporter: ScriptReporter;
}

/** Resolves with whether every byte has been read back. */
export async function store(media: Media, writes: readonly WriteSpec[], options: StoreOptions): Promise<boolean> {
  const { files, socs, bootConfig = {}, keep = [], verify = 'auto', reporter } = options;
  const [{ content } = { content: undefined }] = writes;
  const { cacheDir, signal } = await files.optionsFor(content?.kind === 'image' ? content.path : '');
  const selected = writes.map(({ name }) => name);
  const spec = { device: {}, bootConfig, writes, keep };
  const plan = await planStorage(spec, { cacheDir, signal, selected, socs, sampleUnit: {} });
  try {
    return await withSilentConsole(media.uboot.shell, async () => {
      // The user has named the place, so a boot partition that hides it is worth a warning and no more.
      const flash = await Flash.prepare(media, plan, {
        socs,
        unit: {},
        verify,
        onStaleBootPartition: 'warn',
        reporter,
      });
      await flash.write();
      const verified = await flash.confirm();
      if (!verified && verify !== 'off') reporter.step(readBackAdvice(media));
      return verified;
    });
  } finally {
    await plan.close();
  }
}

/** Whether the device is an eMMC, or undefined if this U-Boot cannot tell. */
export async function hasBootPartitions({ card }: Media): Promise<boolean | undefined> {
  const bytes = await card.sizeOf('boot0', 1);
  return bytes === undefined ? undefined : bytes > 0;
}

/** Where a boot loader's file starts in `area`. Without `soc`, every chip that the file suits must agree on it. */
export function bootloaderOffset(bytes: Uint8Array, name: string, area: Area, soc: Soc | undefined): number {
  const image = readBootImage(bytes, name);
  const socs = (soc ? [soc] : SOCS).filter((each) => image && mismatchOf(image, undefined, each) === undefined);
  const places = socs.flatMap(({ bootOffsets }) => (area === 'user' ? bootOffsets.user : bootOffsets.bootPartition));
  const offsets = [...new Set(places)].map((place) => place - (findBootHeader(bytes)?.offset ?? 0));
  const [offset = -1] = offsets;
  // A file that brings its own padding would overwrite the partition table.
  if (offsets.length === 1 && offset >= (area === 'user' ? 1 : 0)) return offset;
  const choices = offsets.length > 1 ? `: it may be ${offsets.map((each) => hex(each)).join(' or ')}` : '';
  throw unsuitable(
    `this U-Boot has no place for ${name}, and the file does not show one${choices}`,
    'Nothing was written. Give the offset, with "flashline fastboot flash OFFSET FILE" or in a recipe.',
  );
}
