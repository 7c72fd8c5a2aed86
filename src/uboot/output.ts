/** Runs a U-Boot line and fetches what it printed, for which fastboot has no one way. */
import { randomBytes } from 'node:crypto';
import { poll } from '../core/clock.js';
import type { BoardConsole } from '../shell/console.js';
import { plainText } from '../shell/console-text.js';
import { restoreConsole, silenceConsole } from './console.js';
import type { UBootShell } from './shell.js';

/** `oem console` cuts a longer line into messages of this length. */
const RECORD_MESSAGE_CHARACTERS = 59;
/** How far a serial port may lag behind fastboot. */
const SERIAL_LAG = { timeoutMs: 2000, intervalMs: 10 };

export interface LineResult {
  readonly ok: boolean;
  /** Undefined if it could not be fetched whole. */
  readonly output: string | undefined;
}

export type LineRunner = (line: string, timeoutMs?: number) => Promise<LineResult>;

/** NXP's U-Boot has a console device that sends INFO messages. It leaks memory on each, so it is on for one line only. */
function byInfoMessages(shell: UBootShell): LineRunner {
  return async (line, timeoutMs) => {
    const before = (await shell.variable('stdout')) || 'serial';
    if (!(await shell.run('setenv stdout serial,fastboot'))) return { ok: false, output: undefined };
    const { ok, info } = await shell.client.request(shell.prefix + line, timeoutMs);
    await shell.run(`setenv stdout ${before}`);
    return { ok, output: plainText(info.join('')) };
  };
}

/** Mainline records its console from 2024.04 on, if it was built to, until that record has once overflowed. */
function byConsoleRecord(shell: UBootShell): LineRunner {
  const drain = async (): Promise<string | undefined> => {
    const { ok, text, info } = await shell.client.request('oem console');
    if (!ok) return text === 'Empty console' ? '' : undefined;
    return plainText(info.map((each) => (each.length < RECORD_MESSAGE_CHARACTERS ? `${each}\n` : each)).join(''));
  };
  return async (line, timeoutMs) => {
    await drain();
    return { ok: await shell.run(line, timeoutMs), output: await drain() };
  };
}

/** Marks before and after the line show what is its own, and that this is the console of this board. */
function bySerialPort(shell: UBootShell, console: BoardConsole): LineRunner {
  return async (line, timeoutMs) => {
    const mark = `flashline-${randomBytes(4).toString('hex')}`;
    let heard = '';
    const stopListening = console.onData((bytes) => {
      heard += Buffer.from(bytes).toString('latin1');
    });
    try {
      await restoreConsole(shell);
      await shell.run(`echo ${mark}`);
      const ok = await shell.run(line, timeoutMs);
      await shell.run(`echo ${mark}`);
      const { clock, signal } = shell.client;
      const parts = await poll(clock, { ...SERIAL_LAG, signal }, () => {
        const split = plainText(heard).split(`${mark}\n`);
        return split.length === 3 ? split : undefined;
      });
      await silenceConsole(shell);
      return { ok, output: parts?.[1] };
    } finally {
      stopListening();
    }
  };
}

/** The first way that is seen to bring back a line's output, if there is one. */
export async function findLineRunner(
  shell: UBootShell,
  console: BoardConsole | undefined,
): Promise<LineRunner | undefined> {
  const ways = [byConsoleRecord(shell), byInfoMessages(shell), ...(console ? [bySerialPort(shell, console)] : [])];
  for (const way of ways) if ((await way('version')).output?.includes('U-Boot')) return way;
  return undefined;
}
