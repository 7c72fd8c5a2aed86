/** The host's side of the agent (see agent-script.ts): starting it, and requests that survive a noisy link. */
import { randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { formatBytes, KiB, MiB } from '../core/bytes.js';
import { RunError } from '../core/errors.js';
import { END_OF_DATA, loaderInput, loaderLine, md5 } from './agent-script.js';
import { kernelMessages, type LinkLog } from './console-text.js';
import { shellLost, tooNoisy, transferFailed } from './errors.js';
import { type ReplyBlock, readReply } from './reply.js';
import type { CallOptions } from './shell.js';
import type { Transcript } from './transcript.js';

const DEFAULT_TIMEOUT_MS = 30_000;
/** What a busy board may take over a request that does no work. */
const ANSWER_MS = 10_000;
const GOODBYE_MS = 2000;
/** Above this speed, compressing on the board takes longer than it saves. */
const SLOW_BYTES_PER_SECOND = 200_000;
const MIN_BLOCK_BYTES = 128;
const MAX_BLOCK_BYTES = MiB;
/** Enough to shrink the largest block of a console to the smallest, and to try that several times. */
const MAX_FAILURES_IN_A_ROW = 16;
/** The most that one call may fetch. */
export const MAX_OUTPUT_BYTES = 256 * MiB;

/** Both directions of a link on which a shell is listening. */
export interface ShellChannel {
  readonly output: Transcript;
  readonly log: LinkLog;
  readonly bytesPerSecond: number;
  /** Queues `text` as UTF-8. A failure shows in `output`. */
  send(text: string): void;
}

/** Shell code for the board. */
export interface Request {
  /** One line. What it prints is the reply. */
  readonly code: string;
  /** What the code is doing, for an error message. */
  readonly what: string;
  /** Lines without blanks, which the code finds in the file `$D/i`. */
  readonly data?: string;
}

/** The size of the next block: larger while blocks arrive whole, smaller when they do not. */
export class BlockSize {
  private readonly maxBytes: number;
  private failures = 0;
  bytes: number;

  constructor(bytesPerSecond: number) {
    this.maxBytes = Math.min(Math.max(Math.round(2 * bytesPerSecond), KiB), MAX_BLOCK_BYTES);
    this.bytes = Math.ceil(this.maxBytes / 2);
  }

  arrived(): void {
    this.failures = 0;
    this.bytes = Math.min(Math.ceil(this.bytes * 1.25), this.maxBytes);
  }

  /** Throws once there have been too many in a row. */
  damaged(sentBytes: number = this.bytes): void {
    this.bytes = Math.max(Math.floor(sentBytes / 2), MIN_BLOCK_BYTES);
    if (++this.failures < MAX_FAILURES_IN_A_ROW) return;
    this.failures = 0;
    throw tooNoisy();
  }
}

/** A running agent. One request at a time. */
export class Agent {
  private readonly blockSize: BlockSize;
  private number = 0;
  /** The last request was given up, and may still be running. */
  private abandoned = false;
  private lost: RunError | undefined;

  private constructor(
    private readonly channel: ShellChannel,
    /** Random, so that nothing a program prints is taken for one of the agent's marks. */
    readonly id: string,
    /** Which of gzip and base64 the board has. */
    readonly tools: ReadonlySet<string>,
  ) {
    this.blockSize = new BlockSize(channel.bytesPerSecond);
  }

  /** Starts an agent from the shell that listens on `channel`. Undefined if none listens, or the script was damaged. */
  static async start(
    channel: ShellChannel,
    timeoutMs: number,
    signal: AbortSignal | undefined,
  ): Promise<Agent | undefined> {
    const id = randomBytes(4).toString('hex');
    const script = loaderInput(id);
    const said = (words: string, waitMs: number): Promise<RegExpExecArray | undefined> => {
      const mark = new RegExp(`<${id} (${words})>\\r*\\n|Unknown command 'sh'`);
      return channel.output.until((text) => mark.exec(text) ?? undefined, waitMs, signal);
    };
    channel.send(loaderLine(id));
    const invitation = await said('send', timeoutMs);
    if (!invitation?.[1]) return undefined;
    channel.log.add(kernelMessages(channel.output.take(invitation.index)));
    channel.send(script);
    const greeting = await said('ready[ \\w]*|no-folder|ended', ANSWER_MS + linkMs(channel, script.length));
    const [state, ...tools] = greeting?.[1]?.split(' ') ?? [];
    const missing = /(\w+): (?:command )?not found/.exec(channel.output.text)?.[1];
    if (state === 'ready') {
      channel.log.add(kernelMessages(channel.output.take()));
      return new Agent(channel, id, new Set(tools));
    }
    if (state !== 'no-folder' && missing === undefined) return undefined;
    const lack = state === 'no-folder' ? 'writable /dev/shm, /tmp or /run' : `${missing} program`;
    throw new RunError('shell-unusable', `the board has no ${lack}`, {
      hint: 'Its image needs a tmpfs, and sh, cat, dd, md5sum, mkdir, rm, sed and wc, which BusyBox has.',
    });
  }

  get bytesPerSecond(): number {
    return this.channel.bytesPerSecond;
  }

  /** Runs the code exactly once, and fetches all that it printed. */
  async ask(request: Request, options: CallOptions): Promise<{ status: number; output: Buffer }> {
    let block = await this.begin(request, options);
    const blocks: Buffer[] = [];
    let offset = 0;
    for (;;) {
      if (block) {
        if (block.totalBytes > MAX_OUTPUT_BYTES) throw tooLarge(request);
        this.blockSize.arrived();
        blocks.push(block.bytes);
        offset += block.bytes.length;
        if (offset >= block.totalBytes) break;
        if (block.bytes.length === 0) throw boardFull(request);
      } else {
        this.blockSize.damaged();
      }
      block = await this.fetch(offset, options.signal);
    }
    const output = Buffer.concat(blocks);
    return { status: block.status, output: block.packed ? await unpack(output, request) : output };
  }

  /** Makes the agent end its programs, remove its files and give the terminal back. Says whether it did. */
  async quit(): Promise<boolean> {
    if (this.lost) return false;
    this.forget();
    const { output, log } = this.channel;
    if (this.abandoned) this.channel.send(this.line('stop'));
    this.channel.send('.\nexit\n');
    const mark = `<${this.id} ended>`;
    const ended = await output.until((text) => text.includes(mark) || undefined, GOODBYE_MS, undefined).catch(() => {});
    log.add(this.withoutMarks(output.take()));
    return ended === true;
  }

  /** Refuses further requests, without typing anything at a board that may be booting. */
  forget(): void {
    this.lost ??= shellLost('this shell has been closed');
  }

  private async begin({ code, what, data }: Request, options: CallOptions): Promise<ReplyBlock | undefined> {
    const { timeoutMs = DEFAULT_TIMEOUT_MS, signal } = options;
    signal?.throwIfAborted();
    const pack = this.tools.has('gzip') && this.bytesPerSecond < SLOW_BYTES_PER_SECOND;
    const before = `${this.abandoned ? 'stop;' : ''}${data === undefined ? '' : 'data;'}`;
    this.abandoned = true;
    const line = `${before}work(){ ${code};};ask ${this.blockSize.bytes} ${Number(pack)}`;
    const reply = await this.exchange(line, data ?? '', timeoutMs, signal).catch((error: unknown) => {
      if (!this.lost) this.channel.send(this.line('stop'));
      throw error;
    });
    if (reply) {
      this.abandoned = false;
      return reply.block;
    }
    if (!(await this.exchange('stop;work(){ :;};ask 1 0', '', ANSWER_MS, signal))) throw this.silent();
    this.abandoned = false;
    throw new RunError('shell-timeout', `${what} did not finish on the board within ${timeoutMs / 1000} s`, {
      hint: 'It has been stopped. Look in the console log or dmesg for a driver that hangs.',
    });
  }

  private async fetch(offset: number, signal: AbortSignal | undefined): Promise<ReplyBlock | undefined> {
    const reply = await this.exchange(`get ${offset} ${this.blockSize.bytes}`, '', ANSWER_MS, signal);
    if (!reply) throw this.silent();
    return reply.block;
  }

  /** Undefined if no reply began in time; no block if it came damaged. */
  private async exchange(
    code: string,
    data: string,
    timeoutMs: number,
    signal: AbortSignal | undefined,
  ): Promise<{ block?: ReplyBlock } | undefined> {
    if (this.lost) throw this.lost;
    const { output, log } = this.channel;
    const text = this.line(code, data);
    const [opening, closing] = [`<${this.id} ${this.number} `, `</${this.id} ${this.number}>`];
    // The agent says twice that a request came damaged, under one number.
    const complaints = new Set<string>();
    const look = (seen: string): 'reply' | 'again' | undefined => {
      if (seen.includes(opening) || seen.includes(closing)) return 'reply';
      const known = complaints.size;
      for (const complaint of seen.match(new RegExp(`<${this.id} again \\d+>`, 'g')) ?? []) complaints.add(complaint);
      return complaints.size > known ? 'again' : undefined;
    };
    for (let sent = 0; ; sent++) {
      if (sent === MAX_FAILURES_IN_A_ROW) throw tooNoisy();
      this.channel.send(text);
      const answer = await output.until(look, timeoutMs + linkMs(this.channel, text.length), signal);
      if (answer === undefined) return undefined;
      if (answer === 'reply') break;
    }
    const blockMs = ANSWER_MS + linkMs(this.channel, this.blockSize.bytes);
    await output.until((seen) => seen.includes(closing) || undefined, blockMs, signal);
    const closingAt = output.text.indexOf(closing);
    const reply = readReply(output.take(closingAt < 0 ? undefined : closingAt), this.id, this.number);
    log.add(this.withoutMarks(reply.noise));
    // The rest of the closing marks must not show in the log of a link that now falls idle.
    await output.until((seen) => seen.split(closing).length > 3 || undefined, linkMs(this.channel, 64), signal);
    log.add(this.withoutMarks(output.take(output.text.lastIndexOf('>') + 1)));
    return reply;
  }

  /** A request starts with `#`, so that a login shell which gets it by mistake does nothing. */
  private line(code: string, data = ''): string {
    const numbered = `${++this.number} ${code}`;
    return `.\n#${md5(numbered)} ${numbered}\n${data}${END_OF_DATA}`;
  }

  private withoutMarks(text: string): string {
    return text.replace(new RegExp(`</?${this.id} [\\w ]*>`, 'g'), '');
  }

  private silent(): RunError {
    const { output, log } = this.channel;
    log.add(this.withoutMarks(output.take()));
    this.lost = shellLost(`the board has stopped answering; ${log.lastOutput()}`);
    return this.lost;
  }
}

/** Twice the time that the link should need for `bytes`. */
function linkMs(channel: ShellChannel, bytes: number): number {
  return (2000 * bytes) / channel.bytesPerSecond;
}

function unpack(packed: Buffer, request: Request): Promise<Buffer> {
  return promisify(gunzip)(packed, { maxOutputLength: MAX_OUTPUT_BYTES }).catch((error: unknown) => {
    throw error instanceof RangeError ? tooLarge(request) : boardFull(request);
  });
}

function tooLarge({ what }: Request): RunError {
  return transferFailed(`${what} gave more than the limit of ${formatBytes(MAX_OUTPUT_BYTES)}`, 'Fetch a part of it.');
}

/** The board could not keep what a request printed. */
export function boardFull({ what }: Pick<Request, 'what'>): RunError {
  return transferFailed(`the board had no room for the output of ${what}`, 'Free some space in its /dev/shm or /tmp.');
}
