/**
 * Takes a U-Boot from fastboot to `ums` and back. It has one USB gadget at a time, so `ums` cannot be run as a fastboot
 * command: fastboot must end, and something else must then give the command.
 */
import { sleep } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import { modeOf } from '../rom/mode.js';
import type { BoardConsole } from '../shell/console.js';
import { UBOOT_START_MS, type UBoot } from '../uboot/uboot.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { isTransientUsbError } from '../usb/errors.js';
import { isDisk, ScsiDisk } from '../usb/scsi-disk.js';
import { isSameDevice } from '../usb/watch.js';
import { isBoard } from './attached.js';
import type { UsbBoard } from './usb-board.js';

/** The boot command of docs/flashing-u-boot.config sets this variable, starts fastboot, and then runs it. */
const AFTER_FASTBOOT = 'after_fastboot';
/** A command after `fastboot` in a script. Ending fastboot would run it, and it may boot the board. */
const GOES_ON = new RegExp(`\\bfastboot [^;&|]*[;&|]+ *(?!fi\\b|run ${AFTER_FASTBOOT}$)[^ ;&|]`);
const CTRL_C = '\x03';
/** U-Boot drops keys while it shuts its gadget down. */
const PROMPT_MS = 500;
const REPLY_MS = 2000;
/** From one gadget to the other. `ums` takes about a second to notice an eject. */
const SWITCH_MS = 5000;
/** A run that is stopped still follows the board this long, so as not to leave it as a disk. */
const UNSTOPPABLE = new AbortController().signal;

export interface DiskRoute {
  /** Whether the board can be brought back to fastboot. If not, it stays a disk until it is reset. */
  readonly returns: boolean;
  /** Whether an eject ends `ums`. Otherwise only Ctrl-C on the console does. */
  readonly ejects: boolean;
  /** Ends fastboot, and has U-Boot show the disk of that name. */
  start(name: string): Promise<void>;
}

/** For a request after which the board leaves the bus, perhaps before it has answered. */
async function lastRequest({ client }: UBoot, command: string): Promise<void> {
  await client.request(command, REPLY_MS).catch((error: unknown) => {
    if (!isTransientUsbError(error)) throw error;
  });
}

/** No probe shows this, and a board that is wrongly expected back is lost to the run. So the version is used to refuse. */
function endsOnEject({ quirks, version }: UBoot): boolean {
  return !quirks.ignoresEject && (/U-Boot (\d{4}\.\d\d)/.exec(version)?.[1] ?? '') >= '2024.04';
}

export async function findDiskRoute(uboot: UBoot, console: BoardConsole | undefined): Promise<DiskRoute | undefined> {
  const { client, shell } = uboot;
  // Windows and macOS would mount the disk, and never give it to libusb.
  if (!shell || process.platform !== 'linux') return undefined;
  const bootcmd = (await shell.variable('bootcmd')) ?? '';
  const controller = /\bfastboot (?:usb )?(\d)\b/.exec(bootcmd)?.[1] ?? '0';
  const ejects = endsOnEject(uboot);
  const route = (start: DiskRoute['start']): DiskRoute => ({ ejects, returns: ejects || console !== undefined, start });
  const line = (name: string): string => `ums ${controller} ${name}; fastboot ${controller}\r`;

  if (await shell.variable(AFTER_FASTBOOT)) {
    return route(async (name) => {
      await client.demand(`${shell.prefix}setenv ${AFTER_FASTBOOT} 'ums ${controller} ${name}; run bootcmd'`);
      await lastRequest(uboot, 'continue');
    });
  }
  if (GOES_ON.test(bootcmd)) return undefined;
  if (console) {
    return route(async (name) => {
      await console.write(Buffer.from(CTRL_C));
      await sleep(client.clock, PROMPT_MS, client.signal);
      await console.write(Buffer.from(line(name)));
    });
  }
  // Its argument is taken as keys on the console.
  const recorded = await client.request('oem console');
  if (!recorded.ok && recorded.text !== 'Empty console') return undefined;
  return route((name) => lastRequest(uboot, `oem console:${CTRL_C}${line(name)}`));
}

export interface DiskVisit {
  readonly usb: UsbBoard;
  readonly bus: UsbBus;
  readonly route: DiskRoute;
  readonly console: BoardConsole | undefined;
  readonly signal: AbortSignal | undefined;
}

function lost(problem: string): RunError {
  return new RunError('board-lost', problem, {
    hint: 'Power-cycle the board, and run the command again. What was saved is not fetched again.',
  });
}

function isFastboot(device: UsbDevice): boolean {
  return modeOf(device) === 'fastboot';
}

/** Ends `ums`. Ctrl-C is typed only while the disk is there, since it would end fastboot too. */
async function leave({ usb, bus, route, console }: DiskVisit, device: UsbDevice, disk?: ScsiDisk): Promise<void> {
  const isListed = (): boolean => bus.list().some((each) => isSameDevice(each, device));
  if (route.ejects) await disk?.eject();
  await disk?.close();
  if (route.ejects && disk && console && isListed()) await usb.nextStage(SWITCH_MS, UNSTOPPABLE);
  if (isListed()) await console?.write(Buffer.from(CTRL_C)).catch(() => {});
}

/**
 * After `route.start`: runs `work` on the disk, and ends `ums` whatever happens. A U-Boot that has no such command
 * shows no disk, and is in fastboot again at once.
 */
export async function visitDisk(
  visit: DiskVisit,
  work: (disk: ScsiDisk) => Promise<void>,
): Promise<{ wasShown: boolean; fastboot?: UsbDevice | undefined }> {
  const { usb, bus, route, signal } = visit;
  const isNext = (each: UsbDevice): boolean => isDisk(each) || isBoard(each);
  const device =
    (await usb.nextStage(SWITCH_MS, UNSTOPPABLE, isNext)) ?? (await usb.nextStage(UBOOT_START_MS, signal, isNext));
  if (device && isFastboot(device)) return { wasShown: false, fastboot: device };
  if (!device || !isDisk(device)) throw lost('U-Boot left fastboot to show its storage as a disk, but none appeared');
  let disk: ScsiDisk | undefined;
  try {
    disk = await ScsiDisk.open(bus, device, signal);
    await work(disk);
  } catch (error) {
    throw isTransientUsbError(error) ? lost(`${error.message} while its storage was read`) : error;
  } finally {
    await leave(visit, device, disk);
  }
  return {
    wasShown: true,
    fastboot: route.returns ? await usb.nextStage(UBOOT_START_MS, signal, isFastboot) : undefined,
  };
}
