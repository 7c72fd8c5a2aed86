/**
 * Silences U-Boot's console while it is flashed. U-Boot waits for its serial port, where one line takes as long as
 * writing a quarter of a megabyte.
 *
 * The value to go back to is kept in U-Boot's RAM, beside `stdout`. So whichever flashline next meets a board whose
 * run was killed can restore it, before a script's `saveenv` or a boot would carry the silence on.
 */
import type { FastbootClient } from '../fastboot/client.js';
import type { UBootShell } from './shell.js';

/** `getvar:stdout` reads this variable. */
const SAVED = 'fastboot.stdout';
/** What U-Boot prints to if `stdout` is not set. Once set, the variable cannot be deleted. */
const DEFAULT_DEVICE = 'serial';
/** Serial ports and screens. Stopping and starting a console on USB or the network could disturb fastboot. */
const PLAIN_DEVICES = /^(?=.{1,58}$)((serial|vidconsole|vga|lcd)[\w@]*(,|$))+$/;
/** After a failure, the board may never answer. */
const AFTER_FAILURE_MS = 1000;

/** A U-Boot without `nulldev` refuses, and goes on printing. */
export async function silenceConsole(shell: UBootShell | undefined): Promise<void> {
  if (!shell) return;
  const devices = (await shell.variable('stdout')) || DEFAULT_DEVICE;
  if (!PLAIN_DEVICES.test(devices) || !(await shell.run(`setenv ${SAVED} ${devices}`))) return;
  if (!(await shell.run('setenv stdout nulldev'))) await shell.run(`setenv ${SAVED}`);
}

async function restore(client: FastbootClient, prefix: string, timeoutMs?: number): Promise<void> {
  const run = async (line: string): Promise<boolean> => (await client.request(prefix + line, timeoutMs)).ok;
  const saved = await client.request('getvar:stdout', timeoutMs);
  if (!saved.ok || !PLAIN_DEVICES.test(saved.text)) return;
  if (!(await run(`setenv stdout ${saved.text}`))) await run(`setenv stdout ${DEFAULT_DEVICE}`);
  await run(`setenv ${SAVED}`);
}

/** Undoes `silenceConsole`, whichever run called it. */
export async function restoreConsole(shell: UBootShell | undefined): Promise<void> {
  if (shell) await restore(shell.client, shell.prefix);
}

/** One short try, for a run that has failed or been stopped. It never rejects. */
export async function tryRestoringConsole(shell: UBootShell | undefined): Promise<void> {
  await shell?.client
    .forTidying(AFTER_FAILURE_MS)
    .then((client) => restore(client, shell.prefix, AFTER_FAILURE_MS))
    .catch(() => {});
}

/** For a command that writes between a script's own lines, which must find the console as it was. */
export async function withSilentConsole<T>(shell: UBootShell | undefined, work: () => Promise<T>): Promise<T> {
  try {
    await silenceConsole(shell);
    const result = await work();
    await restoreConsole(shell);
    return result;
  } catch (error) {
    await tryRestoringConsole(shell);
    throw error;
  }
}
