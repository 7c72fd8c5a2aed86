/** U-Boot's environment: the built-in one, and the stored form (env/common.c). */
import { crc32 } from 'node:zlib';
import type { UBootFeatures } from './features.js';
import type { Hardware } from './hardware.js';

/** `name=value` entries. A name with no value is one to delete, and maps to ''. */
export function parseEntries(data: Buffer, separator: '\0' | '\n'): Map<string, string> {
  const text = data.toString('latin1');
  const end = text.indexOf(separator === '\0' ? '\0\0' : '\0');
  const entries = new Map<string, string>();
  for (const entry of (end < 0 ? text : text.slice(0, end)).split(separator)) {
    const [, name, value = ''] = /^[ \t]*([^#= \t][^=]*)(?:=(.*))?$/s.exec(entry) ?? [];
    if (name !== undefined) entries.set(name, value);
  }
  return entries;
}

/** The variables of a stored environment, single or redundant, if its CRC is right. */
export function parseStored(image: Buffer): Map<string, string> | undefined {
  const start = [4, 5].find((at) => image.length > at && crc32(image.subarray(at)) === image.readUInt32LE(0));
  return start === undefined ? undefined : parseEntries(image.subarray(start), '\0');
}

/** How the build starts fastboot. */
export function fastbootScript({ dialect, afterFastboot }: UBootFeatures): string {
  const fastboot = dialect === 'mainline' ? 'fastboot usb 0' : 'fastboot 0';
  return afterFastboot ? `setenv after_fastboot true; ${fastboot}; run after_fastboot` : fastboot;
}

export function builtInEnvironment({ chip, emmc }: Hardware, features: UBootFeatures): Map<string, string> {
  const fastboot = fastbootScript(features);
  const [kernel, boot] = chip.bits === 64 ? ['Image', 'booti'] : ['zImage', 'bootz'];
  const otherSlot = emmc.mmc === 1 ? 0 : 1;
  const [emmcDev, sdDev] = emmc.type === 'emmc' ? [emmc.mmc, otherSlot] : [otherSlot, emmc.mmc];
  return new Map(
    Object.entries({
      arch: 'arm',
      baudrate: '115200',
      board: `${chip.id}-emulated`,
      bootcmd: features.autostart ? fastboot : `load mmc ${emmc.mmc}:1 \${loadaddr} ${kernel}; ${boot} \${loadaddr}`,
      bootdelay: features.autostart ? '-2' : '3',
      loadaddr: `0x${(features.loadAddress ?? chip.loadAddress).toString(16)}`,
      ...(features.dialect === 'nxp' && { emmc_dev: `${emmcDev}`, sd_dev: `${sdDev}`, mmcdev: `${sdDev}` }),
      ...features.environment,
    }),
  );
}
