/** The emulated board's end of a shell link: it runs programs, moves files, and takes a link's time over both. */
import { gzipSync } from 'node:zlib';
import { childController } from '../../core/abort.js';
import { sleep } from '../../core/clock.js';
import { RunError } from '../../core/errors.js';
import {
  type Argv,
  type BackgroundProgram,
  type ByteRange,
  type CallOptions,
  type CommandResult,
  PROGRAM_MISSING,
  type Shell,
} from '../../shell/shell.js';
import type { Machine } from './machine.js';
import { fails, type Program } from './process.js';

const DEFAULT_TIMEOUT_MS = 30_000;
const ROUND_TRIP_MS = 2;
/** A link that is slower than this is worth compressing for. */
const PACKED_BELOW_BYTES_PER_SECOND = 200_000;
const FIRST_PID = 300;

interface Launched {
  readonly ended: Promise<CommandResult>;
  readonly stop: AbortController;
}

/** A shell on the emulated board. */
export class EmulatedShell implements Shell {
  private readonly power = new AbortController();
  private readonly running = new Set<AbortController>();
  private nextPid = FIRST_PID;

  constructor(
    private readonly machine: Machine,
    private readonly programs: ReadonlyMap<string, Program>,
    readonly bytesPerSecond: number,
  ) {}

  /** Ends every program. Calls that are waiting, and all later ones, fail with `shell-lost`. */
  powerOff(): void {
    this.power.abort();
    for (const stop of this.running) stop.abort();
  }

  async run(argv: Argv, options: CallOptions = {}): Promise<CommandResult> {
    await this.carry(argv.join(' ').length, options);
    return this.runToEnd(argv, options);
  }

  async runAll(argvs: readonly Argv[], options: CallOptions = {}): Promise<CommandResult[]> {
    await this.carry(argvs.flat().join(' ').length, options);
    const results: CommandResult[] = [];
    for (const argv of argvs) results.push(await this.runToEnd(argv, options));
    return results;
  }

  async start(argv: Argv, options: CallOptions = {}): Promise<BackgroundProgram> {
    await this.carry(argv.join(' ').length, options);
    const { ended, stop } = this.launch(argv);
    return {
      wait: (waitOptions = {}) => this.waitFor(ended, waitOptions),
      kill: async (killOptions = {}) => {
        await this.carry(0, killOptions);
        stop.abort();
        return ended;
      },
    };
  }

  async upload(path: string, bytes: Uint8Array, options: CallOptions = {}): Promise<void> {
    await this.carry(bytes.length, options);
    this.write(path, Buffer.from(bytes));
  }

  async download(path: string, range?: ByteRange, options: CallOptions = {}): Promise<Uint8Array> {
    await this.carry(0, options);
    const part = this.read(path).subarray(range?.offset, range && range.offset + range.length);
    const isPacked = this.bytesPerSecond < PACKED_BELOW_BYTES_PER_SECOND;
    await this.carry(isPacked ? Math.min(part.length, gzipSync(part).length) : part.length, options);
    return Buffer.from(part);
  }

  async concatenate(target: string, sources: readonly string[], options: CallOptions = {}): Promise<void> {
    await this.carry(sources.join(' ').length, options);
    this.write(target, Buffer.concat(sources.map((path) => this.read(path))));
  }

  private read(path: string): Buffer {
    const content = this.machine.read(path);
    if (content) return content;
    throw new RunError('shell-transfer', `cannot read ${path} on the board`, { hint: 'Check that the file exists.' });
  }

  private write(path: string, bytes: Buffer): void {
    if (this.machine.write(path, bytes)) return;
    throw new RunError('shell-transfer', `cannot write ${path} on the board`, {
      hint: 'Check that its folder exists.',
    });
  }

  private checkPower(): void {
    if (!this.power.signal.aborted) return;
    throw new RunError('shell-lost', 'the link to the board was lost', { hint: "Check the board's power and cable." });
  }

  private async carry(bytes: number, { signal }: CallOptions, latencyMs = ROUND_TRIP_MS): Promise<void> {
    this.checkPower();
    await sleep(this.machine.clock, latencyMs + (1000 * bytes) / this.bytesPerSecond, signal);
    this.checkPower();
  }

  private launch(argv: Argv): Launched {
    const [name = '', ...args] = argv;
    const program = this.programs.get(name) ?? (() => fails(`sh: ${name}: not found`, PROGRAM_MISSING));
    const machine = this.machine;
    const [pid, stop] = [this.nextPid++, new AbortController()];
    machine.processes.set(pid, argv);
    this.running.add(stop);
    const ended = Promise.resolve(program(args, { machine, pid, signal: stop.signal })).finally(() => {
      machine.processes.delete(pid);
      this.running.delete(stop);
    });
    return { ended, stop };
  }

  private async waitFor(ended: Promise<CommandResult>, options: CallOptions): Promise<CommandResult | undefined> {
    const { timeoutMs = DEFAULT_TIMEOUT_MS, signal } = options;
    const done = childController(signal);
    try {
      const result = await Promise.race([ended, sleep(this.machine.clock, timeoutMs, done.signal)]);
      await this.carry(result ? result.stdout.length + result.stderr.length : 0, options, 0);
      return result ?? undefined;
    } finally {
      done.abort();
    }
  }

  private async runToEnd(argv: Argv, options: CallOptions): Promise<CommandResult> {
    const { ended, stop } = this.launch(argv);
    const result = await this.waitFor(ended, options).finally(() => stop.abort());
    if (result) return result;
    throw new RunError('shell-timeout', `${argv[0]} did not end in time on the board`, {
      hint: 'Check that the board is still running.',
    });
  }
}
