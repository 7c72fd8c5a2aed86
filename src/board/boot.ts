/** Takes a board out of U-Boot and to its shell. */
import { childController } from '../core/abort.js';
import { sleep } from '../core/clock.js';
import { hasCode, InputError, RunError } from '../core/errors.js';
import { modeOf } from '../rom/mode.js';
import type { BoardLink } from '../shell/link.js';
import type { Shell } from '../shell/shell.js';
import type { UBootShell } from '../uboot/shell.js';
import { MAX_DIRECT_COMMAND, type UBoot } from '../uboot/uboot.js';
import type { UsbDevice } from '../usb/bus.js';
import { isUsbError } from '../usb/errors.js';
import type { UsbBoard } from './usb-board.js';

export interface BootMethod {
  readonly via: 'reset' | 'command' | 'fixture' | 'operator';
  readonly command?: string | undefined;
}

/** Who can change a board's boot mode. */
export interface BootSwitches {
  /** For `boot.via: fixture`: sets the boot mode to the stored loader and cycles the power. */
  readonly fixtureBoot?: ((signal: AbortSignal | undefined) => Promise<void>) | undefined;
  /** For `boot.via: operator`: shows the request, and resolves once the operator has confirmed it. */
  readonly askOperator?: ((request: string, signal: AbortSignal | undefined) => Promise<void>) | undefined;
}

/** Where a command cannot be deferred, U-Boot answers only when it ends, and this one is not meant to. */
const NO_RETURN_MS = 3000;
/** A board that is booting does not answer. */
const DISARM_MS = 500;
/** The device list can lag behind a change of boot mode. */
const SETTLE_MS = 500;
const OPERATOR_REQUEST = 'Set the boot switches to normal boot, and cycle the power.';

/** Refuses, before USB is touched, a way of booting that this caller does not offer. */
export function checkBootSwitches({ via }: BootMethod, { fixtureBoot, askOperator }: BootSwitches): void {
  const unavailable = (needed: string, cure: string): InputError =>
    new InputError('boot-unavailable', `"boot.via: ${via}" needs ${needed}`, { hint: `${cure}, or pass --skip boot.` });
  if (via === 'fixture' && !fixtureBoot) {
    throw unavailable("a slot's boot-mode and power commands", 'Run "flashline station" with a station file');
  }
  if (via === 'operator' && !askOperator) throw unavailable('somebody to ask', 'Run it in a terminal');
}

/** Refuses, before any write, a way of booting that this U-Boot does not offer. */
export function checkBootCommand({ command }: BootMethod, { shell, client }: UBoot): void {
  if (command === undefined) return;
  if (shell && bootLines(command, shell).every((line) => line.length <= client.transport.maxCommandBytes)) return;
  throw new RunError('uboot-unsuitable', `this U-Boot cannot be sent the command "${command}"`, {
    hint: shell
      ? 'Over UDP a command has at most 64 bytes.'
      : 'Load one with CONFIG_FASTBOOT_UUU_SUPPORT, or choose another "boot.via".',
  });
}

/** Whether the board goes through its boot ROM, and so through the boot loader that was stored. */
export function runsStoredLoader({ command }: BootMethod): boolean {
  return command === undefined || /(^|[;&])\s*(bmode\s+\S+|reset)\s*;?\s*$/.test(command);
}

function bootLines(command: string, { prefix, client }: UBootShell): string[] {
  if (prefix !== 'UCmd:' || !client.transport.runsDeferredCommands) return [prefix + command];
  if (command.length <= MAX_DIRECT_COMMAND) return [`ACmd:${command}`];
  return [`UCmd:setenv flashline_boot '${command}'`, 'ACmd:run flashline_boot'];
}

async function leaveFastboot({ command }: BootMethod, { client, shell }: UBoot): Promise<void> {
  const lines = command === undefined || !shell ? ['reboot'] : bootLines(command, shell);
  try {
    for (const line of lines) await client.demand(line, NO_RETURN_MS);
    // If the command fails and returns, it must not run again under the next program's downloads.
    if (lines.at(-1)?.startsWith('ACmd:')) await client.disarm(DISARM_MS);
  } catch (error) {
    // A board can be gone before its answer is read. Whether it boots shows on its shell.
    if (!isUsbError(error) && !hasCode(error, 'udp-no-answer')) throw error;
  }
}

/** Makes the board leave fastboot and boot. */
export async function startBoard(
  boot: BootMethod,
  uboot: UBoot,
  { fixtureBoot, askOperator }: BootSwitches,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (boot.via === 'reset' || boot.via === 'command') await leaveFastboot(boot, uboot);
  await uboot.client.close();
  if (boot.via === 'fixture') await fixtureBoot?.(signal);
  if (boot.via === 'operator') await askOperator?.(OPERATOR_REQUEST, signal);
  if (boot.via === 'fixture' || boot.via === 'operator') await sleep(uboot.client.clock, SETTLE_MS, signal);
}

function cameBack(device: UsbDevice): RunError {
  if (modeOf(device) === 'fastboot') {
    return new RunError('boots-into-fastboot', 'the board came back in fastboot instead of booting', {
      hint: 'The stored boot loader or its environment starts fastboot. Store a production build, and keep this one as "loader".',
    });
  }
  return new RunError('boot-mode-strapped', 'the board came back to its boot ROM instead of booting', {
    hint: 'It is flashed. If its pins are strapped to serial download, set "boot.via" to command, fixture or operator. If not, the ROM finds no boot loader that it accepts.',
  });
}

/** Waits for the login, unless the board shows on USB again, which means that none will come. */
export async function reachShell(
  link: BoardLink,
  usb: UsbBoard | undefined,
  signal: AbortSignal | undefined,
): Promise<Shell> {
  signal?.throwIfAborted();
  const stop = childController(signal);
  // The link has the deadline.
  const back = usb
    ?.nextStage(Number.POSITIVE_INFINITY, stop.signal)
    .then((device) => Promise.reject(device && cameBack(device)));
  const connecting = link.connect(stop.signal);
  try {
    return await Promise.race([connecting, ...(back ? [back] : [])]);
  } finally {
    stop.abort();
    await Promise.allSettled([connecting, back]);
  }
}
