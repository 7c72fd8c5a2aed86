/** The link through a serial port. */
import type { SerialPort } from 'serialport';
import type { Clock } from '../core/clock.js';
import { messageOf, type RunError } from '../core/errors.js';
import { openSerialPort } from '../core/serial-port.js';
import type { Agent, ShellChannel } from './agent.js';
import { AgentShell } from './agent-shell.js';
import type { BoardLink, SerialSpec } from './board-link.js';
import type { BoardConsole } from './console.js';
import { LinkLog } from './console-text.js';
import { linkUnavailable, shellLost } from './errors.js';
import { Login } from './login.js';
import type { Shell } from './shell.js';
import { Transcript } from './transcript.js';

/** A start bit, eight data bits and a stop bit. */
const BITS_PER_BYTE = 10;
/** Time for the last keys to leave the port before it is closed. */
const LOGOUT_MS = 300;

/** A link over any console. `release` frees the port. */
export class ConsoleLink implements BoardLink {
  private readonly channel: ShellChannel;
  private agent: Agent | undefined;
  private loggedIn = false;

  constructor(
    readonly console: BoardConsole,
    private readonly spec: SerialSpec,
    private readonly clock: Clock,
    private readonly release: () => Promise<void>,
  ) {
    const output = new Transcript(clock);
    console.onData((bytes) => output.add(bytes));
    this.channel = {
      output,
      log: new LinkLog(spec.password),
      bytesPerSecond: spec.baud / BITS_PER_BYTE,
      send: (text) => void console.write(Buffer.from(text)).catch((error: Error) => output.end(error)),
    };
  }

  async connect(signal?: AbortSignal): Promise<Shell> {
    this.agent?.forget();
    const login = new Login(this.channel, this.spec, this.clock, signal);
    this.agent = await login.run();
    this.loggedIn ||= login.loggedIn;
    return new AgentShell(this.agent, this.clock);
  }

  log(): string {
    return this.channel.log.text(this.channel.output.text);
  }

  conceal(isOn: boolean): void {
    this.channel.log.isConcealed = isOn;
  }

  /** Ends every wait with `error`. */
  lose(error: RunError): void {
    this.channel.output.end(error);
  }

  async close(): Promise<void> {
    if ((await this.agent?.quit()) && this.loggedIn) {
      this.channel.send('exit\r');
      await this.channel.output.until(() => undefined, LOGOUT_MS, undefined).catch(() => undefined);
    }
    this.lose(shellLost(`${this.spec.path} has been closed`));
    await this.release();
  }
}

function hintFor(problem: string): string {
  if (/denied/i.test(problem))
    return 'Add this user to the group that owns the port, usually dialout, and log in again.';
  if (/lock|busy/i.test(problem)) return 'Close the terminal program, or the other flashline, that has the port open.';
  return 'Check shell.serial and the adapter. On Linux, the names in /dev/serial/by-path stay the same when it is plugged in again.';
}

async function openPort({ path, baud }: SerialSpec): Promise<SerialPort> {
  try {
    return await openSerialPort(path, baud);
  } catch (cause) {
    const problem = messageOf(cause).replace(/^Error:? |, cannot open .*$/g, '');
    throw linkUnavailable(`cannot open the serial port ${path}: ${problem}`, hintFor(problem), cause);
  }
}

/** Opens the port, 8N1 without flow control, and starts to keep what arrives. */
export async function openSerialLink(spec: SerialSpec, clock: Clock): Promise<BoardLink> {
  const port = await openPort(spec);
  const gone = (): RunError => shellLost(`the serial port ${spec.path} has gone`);
  const console: BoardConsole = {
    async write(bytes: Uint8Array): Promise<void> {
      if (!port.isOpen) throw gone();
      port.write(bytes);
    },
    onData(listener: (bytes: Uint8Array) => void): () => void {
      port.on('data', listener);
      return () => port.off('data', listener);
    },
  };
  const link = new ConsoleLink(console, spec, clock, () => new Promise((resolve) => port.close(() => resolve())));
  for (const event of ['close', 'error']) port.on(event, () => link.lose(gone()));
  return link;
}
