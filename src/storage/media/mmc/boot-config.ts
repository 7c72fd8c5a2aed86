/** Which part of an eMMC the ROM boots from, and how: EXT_CSD 179 and 177. */
import { RunError, UnitFailure } from '../../../core/errors.js';
import { AREAS, type Area, type Region } from '../../../image/extents/regions.js';
import { RESULT_VARIABLE } from '../../../uboot/shell.js';
import { unsuitable } from '../../../uboot/uboot.js';
import type { BootConfig } from '../../spec.js';
import type { StaleBootPolicy } from '../medium.js';
import type { Card } from './card.js';

/** BOOT_PARTITION_ENABLE, as `mmc partconf` takes it. */
export const BOOT_VALUES = { none: 0, boot0: 1, boot1: 2, user: 7 } as const;

interface Setting {
  readonly name: 'partconf' | 'bootbus';
  readonly values: readonly number[];
}

function settingsOf({ partconf, bootbus }: BootConfig): Setting[] {
  const settings: Setting[] = [];
  if (bootbus) settings.push({ name: 'bootbus', values: [bootbus.width, Number(bootbus.keep), bootbus.mode] });
  if (partconf) settings.push({ name: 'partconf', values: [Number(partconf.ack), BOOT_VALUES[partconf.boot]] });
  return settings;
}

/** The value of BOOT_PARTITION_ENABLE, if U-Boot can tell it (from 2021.07). */
async function enabledValue({ device: { mmc } }: Card): Promise<number | undefined> {
  return mmc?.shell.number(`mmc partconf ${mmc.device} ${RESULT_VARIABLE}`);
}

/** What a recipe's `partconf.boot` would say to keep the eMMC as it is, if U-Boot can tell. */
export async function storedBootSetting(card: Card): Promise<Area | 'none' | undefined> {
  const value = await enabledValue(card);
  return ([...AREAS, 'none'] as const).find((name) => BOOT_VALUES[name] === value);
}

/** The area that the ROM boots from once `config` is applied, or undefined if this U-Boot cannot tell. */
export async function bootArea(card: Card, config: BootConfig): Promise<Area | undefined> {
  const value = config.partconf ? BOOT_VALUES[config.partconf.boot] : await enabledValue(card);
  if (value === undefined) return undefined;
  return value === BOOT_VALUES.boot0 ? 'boot0' : value === BOOT_VALUES.boot1 ? 'boot1' : 'user';
}

async function canSet({ device: { mmc, hasRival }, uboot }: Card, { name }: Setting): Promise<boolean> {
  if (mmc) return mmc.shell.run(`mmc partconf ${mmc.device}`);
  return (await uboot.client.request(`oem ${name}`)).text === 'Expected command parameter' && !(await hasRival());
}

/** Refuses, before any write, a setting that cannot be made and a boot loader that another would hide. Resolves with what it could not check. */
export async function checkBootConfig(
  card: Card,
  config: BootConfig,
  bootSectors: readonly Region[],
  onStaleBootPartition: StaleBootPolicy,
  warn: (text: string) => void,
): Promise<string[]> {
  for (const setting of settingsOf(config)) {
    if (await canSet(card, setting)) continue;
    throw unsuitable(
      `this U-Boot cannot set "${setting.name}" on this device`,
      'It needs an eMMC, not an SD card, and a U-Boot with CONFIG_SUPPORT_EMMC_BOOT and CONFIG_FASTBOOT_UUU_SUPPORT.',
    );
  }
  const [written] = bootSectors;
  if (!written) return [];
  const enabled = await bootArea(card, config);
  if (enabled === undefined)
    return [`If this is an eMMC, it must boot from ${written.area}. This U-Boot cannot tell whether it does.`];
  if (bootSectors.some(({ area }) => area === enabled)) return [];
  const cure = `"storage.partconf: { boot: ${written.area} }"`;
  if (written.area !== 'user' || config.partconf) {
    warn(`the boot loader goes to ${written.area}, but the eMMC boots from ${enabled}; ${cure} would change that`);
    return [];
  }
  const stale = new RunError(
    'stale-boot-partition',
    `the eMMC boots from ${enabled}, so the ROM would run the old loader there, not the new one`,
    {
      hint: `Add ${cure} to the recipe, or write the boot loader with "area: ${enabled}".`,
    },
  );
  if (onStaleBootPartition === 'refuse') throw stale;
  warn(stale.message);
  return [];
}

export async function applyBootConfig(card: Card, config: BootConfig): Promise<void> {
  const { mmc } = card.device;
  for (const { name, values } of settingsOf(config)) {
    // The last argument of "mmc partconf" selects the user area behind U-Boot's back, so U-Boot must be there already.
    await mmc?.select('user');
    const line = `mmc ${name} ${mmc?.device} ${values.join(' ')}${name === 'partconf' ? ' 0' : ''}`;
    const done = mmc
      ? await mmc.shell.run(line)
      : (await card.uboot.client.request(`oem ${name}:${values.join(' ')}`)).ok;
    mmc?.otherCommandTouched();
    const readBack = name === 'partconf' ? await enabledValue(card) : undefined;
    if (done && (readBack === undefined || readBack === values[1])) continue;
    throw new UnitFailure('write-failed', `the eMMC did not take its "${name}" setting`, {
      hint: 'Its boot configuration may be write-protected. If other boards take it, replace the eMMC.',
    });
  }
}
