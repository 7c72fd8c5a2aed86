/** The link through `adb`. The agent supplies the exit statuses and clean output that an old adbd does not. */
import type { Clock } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import { runProgram } from '../core/program.js';
import type { AdbSpec, BoardLink } from './board-link.js';
import type { LinkLog } from './console-text.js';
import { loginRefused } from './errors.js';
import { ProgramLink, requireProgram } from './program-link.js';
import type { Argv } from './shell.js';

const NOMINAL_BYTES_PER_SECOND = 1_000_000;
/** The first listing also starts adb's server. */
const LISTING_MS = 20_000;

/** The serial number of the one device in a listing of `adb devices` that can be meant, once it is ready. */
export function chooseDevice(listing: string, wanted: string | undefined): string | undefined {
  const devices = listing.split(/[\r\n]+/).flatMap((line) => {
    const [serial = '', state] = line.split('\t');
    return state !== undefined && (wanted ?? serial) === serial ? [{ serial, state }] : [];
  });
  if (devices.length > 1) {
    throw new RunError('shell-ambiguous', `adb sees several devices: ${devices.map((d) => d.serial).join(', ')}`, {
      hint: "Unplug the others, or set shell.adb to a serial number that is this board's alone.",
    });
  }
  const [device] = devices;
  if (device && /^(?:unauthorized|no permissions)/.test(device.state)) {
    throw loginRefused(
      `adb may not use ${device.serial}: ${device.state}`,
      "Put this host's adb key in the board's image, and give this user access to the USB device with a udev rule.",
    );
  }
  return device?.state === 'device' ? device.serial : undefined;
}

/** Checks the program. The device is looked for by `connect`. */
export async function openAdbLink({ device, timeoutMs }: AdbSpec, clock: Clock): Promise<BoardLink> {
  await requireProgram(['adb', 'version'], "Install Android's platform tools (adb on Debian).");
  async function command(log: LinkLog, signal: AbortSignal | undefined): Promise<Argv | undefined> {
    const { stdout, stderr } = await runProgram(['adb', 'devices'], { timeoutMs: LISTING_MS, signal });
    signal?.throwIfAborted();
    log.add(Buffer.from(`${stderr}\n${stdout}\n`.trimStart()).toString('latin1'));
    const serial = chooseDevice(stdout, device);
    return serial === undefined ? undefined : ['adb', '-s', serial, 'shell', 'sh'];
  }
  const where = device === undefined ? 'adb' : `adb device ${device}`;
  const hint = "Check the USB cable, that the board's image starts adbd, and what `adb devices` lists.";
  return new ProgramLink({ where, timeoutMs, bytesPerSecond: NOMINAL_BYTES_PER_SECOND, hint, command }, clock);
}
