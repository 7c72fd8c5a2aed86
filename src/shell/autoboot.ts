/** Starts fastboot, through the console, on a U-Boot that would otherwise boot on. */
import type { Clock } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import type { BoardConsole } from './console.js';
import { plainText } from './console-text.js';
import { Transcript } from './transcript.js';

/** With `bootdelay=0` U-Boot looks for a key only once, so one must already be waiting. */
const KEY_INTERVAL_MS = 20;
/** Never Ctrl-C, which ends a running fastboot, nor Enter, which repeats U-Boot's last command. */
const HARMLESS_KEY = ' ';
/** Ctrl-U. It clears the line, and with it the keys that were typed to stop autoboot. */
const ERASE_LINE = '\x15';
/** How long a silent console is left alone before it is asked whether it is at a prompt. */
const SILENCE_MS = 1000;
const REPLY_MS = 3000;
/** A fastboot command that has not come back to the prompt after this long is serving. */
const SETTLE_MS = 1500;
/** `usb` came with fastboot over UDP in 2018.07; the controller's number in 2015.10 (cmd/fastboot.c). */
const FASTBOOT_COMMANDS = ['fastboot usb 0', 'fastboot 0', 'fastboot'];

/** `=> `, `U-Boot > `, `u-boot=> `, `Colibri iMX7 # `; then the echo of our keys. */
const PROMPT = /(?:^|\n)([^\n]{0,40}[>#]) +$/;
const LINUX = /Starting kernel|Booting Linux|login: /;

/** The limits of `startFastbootFromConsole`. */
export interface AutobootOptions {
  /** How long U-Boot may take to reach its prompt. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal | undefined;
}

/** A conversation with U-Boot's command line. */
class UBootConsole {
  readonly output: Transcript;
  private prompt = '';

  constructor(
    private readonly console: BoardConsole,
    private readonly clock: Clock,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.output = new Transcript(clock);
  }

  /** Presses keys until U-Boot's prompt answers. */
  async reachPrompt(timeoutMs: number): Promise<void> {
    const endMs = this.clock.nowMs() + timeoutMs;
    let seen = '';
    let newsAtMs = this.clock.nowMs();
    while (this.clock.nowMs() < endMs) {
      await this.type(HARMLESS_KEY);
      await this.output.until(() => undefined, KEY_INTERVAL_MS, this.signal);
      const received = this.output.take();
      seen = (seen + received).replace(/ {2,}$/, ' ').slice(-2000);
      if (LINUX.test(seen)) throw notInterrupted('the board started Linux before U-Boot could be stopped');
      // A full line is answered with the bell. Blanks are only the echo of our keys.
      if (plainText(received).trim() !== '') newsAtMs = this.clock.nowMs();
      const echoesSilently = received !== '' && this.clock.nowMs() - newsAtMs >= SILENCE_MS;
      if (!PROMPT.test(plainText(seen)) && !echoesSilently) continue;
      if (await this.confirmPrompt()) return;
      seen = this.output.take();
      newsAtMs = this.clock.nowMs();
    }
    throw notInterrupted(`no U-Boot prompt appeared on the console within ${Math.round(timeoutMs / 1000)} s`);
  }

  /** What `command` printed, or undefined if the prompt has not come back after `waitMs`. */
  async run(command: string, waitMs: number): Promise<string | undefined> {
    await this.enter(command);
    return this.output.until(
      (text) => {
        const lines = plainText(text).split('\n');
        const echoAt = lines.findIndex((line) => line.includes(command));
        const finished = echoAt >= 0 && echoAt < lines.length - 1 && lines.at(-1)?.trimEnd() === this.prompt;
        return finished ? lines.slice(echoAt + 1, -1).join('\n') : undefined;
      },
      waitMs,
      this.signal,
    );
  }

  /** A Linux shell has a prompt too, but no `version`. */
  private async confirmPrompt(): Promise<boolean> {
    await this.enter('version');
    const prompt = await this.output.until(
      (text) => /version\n+U-Boot [\s\S]*\n([^\n]*[>#]) $/.exec(plainText(text))?.[1],
      REPLY_MS,
      this.signal,
    );
    this.prompt = prompt ?? '';
    return prompt !== undefined;
  }

  private async enter(command: string): Promise<void> {
    this.output.take();
    await this.type(ERASE_LINE);
    // U-Boot polls a small FIFO, and drops keys while it erases the line.
    while (await this.output.until((text) => text || undefined, 2 * KEY_INTERVAL_MS, this.signal)) {
      if (/\n/.test(this.output.take())) break;
    }
    await this.type(`${command}\r`);
  }

  private async type(text: string): Promise<void> {
    this.signal?.throwIfAborted();
    await this.console.write(Buffer.from(text, 'latin1'));
  }
}

function notInterrupted(message: string): RunError {
  return new RunError('autoboot-not-stopped', message, {
    hint: "Check the console's port, baud rate and transmit channel. A U-Boot with bootdelay=-2 or a stop string cannot be stopped: build the loader with docs/flashing-u-boot.config.",
  });
}

/** What this U-Boot would have done to start fastboot, if anything: it knows its controller and its set-up best. */
function ownCommands(printed: string): string[] {
  const bootcmd = /^bootcmd=(.*)$/m.exec(printed)?.[1] ?? '';
  const own = /(?:^|[;&|]|then|else)\s*(fastboot(?: +[\w-]+)*) *(?:$|[;&|])/.exec(bootcmd)?.[1];
  if (own === undefined) return [];
  const alwaysReached = !/\b(?:if|run|boot\w*|source)\b|\|\|/.test(bootcmd.slice(0, bootcmd.indexOf(own)));
  return [alwaysReached && bootcmd.replace(/[;\s]+$/, '').endsWith(own) ? 'run bootcmd' : own];
}

/**
 * Stops autoboot, or finds the prompt, and starts fastboot. Resolves with the command that did it, and stores nothing.
 * A fastboot that is already running ignores what this types, so it can run while the USB device is awaited.
 */
export async function startFastbootFromConsole(
  console: BoardConsole,
  clock: Clock,
  { timeoutMs, signal }: AutobootOptions,
): Promise<string> {
  const uboot = new UBootConsole(console, clock, signal);
  const stopListening = console.onData((bytes) => uboot.output.add(bytes));
  try {
    await uboot.reachPrompt(timeoutMs);
    const own = ownCommands((await uboot.run('printenv bootcmd', REPLY_MS)) ?? '');
    const complaints: string[] = [];
    for (const command of new Set([...own, ...FASTBOOT_COMMANDS])) {
      const reply = await uboot.run(command, SETTLE_MS);
      if (reply === undefined) return command;
      if (reply.includes("Unknown command 'fastboot'")) {
        throw new RunError('fastboot-not-built', 'this U-Boot has no fastboot command', {
          hint: 'Build the loader with CONFIG_USB_FUNCTION_FASTBOOT and CONFIG_CMD_FASTBOOT: see docs/flashing-u-boot.config.',
        });
      }
      if (!/^Usage:/m.test(reply)) complaints.push(`"${command}" said "${reply.trim().split('\n').join('; ')}"`);
    }
    const reason = complaints[0] ?? 'it only printed its usage';
    throw new RunError('fastboot-not-started', `U-Boot did not start fastboot: ${reason}`, {
      hint: "Check the cable on the board's OTG port, and that the loader has a USB device controller: see docs/flashing-u-boot.config.",
    });
  } finally {
    stopListening();
  }
}
