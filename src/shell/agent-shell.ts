/** A `Shell` whose calls are requests to the agent on the board. */
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { type Clock, poll } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import { type Agent, BlockSize, boardFull, MAX_OUTPUT_BYTES, type Request } from './agent.js';
import { BOARD_FULL, md5 } from './agent-script.js';
import { transferFailed } from './errors.js';
import { printfFormat, quote, quoteAll } from './quote.js';
import type { Argv, BackgroundProgram, ByteRange, CallOptions, CommandResult, Shell } from './shell.js';

/** Longer code is sent as a file: a line must get across whole, and a terminal may cut one at 1024 characters. */
const MAX_CODE_CHARACTERS = 700;
const DATA_LINE_BYTES = 180;
/** The exit status that stands for a block with a wrong checksum. */
const DAMAGED = 99;
/** The exit status that stands for a background program that has not ended. */
const RUNNING = 98;
const DEFAULT_WAIT_MS = 30_000;
const POLL_MS = 50;
/** How long a program has to obey each signal. */
const SIGNAL_MS = 2000;
/** Keeps each `cat` far below any limit on arguments. */
const FILES_PER_CAT = 200;

function slices<T>(length: number, size: number, slice: (start: number, end: number) => T): T[] {
  return Array.from({ length: Math.ceil(length / size) }, (_, index) => slice(index * size, (index + 1) * size));
}

/** A path that no program takes for an option. */
function quotePath(path: string): string {
  return quote(path.startsWith('-') ? `./${path}` : path);
}

export class AgentShell implements Shell {
  private readonly uploadSize: BlockSize;
  private queue: Promise<unknown> = Promise.resolve();
  private jobs = 0;

  constructor(
    private readonly agent: Agent,
    private readonly clock: Clock,
  ) {
    this.uploadSize = new BlockSize(agent.bytesPerSecond);
  }

  get bytesPerSecond(): number {
    return this.agent.bytesPerSecond;
  }

  async run(argv: Argv, options: CallOptions = {}): Promise<CommandResult> {
    const [result] = await this.runAll([argv], options);
    if (!result) throw boardFull({ what: argv.join(' ') });
    return result;
  }

  async runAll(argvs: readonly Argv[], options: CallOptions = {}): Promise<CommandResult[]> {
    if (argvs.length === 0) return [];
    const what = [...new Set(argvs.map(([program]) => program))].join(', ');
    const code = argvs.map((argv) => `run ${quoteAll(argv)}`).join(';');
    const { output } = await this.inTurn(() => this.ask({ code, what }, options));
    return this.results(output, argvs.length, what);
  }

  async start(argv: Argv, options: CallOptions = {}): Promise<BackgroundProgram> {
    const what = argv[0] ?? '';
    const number = ++this.jobs;
    const files = `$D/${number}`;
    const code = `(job ${number} ${quoteAll(argv)}) >${files}.out & :`;
    await this.inTurn(() => this.ask({ code, what }, options));

    let result: CommandResult | undefined;
    const watch = (first: string, timeoutMs: number, signal?: AbortSignal): Promise<CommandResult | undefined> =>
      poll(this.clock, { timeoutMs, intervalMs: POLL_MS, signal }, async () => {
        if (result) return result;
        const look = `${first}read s <${files}.rc||return ${RUNNING};cat ${files}.out&&tell ${number} $s`;
        const { status, output } = await this.inTurn(() => this.ask({ code: look, what }, { signal }));
        if (status !== RUNNING) [result] = this.results(output, 1, what);
        return result;
      });
    return {
      wait: ({ timeoutMs = DEFAULT_WAIT_MS, signal } = {}) => watch('', timeoutMs, signal),
      kill: async ({ signal } = {}) => {
        const ended =
          (await watch(`signal TERM ${files}.pid;`, 0, signal)) ??
          (await watch('', SIGNAL_MS, signal)) ??
          (await watch(`signal KILL ${files}.pid;`, SIGNAL_MS, signal));
        if (ended) return ended;
        throw new RunError('shell-timeout', `${what} cannot be killed on the board`, {
          hint: 'It is stuck in a driver. Look in dmesg, and reset the board.',
        });
      },
    };
  }

  async upload(path: string, bytes: Uint8Array, options: CallOptions = {}): Promise<void> {
    const target = quotePath(path);
    await this.inTurn(() => this.put(target, bytes, `writing ${path}`, options));
  }

  async download(path: string, range?: ByteRange, options: CallOptions = {}): Promise<Uint8Array> {
    const source = quotePath(path);
    const read = range
      ? `dd if=${source} count=0 2>$D/0.err&&part ${range.offset} ${Math.min(range.length, MAX_OUTPUT_BYTES + 1)} <${source}`
      : `job 0 cat ${source};[ $s = 0 ]`;
    const request = { code: `${read}||{ cat $D/0.err >$D/r0;false;}`, what: `reading ${path}` };
    return this.inTurn(() => this.transfer(request, options));
  }

  async concatenate(target: string, sources: readonly string[], options: CallOptions = {}): Promise<void> {
    // Each name crosses the link once, however often it is repeated.
    const names = [...new Set(sources)];
    const variables = names.map((name, index) => `f${index}=${quotePath(name)};`).join('');
    const words = sources.map((name) => `"$f${names.indexOf(name)}"`);
    const cats = slices(words.length, FILES_PER_CAT, (start, end) => `&&cat ${words.slice(start, end).join(' ')}`);
    const code = `${variables}({ :${cats.join('')};} >${quotePath(target)}) 2>&1`;
    await this.inTurn(() => this.transfer({ code, what: `writing ${target}` }, options));
  }

  private inTurn<T>(call: () => Promise<T>): Promise<T> {
    const result = this.queue.then(call);
    this.queue = result.catch(() => undefined);
    return result;
  }

  private async ask(request: Request, options: CallOptions): ReturnType<Agent['ask']> {
    if (request.code.length <= MAX_CODE_CHARACTERS) return this.agent.ask(request, options);
    await this.put('$D/s', Buffer.from(request.code), request.what, { signal: options.signal });
    return this.agent.ask({ ...request, code: '. $D/s' }, options);
  }

  /** The output of code that prints an error message when it fails. */
  private async transfer(request: Request, options: CallOptions): Promise<Buffer> {
    const { status, output } = await this.ask(request, options);
    if (status !== 0) throw refused(request.what, output);
    return output;
  }

  /** `target` is shell syntax. It is touched only when all the bytes are on the board. */
  private async put(target: string, bytes: Uint8Array, what: string, options: CallOptions): Promise<void> {
    const packed = this.agent.tools.has('gzip') ? await promisify(gzip)(bytes) : bytes;
    const payload = packed.length < bytes.length ? packed : bytes;
    for (let offset = 0; ; ) {
      const block = payload.subarray(offset, offset + this.uploadSize.bytes);
      const { data, decode } = this.encode(block);
      const store = `(${decode} <$D/i ${offset === 0 ? '>' : '>>'}$D/u) 2>&1`;
      const code = `case $(md5sum <$D/i) in ${md5(data)}*) ${store};;*) return ${DAMAGED};;esac`;
      const { status, output } = await this.agent.ask({ code, what, data }, options);
      if (status === DAMAGED) {
        this.uploadSize.damaged(block.length);
        continue;
      }
      if (status !== 0) throw refused(what, output);
      this.uploadSize.arrived();
      offset += block.length;
      if (offset === payload.length) break;
    }
    const unpack = payload === bytes ? 'cat' : 'gzip -dc';
    const code = `(f=${target};${unpack} <$D/u >"$f"&&md5sum <"$f") 2>&1;: >$D/u`;
    const { output } = await this.agent.ask({ code, what }, options);
    if (!output.toString().startsWith(md5(bytes))) throw refused(what, output);
  }

  /** Lines that any terminal lets through, and the code that decodes them. */
  private encode(block: Uint8Array): { data: string; decode: string } {
    const hasBase64 = this.agent.tools.has('base64');
    const lines = slices(block.length, DATA_LINE_BYTES, (start, end) => {
      const bytes = block.subarray(start, end);
      return `${hasBase64 ? Buffer.from(bytes).toString('base64') : printfFormat(bytes)}\n`;
    });
    return { data: lines.join(''), decode: hasBase64 ? 'base64 -d' : 'while read -r l;do printf "$l";done' };
  }

  /** Splits what the agent's `tell` has marked: stdout, the exit status, stderr. */
  private results(output: Buffer, count: number, what: string): CommandResult[] {
    const { id } = this.agent;
    const reports = output.toString().split(`\n<${id}=>`).slice(0, -1);
    if (reports.length !== count) throw boardFull({ what });
    return reports.map((report) => {
      const [stdout = '', status, stderr = ''] = report.split(new RegExp(`\\n<${id}=(\\d+)>`));
      if (Number(status) === BOARD_FULL) throw boardFull({ what });
      return { exitStatus: Number(status), stdout, stderr };
    });
  }
}

function refused(what: string, complaint: Buffer): RunError {
  const reason = complaint.toString().trim().split('\n').at(-1)?.slice(-300);
  return transferFailed(
    `${what} failed on the board: ${!reason || /^[0-9a-f]{32} /.test(reason) ? 'the file is incomplete' : reason}`,
    'Check the path, and that its file system is writable and has room.',
  );
}
