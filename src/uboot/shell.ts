/** Runs U-Boot's commands through fastboot, and reads values back through a variable. */
import type { FastbootClient } from '../fastboot/client.js';

/** Without hush, a line must be shorter than `CONFIG_SYS_CBSIZE`, which is at least 512 on i.MX. */
const MAX_LINE_BYTES = 500;

/** `getvar:fl` reads this variable, which lives in RAM only. */
export const RESULT_VARIABLE = 'fastboot.fl';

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
  async chains(): Promise<boolean> {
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
