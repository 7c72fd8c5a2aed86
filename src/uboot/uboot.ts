/** Recognises a U-Boot behind fastboot, and finds out whether it runs commands. */
import { GiB } from '../core/bytes.js';
import { RunError } from '../core/errors.js';
import type { FastbootClient } from '../fastboot/client.js';
import { restoreConsole } from './console.js';
import { QUIRKS, type Quirks } from './quirks.js';
import { UBootShell } from './shell.js';

/** The offset patch reads its offset as a signed 32-bit number. */
export const OFFSET_PATCH_LIMIT: number = 2 * GiB;
/** A U-Boot that probes for USB sticks or a network first can take 30 s to start fastboot. */
export const UBOOT_START_MS = 45_000;
/** What `ACmd` takes directly. */
export const MAX_DIRECT_COMMAND = 63;
/** The slowest write or erase that is waited for, where one command does it all. */
const SLOWEST_BYTES_PER_MS = 1000;
const BASE_TIMEOUT_MS = 24_000;
/** How long U-Boot may take to store `bytes`. */
export function writeTimeoutMs(bytes: number, atLeastMs = 0): number {
  return Math.max(BASE_TIMEOUT_MS + bytes / SLOWEST_BYTES_PER_MS, atLeastMs);
}

export interface UBoot {
  readonly client: FastbootClient;
  readonly quirks: Quirks;
  /** For people only: vendors backport, so abilities are probed. */
  readonly version: string;
  readonly shell: UBootShell | undefined;
  readonly maxDownloadBytes: number;
}

/**
 * Whether a sparse image for this partition would land in the wrong place, or be stored as it came. No probe shows
 * that, so the version string is used to refuse builds that are known to be unsafe.
 */
export function misplacesSparse({ quirks, version }: UBoot, partition: string): boolean {
  return /U-Boot (2014\.|2016\.0[1-5])/.test(version) || quirks.rawOnlyTargets?.test(partition) === true;
}

/** For a U-Boot that cannot do what is asked, or not safely. */
export function unsuitable(problem: string, hint: string): RunError {
  return new RunError('uboot-unsuitable', problem, { hint });
}

/** Nothing that such a board says about its bytes can be believed, so going on unverified is no way out. */
export function unreliableCheck(problem: string): RunError {
  return new RunError('check-unreliable', problem, {
    hint: "Power-cycle the board and try again. If that does not help, suspect its RAM, or the loader's RAM settings.",
  });
}

async function findShell(client: FastbootClient): Promise<UBootShell | undefined> {
  for (const prefix of ['UCmd:', 'oem run:'] as const) {
    const shell = new UBootShell(client, prefix);
    if (!(await shell.run('version'))) continue;
    if (await shell.run('no-such-command'))
      throw unreliableCheck(`U-Boot answers "${prefix}no-such-command" with OKAY`);
    return shell;
  }
  return undefined;
}

/** Refuses anything but a U-Boot, having asked it only for variables. Undoes an `ACmd` or a silence that was left on it. */
export async function recogniseUBoot(client: FastbootClient): Promise<UBoot> {
  const current = await client.getvar('version-bootloader');
  const version = current?.startsWith('U-Boot') ? current : await client.getvar('bootloader-version');
  // Before 2015.01 the size had only its older name.
  const maxDownloadBytes = (await client.getNumber('max-download-size')) ?? (await client.getNumber('downloadsize'));
  if (!version?.startsWith('U-Boot') || !maxDownloadBytes || (await client.getvar('is-userspace')) === 'yes') {
    const product = await client.getvar('product');
    throw new RunError(
      'not-u-boot',
      `the fastboot device on ${client.transport.place}${product ? ` ("${product}")` : ''} is not U-Boot`,
      {
        hint: 'Nothing was written. If it is a phone, unplug it; choose the board with --port.',
      },
    );
  }
  await client.disarm();
  const isNxp = (await client.request('getvar:no-such-variable')).text.startsWith('FAILunknown variable');
  // Old U-Boot matches names by their start, so it takes "version-bootloader" for "version".
  const family = isNxp ? 'nxp' : current === (await client.getvar('version')) ? 'old' : 'mainline';
  const shell = await findShell(client);
  await restoreConsole(shell);
  return { client, quirks: QUIRKS[family], version, shell, maxDownloadBytes };
}
