/** Recognises a U-Boot behind fastboot, and runs its commands where it allows that. */
import { GiB } from '../../core/bytes.js';
import { RunError } from '../../core/errors.js';
import type { FastbootClient } from '../../fastboot/client.js';
import { restoreConsole } from './console.js';

/** `old` is mainline up to 2018.05, `mainline` is later, and `nxp` is NXP's fork. Their fastboot code differs. */
type Family = 'old' | 'mainline' | 'nxp';

/** The offset patch reads its offset as a signed 32-bit number. */
export const OFFSET_PATCH_LIMIT: number = 2 * GiB;
/** A U-Boot that probes for USB sticks or a network first can take 30 s to start fastboot. */
export const UBOOT_START_MS = 45_000;
/** What `ACmd` takes directly. */
export const MAX_DIRECT_COMMAND = 63;
/** The slowest write or erase that is waited for, where one command does it all. */
const SLOWEST_BYTES_PER_MS = 1000;
const BASE_TIMEOUT_MS = 24_000;
/** Without hush, a line must be shorter than `CONFIG_SYS_CBSIZE`, which is at least 512 on i.MX. */
const MAX_LINE_BYTES = 500;

/** `getvar:fl` reads this variable, which lives in RAM only. */
export const RESULT_VARIABLE = 'fastboot.fl';

/** How long U-Boot may take to store `bytes`. */
export function writeTimeoutMs(bytes: number, atLeastMs = 0): number {
  return Math.max(BASE_TIMEOUT_MS + bytes / SLOWEST_BYTES_PER_MS, atLeastMs);
}

/** U-Boot takes addresses and lengths in hexadecimal. Leaving out the 0x keeps commands under UDP's 64 bytes. */
export function arg(value: number): string {
  return value.toString(16);
}

/** A number as U-Boot stores it in a variable. */
export function parseHex(text = ''): number | undefined {
  return /^(0x)?[\da-f]{1,12}$/i.test(text) ? Number.parseInt(text, 16) : undefined;
}

/** U-Boot's command line. Only success or failure comes back, never output. */
export class UBootShell {
  private hasChains: boolean | undefined;

  constructor(
    readonly client: FastbootClient,
    readonly prefix: 'UCmd:' | 'oem run:',
  ) {}

  async run(line: string, timeoutMs?: number): Promise<boolean> {
    return (await this.client.request(this.prefix + line, timeoutMs)).ok;
  }

  /** Runs commands in as few requests as they fit. Under hush, only the last of each request can report a failure. */
  runAll(commands: readonly string[]): Promise<boolean> {
    return this.runLines(this.joined(commands, ';'));
  }

  /** Runs commands until one fails, in as few requests as this U-Boot allows. */
  async runWhileOk(commands: readonly string[]): Promise<boolean> {
    const isChained = commands.length > 1 && (await this.chains());
    return this.runLines(isChained ? this.joined(commands, ' && ') : commands);
  }

  /** Whether `&&` works. To a U-Boot without hush it is one more argument, and what follows it is never run. */
  private async chains(): Promise<boolean> {
    // Three of these fit in UDP's 64 bytes.
    const [good, bad] = ['setenv _0 -', 'no-such'];
    this.hasChains ??=
      !(await this.run(`${good} && ${bad}`)) &&
      !(await this.run(`${good} && ${bad} && ${good}`)) &&
      (await this.run(`${good} && ${good}`));
    return this.hasChains;
  }

  private joined(commands: readonly string[], joint: string): string[] {
    const maxBytes = Math.min(MAX_LINE_BYTES, this.client.transport.maxCommandBytes - this.prefix.length);
    const lines: string[] = [];
    for (const command of commands) {
      const joined = `${lines.at(-1)}${joint}${command}`;
      if (lines.length > 0 && joined.length <= maxBytes) lines[lines.length - 1] = joined;
      else lines.push(command);
    }
    return lines;
  }

  private async runLines(lines: readonly string[]): Promise<boolean> {
    for (const line of lines) if (!(await this.run(line))) return false;
    return true;
  }

  /** Runs a line that sets `RESULT_VARIABLE`, and gives that value. */
  async result(line: string): Promise<string | undefined> {
    const done = (await this.run(`setenv ${RESULT_VARIABLE} -`)) && (await this.run(line));
    const value = done ? await this.lastResult() : undefined;
    return value === '-' ? undefined : value;
  }

  lastResult(): Promise<string | undefined> {
    return this.client.getvar(RESULT_VARIABLE.slice('fastboot.'.length));
  }

  /** As `result`, for a hexadecimal number. */
  async number(line: string): Promise<number | undefined> {
    return parseHex(await this.result(line));
  }

  /** The value of one of U-Boot's variables, up to 59 characters. The quotes keep it from being run. */
  async variable(name: string): Promise<string | undefined> {
    const value = await this.result(`setenv ${RESULT_VARIABLE} "\${${name}}"`);
    // A build without hush stores the quotes too.
    return value?.replace(/^"(.*?)"?$/s, '$1');
  }
}

export interface UBoot {
  readonly client: FastbootClient;
  readonly family: Family;
  /** For people only: vendors backport, so abilities are probed. */
  readonly version: string;
  readonly shell: UBootShell | undefined;
  readonly maxDownloadBytes: number;
}

/**
 * Whether a sparse image for this partition would land in the wrong place, or be stored as it came. No probe shows
 * that, so here the version is believed, to refuse.
 */
export function misplacesSparse({ family, version }: UBoot, partition: string): boolean {
  return /U-Boot (2014\.|2016\.0[1-5])/.test(version) || (family === 'nxp' && /^(boot|misc)/.test(partition));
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
  return { client, family, version, shell, maxDownloadBytes };
}
