/** Says which U-Boot options would do better than what probing found. */
import type { Media } from './media/media.js';

/** Why this U-Boot cannot read back, and what would let it. */
export function readBackAdvice({ uboot, memory }: Media): string {
  if (!uboot.shell)
    return 'To read back, load a U-Boot from 2021.04 or later with CONFIG_FASTBOOT_UUU_SUPPORT and CONFIG_CRC32_VERIFY.';
  if (!memory.checker) return 'To read back, build U-Boot with CONFIG_CMD_CRC32 and CONFIG_CRC32_VERIFY.';
  return 'To read back a partition that is given by name, build U-Boot with CONFIG_CMD_PART, or define it in the recipe.';
}

export function adviceFor(media: Media, canReadBack: boolean): string[] {
  const { uboot, memory } = media;
  const advice = canReadBack ? [] : [readBackAdvice(media)];
  if (!uboot.shell || !memory.checker) return advice;
  if (memory.checker.name === 'cmp') advice.push('CONFIG_CRC32_VERIFY would save sending everything twice.');
  if (memory.download === undefined) {
    advice.push(
      'The download buffer was not found. Set "storage.buffer" to CONFIG_FASTBOOT_BUF_ADDR for faster writes.',
    );
  } else if (memory.inflate === undefined && !memory.staging.meter.methods.has('gzwrite')) {
    advice.push('CONFIG_CMD_UNZIP would allow sending compressed pieces.');
  }
  return advice;
}
