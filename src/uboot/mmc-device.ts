/** Finds the eMMC or SD card, and the names by which fastboot reaches it. Nothing here writes. */
import { SECTOR_BYTES } from '../core/bytes.js';
import { RunError } from '../core/errors.js';
import type { FastbootClient, Reply } from '../fastboot/client.js';
import { AREAS, type Area } from '../image/extents/regions.js';
import { MmcCommands } from './mmc.js';
import { isBuiltForNand } from './nand-build.js';
import type { UBoot } from './uboot.js';

const USUAL_DEVICES = [0, 1, 2, 3];

export interface Device {
  /** Absent where U-Boot offers no choice: it writes to the device that it was built for. */
  readonly number?: number;
  readonly mmc?: MmcCommands | undefined;
  /** The fastboot target that is a whole area and decodes sparse images. */
  sparseTarget(area: Area): string | undefined;
  /** Whether U-Boot shows another MMC device. Bare names and `oem` commands go to the one that it was built for. */
  hasRival(): Promise<boolean>;
}

export function storageMissing(what: string, hint: string): RunError {
  return new RunError('storage-missing', `U-Boot finds no eMMC or SD card${what}`, { hint });
}

/** Mainline's name for a whole area. Without its `:0` it would mean the first partition. */
function wholeArea(device: number, area: Area): string {
  return area === 'user' ? `${device}:0` : `${device}.${AREAS.indexOf(area)}:0`;
}

/** Asks mainline without choosing the device. Undefined if it is too old to say, or built for NAND. */
async function isPresentByGetvar(client: FastbootClient, device: number): Promise<boolean | undefined> {
  if (await isBuiltForNand(client)) return undefined;
  const reply = await client.request(`getvar:partition-size:${wholeArea(device, 'user')}`);
  return reply.ok || (reply.text === 'no such device' ? false : undefined);
}

/** Whether the device is there, or undefined if this U-Boot cannot be asked. */
async function isPresent({ client, shell, quirks }: UBoot, device: number): Promise<boolean | undefined> {
  if (shell) return new MmcCommands(shell, device).select('user');
  return quirks.namesDevices ? isPresentByGetvar(client, device) : undefined;
}

async function listDevices(ask: (device: number) => Promise<boolean | undefined>): Promise<number[] | undefined> {
  const found: number[] = [];
  for (const device of USUAL_DEVICES) {
    const isThere = await ask(device);
    if (isThere === undefined) return undefined;
    if (isThere) found.push(device);
  }
  return found;
}

function presentDevices(uboot: UBoot): Promise<number[] | undefined> {
  return listDevices((device) => isPresent(uboot, device));
}

/** Mainline's devices, found without changing the one that `mmc dev` has chosen. */
export function devicesByGetvar(client: FastbootClient): Promise<number[] | undefined> {
  return listDevices((device) => isPresentByGetvar(client, device));
}

async function chooseNumber(
  uboot: UBoot,
  wanted: number | undefined,
  needed: boolean,
  list: () => Promise<number[] | undefined>,
): Promise<number | undefined> {
  const present = wanted === undefined ? false : await isPresent(uboot, wanted);
  if (present !== false) return present ? wanted : undefined;
  const found = await list();
  if (!found) return undefined;
  if (wanted === undefined && found.length === 1) return found[0];
  if (!needed && wanted === undefined) return undefined;
  const choose = `Set "storage.mmc" in the recipe, or pass --mmc. U-Boot has mmc ${found.join(' and ')}.`;
  if (wanted === undefined && found.length > 1) {
    throw new RunError('storage-ambiguous', 'the board has more than one eMMC or SD card', { hint: choose });
  }
  throw storageMissing(
    wanted === undefined ? '' : ` as mmc ${wanted}`,
    found.length > 0
      ? choose
      : "Insert the card. For an eMMC, check its supply and soldering, and that the loader is this board's.",
  );
}

/** `wanted` is U-Boot's device number. Without it, the board must have only one device, if one is `needed`. */
export async function findDevice(uboot: UBoot, wanted: number | undefined, needed: boolean): Promise<Device> {
  const { client, shell, quirks } = uboot;
  // Listing restarts every card, so it is done once.
  let listed: Promise<number[] | undefined> | undefined;
  const list = (): Promise<number[] | undefined> => (listed ??= presentDevices(uboot));
  const number = await chooseNumber(uboot, wanted, needed, list);
  const mmc = shell && number !== undefined ? new MmcCommands(shell, number) : undefined;
  const hasRival = async (): Promise<boolean> => {
    if (!listed) mmc?.otherCommandTouched();
    const others = ((await list()) ?? []).filter((device) => device !== number);
    return others.length > (number === undefined ? 1 : 0);
  };
  if (number === undefined) return { sparseTarget: () => undefined, hasRival };
  if (shell && quirks.targetsFollowVariables) {
    // NXP's own targets follow these variables only on some boots: see own-targets.ts.
    for (const line of ['setenv fastboot_dev mmc', `setenv mmcdev ${number}`]) await shell.run(line);
    await mmc?.select('user');
  }
  const named = quirks.namesDevices && (await isPresentByGetvar(client, number)) === true;
  return { number, mmc, hasRival, sparseTarget: (area) => (named ? wholeArea(number, area) : undefined) };
}

/**
 * An old U-Boot's answer to flashing `target`. The refused download zeroes the stored length, so nothing is written.
 * Later U-Boots keep the length, and are not asked.
 */
export async function flashNothing({ client, quirks }: UBoot, target: string): Promise<Reply | undefined> {
  if (!quirks.flashesNothing) return undefined;
  // A sparse image or a GPT that was left in the buffer would be written whatever the length.
  await client.download(Buffer.alloc(2 * SECTOR_BYTES));
  if ((await client.request('download:00000000')).text !== 'data invalid size') return undefined;
  const reply = await client.request(`flash:${target}`);
  if (reply.text === 'invalid mmc device')
    throw storageMissing('', "Check the eMMC's supply and soldering, or insert the card.");
  return reply;
}

/** Whether an old U-Boot accepts `target`. */
export async function flashesNothingTo(uboot: UBoot, target: string): Promise<boolean> {
  return (await flashNothing(uboot, target))?.ok === true;
}
