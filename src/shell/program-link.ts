/** A link through a program whose standard input and output are a shell's: ssh, adb or sh itself. */
import { execa } from 'execa';
import { type Clock, poll } from '../core/clock.js';
import { hasCode } from '../core/errors.js';
import { NOT_FOUND, runProgram } from '../core/program.js';
import { Agent, type ShellChannel } from './agent.js';
import { AgentShell } from './agent-shell.js';
import type { BoardLink } from './board-link.js';
import { LinkLog } from './console-text.js';
import { linkUnavailable, noShell, shellLost } from './errors.js';
import type { Argv, Shell } from './shell.js';
import { Transcript } from './transcript.js';

const RETRY_MS = 500;
/** An attempt that begins just before the deadline still gets this long to connect. */
const MIN_ATTEMPT_MS = 3000;
const VERSION_MS = 20_000;
const MAX_STDERR_CHARACTERS = 4000;

/** How one kind of link reaches its shell. */
export interface Transport {
  /** Names the board in messages. */
  readonly where: string;
  readonly timeoutMs: number;
  readonly bytesPerSecond: number;
  readonly password?: string | undefined;
  /** What to check when no shell answers. */
  readonly hint: string;
  /** Added to the program's environment. */
  readonly env?: Readonly<Record<string, string>>;
  /** The program to run, or undefined while the board is not there. */
  command(log: LinkLog, signal: AbortSignal | undefined): Promise<Argv | undefined>;
  /** Throws if what the program said on failing shows that trying again is useless. */
  throwIfPermanent?(stderr: string, lastOutput: string): void;
  release?(): Promise<void>;
}

/** Refuses now, before a board is flashed, if `program` cannot be run. */
export async function requireProgram(argv: Argv, hint: string): Promise<void> {
  const { status, ending } = await runProgram(argv, { timeoutMs: VERSION_MS });
  if (status === 0) return;
  const problem = ending === NOT_FOUND ? 'is not installed' : `does not run: it ${ending}`;
  throw linkUnavailable(`the ${argv[0]} program ${problem}`, hint);
}

/** One run of the program. It is a connection that stays open, so `runProgram`, which waits for the end, cannot serve. */
interface Session extends ShellChannel {
  stderr(): string;
  end(): Promise<void>;
}

function startSession([program = '', ...args]: Argv, transport: Transport, log: LinkLog, clock: Clock): Session {
  const output = new Transcript(clock);
  let stderr = '';
  // Detached, it has no terminal to prompt on, and outlives Ctrl-C long enough for the board to be tidied.
  const child = execa(program, args, { env: transport.env ?? {}, detached: true, buffer: false, reject: false });
  child.stdout.on('data', (bytes: Buffer) => output.add(bytes));
  child.stderr.on('data', (bytes: Buffer) => {
    stderr = (stderr + bytes.toString()).slice(-MAX_STDERR_CHARACTERS);
    log.add(bytes.toString('latin1'));
  });
  const { where, bytesPerSecond } = transport;
  const exited = child.then(() => output.end(shellLost(`the connection to ${where} has ended; ${log.lastOutput()}`)));
  const send = (text: string): void => void (child.stdin.writable && child.stdin.write(text));
  async function end(): Promise<void> {
    child.stdin.end();
    child.kill();
    // A program that it left behind may hold the pipes open.
    child.stdout.destroy();
    child.stderr.destroy();
    await exited;
  }
  return { output, log, bytesPerSecond, send, end, stderr: () => stderr };
}

/** Keeps one connection for all calls, and makes it again until the board has booted. */
export class ProgramLink implements BoardLink {
  private readonly linkLog: LinkLog;
  private session: Session | undefined;
  private agent: Agent | undefined;
  private closed = false;

  constructor(
    private readonly transport: Transport,
    private readonly clock: Clock,
  ) {
    this.linkLog = new LinkLog(transport.password);
  }

  async connect(signal?: AbortSignal): Promise<Shell> {
    await this.disconnect();
    const { where, timeoutMs, hint } = this.transport;
    const endMs = this.clock.nowMs() + timeoutMs;
    this.agent = await poll(this.clock, { timeoutMs, intervalMs: RETRY_MS, signal }, () =>
      this.attempt(Math.max(endMs - this.clock.nowMs(), MIN_ATTEMPT_MS), signal),
    );
    if (!this.agent) throw noShell(where, timeoutMs, this.linkLog.lastOutput(), hint);
    return new AgentShell(this.agent, this.clock);
  }

  log(): string {
    return this.linkLog.text();
  }

  conceal(isOn: boolean): void {
    this.linkLog.isConcealed = isOn;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.disconnect();
    await this.transport.release?.();
  }

  private async attempt(timeoutMs: number, signal: AbortSignal | undefined): Promise<Agent | undefined> {
    const argv = await this.transport.command(this.linkLog, signal);
    if (this.closed) throw shellLost(`the link to ${this.transport.where} has been closed`);
    if (!argv) return undefined;
    const session = startSession(argv, this.transport, this.linkLog, this.clock);
    this.session = session;
    try {
      const agent = await Agent.start(session, timeoutMs, signal);
      if (agent) return agent;
    } catch (error) {
      if (!hasCode(error, 'shell-lost')) {
        await this.disconnect();
        throw error;
      }
    }
    this.linkLog.add(session.output.take());
    await this.disconnect();
    this.transport.throwIfPermanent?.(session.stderr(), this.linkLog.lastOutput());
    return undefined;
  }

  private async disconnect(): Promise<void> {
    const [agent, session] = [this.agent, this.session];
    this.agent = undefined;
    this.session = undefined;
    await agent?.quit();
    await session?.end();
  }
}
