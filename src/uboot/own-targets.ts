/**
 * The fastboot targets that U-Boot places by itself, such as `rootfs` or NXP's `bootloader`. Their device and their
 * partition list are state that outlives a new table, so both are brought up to date before each use.
 */
import type { RunError } from '../core/errors.js';
import type { FastbootClient } from '../fastboot/client.js';
import { devicesByGetvar, flashNothing } from './mmc-device.js';
import { isBuiltForNand } from './nand-build.js';
import type { UBootShell } from './shell.js';
import { type UBoot, unsuitable } from './uboot.js';

/** No board has this MMC device. */
const ABSENT_DEVICE = 99;
/** NXP's targets that do not come from the partition table. */
const NXP_FIXED_TARGETS = ['all', 'bootloader', 'gpt'];
const MAINLINE_FIXED_TARGET = /^(gpt|mbr|mmc\d(boot\d)?|zimage.*|\d(\.\d)?:0)$/i;
const FIRST_MBR_PARTITION = /^(\d:1|mmcsd[a-z]1)$/;

/** Connections that have replaced the table of an NXP U-Boot that cannot be made to read it again. */
const withStaleList = new WeakSet<FastbootClient>();

/**
 * NXP's U-Boot reads its partition list only when the device changes, so this points it at no device and back. That
 * also shows which variable steers it: a board that booted from SD ignores `mmcdev`.
 */
async function reloadNxpList(shell: UBootShell, device: number | undefined): Promise<boolean> {
  for (const name of ['mmcdev', 'target_ubootdev']) {
    const wanted = device ?? /^\d+$/.exec((await shell.variable(name)) ?? '')?.[0] ?? '';
    await shell.run(`setenv ${name} ${ABSENT_DEVICE}`);
    const steers = (await shell.client.getvar('partition-size:all')) === undefined;
    await shell.run(`setenv ${name} ${wanted}`);
    if (steers) return true;
  }
  return false;
}

async function prepareNxp({ client, shell }: UBoot, target: string, device: number | undefined): Promise<void> {
  const isFromTable = !NXP_FIXED_TARGETS.includes(target);
  if (shell && (isFromTable || device !== undefined)) {
    const isOnMmc = !(await shell.variable('fastboot_dev'))?.startsWith('sata');
    if (!isOnMmc || (await reloadNxpList(shell, device))) return;
  }
  if (device !== undefined) {
    throw unsuitable(
      `this U-Boot cannot be made to look for "${target}" on mmc ${device}`,
      'Write at an offset, or load a U-Boot over USB instead of booting it from a card.',
    );
  }
  if (isFromTable && (shell || withStaleList.has(client))) {
    throw unsuitable(
      `this U-Boot may place "${target}" by a partition table that is gone`,
      'Write at an offset, or load a U-Boot with CONFIG_FASTBOOT_UUU_SUPPORT over USB.',
    );
  }
  if (!shell && (target === 'gpt' || target === 'all')) withStaleList.add(client);
}

/**
 * Once mainline has seen an MBR, it takes a GPT's protective MBR for the table: the GPT's names are unknown, and
 * partition 1 is the whole disk. `part set` makes it take any table for a GPT, until the device is next asked for by its
 * number. It then keeps to a GPT only if there is one.
 */
async function prepareMainline({ client, shell }: UBoot, target: string): Promise<void> {
  if (!shell || MAINLINE_FIXED_TARGET.test(target) || (await isBuiltForNand(client))) return;
  if (!FIRST_MBR_PARTITION.test(target) && (await client.getvar(`partition-size:${target}`)) !== undefined) return;
  for (const device of (await devicesByGetvar(client)) ?? []) {
    if (await shell.run(`part set mmc ${device} efi`)) await client.getvar(`partition-size:${device}:0`);
  }
}

/** Call this before flashing or erasing `target`. `device` is the one that NXP's targets must be on. */
export async function prepareOwnTarget(uboot: UBoot, target: string, device?: number): Promise<void> {
  if (uboot.quirks.targetsFollowVariables) await prepareNxp(uboot, target, device);
  if (uboot.quirks.remembersMbr) await prepareMainline(uboot, target);
}

/** Whether U-Boot's `target` is a NAND partition. On an old U-Boot this overwrites the download buffer. */
export async function isOnNand(uboot: UBoot, target: string): Promise<boolean> {
  const { client, shell, quirks } = uboot;
  if (quirks.nandProbe === 'nand-info')
    return !NXP_FIXED_TARGETS.includes(target) && (await shell?.run('nand info')) === true;
  // Only a build for MMC knows `gpt`.
  if (quirks.nandProbe === 'empty-flash')
    return /cannot find partition|NAND/.test((await flashNothing(uboot, 'gpt'))?.text ?? '');
  return isBuiltForNand(client);
}

/** The ROM finds a boot loader on NAND through a firmware configuration block (FCB), which fastboot does not write. */
export function loaderOnNand(partition: string): RunError {
  return unsuitable(
    `an i.MX boot loader that is written to the NAND partition "${partition}" cannot boot, since it gets no FCB`,
    `Leave this write out, and store the boot loader with U-Boot's "nandbcb" or with kobs-ng.`,
  );
}
