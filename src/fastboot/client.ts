/** The fastboot protocol: commands, replies, downloads and uploads. */
import type { Clock } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import type { TransferLimits } from '../usb/bus.js';
import type { FastbootTransport } from './transport.js';

/** The final answer to a command. */
export interface Reply {
  readonly ok: boolean;
  readonly text: string;
  /** The INFO and TEXT messages that came before it. */
  readonly info: readonly string[];
}

interface Message extends Omit<Reply, 'ok'> {
  readonly status: 'OKAY' | 'FAIL' | 'DATA';
}

/**
 * U-Boot is silent while it works. This covers a 4 MiB write at 0.2 MB/s, and leaves time to ask once more and still
 * give up on a hung board within 30 s.
 */
const PATIENCE_MS = 24_000;
/** A board that has proved slow gets this many times its slowest answer. */
const SLOW_BOARD_FACTOR = 3;
const MAX_INFO_MESSAGES = 10_000;
const EMPTY_ACMD = 'ACmd:';

export class FastbootClient {
  private slowestMs = 0;
  /** The last request was an `ACmd` that may return. */
  private isArmed = false;
  /** What a request that is cut off now would leave U-Boot with. */
  private unfinished: 'reply' | 'download' | undefined;
  private readonly watchers: ((command: string) => void)[] = [];

  constructor(
    readonly transport: FastbootTransport,
    readonly clock: Clock,
    readonly signal: AbortSignal | undefined,
  ) {}

  /** Tells `watcher` of every command from now on, just before it is sent. */
  watch(watcher: (command: string) => void): void {
    this.watchers.push(watcher);
  }

  /** Sends a command that has no data phase. A FAIL is a reply, not an error. */
  async request(command: string, timeoutMs?: number): Promise<Reply> {
    return this.final(command, await this.exchange(command, timeoutMs));
  }

  /** Like `request`, but a FAIL is an error. */
  async demand(command: string, timeoutMs?: number): Promise<Reply> {
    const reply = await this.request(command, timeoutMs);
    if (!reply.ok) throw this.refusal(command, reply.text);
    return reply;
  }

  /**
   * U-Boot runs an `ACmd` that returned again after every later reply, even to the next program. This puts an empty
   * one in its place, which works on every release and, unlike a USB reset, on every host.
   */
  async disarm(timeoutMs?: number): Promise<void> {
    this.isArmed = false;
    if (this.transport.runsDeferredCommands) await this.request(EMPTY_ACMD, timeoutMs);
  }

  /** A variable's value, or undefined if the board does not know it. */
  async getvar(name: string): Promise<string | undefined> {
    const reply = await this.request(`getvar:${name}`);
    return reply.ok ? reply.text : undefined;
  }

  /** A variable that holds a hexadecimal number. */
  async getNumber(name: string): Promise<number | undefined> {
    const text = await this.getvar(name);
    return text !== undefined && /^(0x)?[0-9a-f]{1,16}$/i.test(text) ? Number.parseInt(text, 16) : undefined;
  }

  /** Puts `data` in the board's download buffer. */
  download(data: Uint8Array): Promise<void> {
    return this.downloadParts(data.length, [data]);
  }

  /** Downloads `totalBytes` from parts, of which all but the last are multiples of 4096 bytes. */
  async downloadParts(totalBytes: number, parts: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<void> {
    const command = `download:${totalBytes.toString(16).padStart(8, '0')}`;
    if (this.dataBytes(command, await this.exchange(command)) !== totalBytes)
      throw this.confusion(command, 'another size');
    this.unfinished = 'download';
    for await (const part of parts) await this.transport.sendData(part, this.limits());
    await this.finishData(command);
  }

  /** Fetches the board's buffer (NXP's U-Boot only). */
  async upload(command: string, maxBytes: number): Promise<Buffer> {
    const totalBytes = this.dataBytes(command, await this.exchange(command));
    if (totalBytes > maxBytes) throw this.confusion(command, `${totalBytes} bytes`);
    const parts: Uint8Array[] = [];
    for (let leftBytes = totalBytes; leftBytes > 0; ) {
      const part = await this.transport.receive(this.limits(), leftBytes);
      if (part.length === 0) throw this.confusion(command, 'too little data');
      parts.push(part);
      leftBytes -= part.length;
    }
    await this.finishData(command);
    return Buffer.concat(parts, totalBytes);
  }

  /** A client for tidying up, which this one's signal does not stop. It first ends a request that the signal cut off. */
  async forTidying(timeoutMs: number): Promise<FastbootClient> {
    if (this.signal?.aborted && this.unfinished === 'download') await this.transport.reset?.();
    if (this.signal?.aborted && this.unfinished === 'reply') await this.transport.receive({ timeoutMs });
    this.unfinished = undefined;
    return new FastbootClient(this.transport, this.clock, undefined);
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  private limits(timeoutMs?: number): TransferLimits {
    return { timeoutMs: timeoutMs ?? Math.max(PATIENCE_MS, this.slowestMs * SLOW_BOARD_FACTOR), signal: this.signal };
  }

  private async exchange(command: string, timeoutMs?: number): Promise<Message> {
    const bytes = Buffer.from(command);
    if (bytes.length > this.transport.maxCommandBytes) {
      throw new RunError('command-too-long', `"${command}" is over ${this.transport.maxCommandBytes} bytes`, {
        hint: 'Shorten the command or the name in it. U-Boot would cut it short and run what is left.',
      });
    }
    if (this.isArmed) await this.disarm(timeoutMs);
    for (const watcher of this.watchers) watcher(command);
    const limits = this.limits(timeoutMs);
    await this.transport.sendCommand(bytes, limits);
    this.unfinished = command.startsWith('download:') ? 'download' : 'reply';
    const startMs = this.clock.nowMs();
    const message = await this.read(command, limits);
    this.slowestMs = Math.max(this.slowestMs, this.clock.nowMs() - startMs);
    this.isArmed = message.status === 'OKAY' && command.startsWith(EMPTY_ACMD) && command !== EMPTY_ACMD;
    return message;
  }

  private async read(command: string, limits: TransferLimits): Promise<Message> {
    const info: string[] = [];
    while (info.length < MAX_INFO_MESSAGES) {
      const reply = Buffer.from(await this.transport.receive(limits)).toString('latin1');
      const status = reply.slice(0, 4);
      const text = reply.slice(4).replace(/\0.*/s, '');
      if (status === 'OKAY' || status === 'FAIL' || status === 'DATA') {
        this.unfinished = undefined;
        return { status, text, info };
      }
      if (status !== 'INFO' && status !== 'TEXT') throw this.confusion(command, `"${reply.slice(0, 64)}"`);
      info.push(text);
    }
    throw this.confusion(command, 'messages without end');
  }

  private final(command: string, { status, text, info }: Message): Reply {
    if (status === 'DATA') throw this.confusion(command, `DATA${text}`);
    return { ok: status === 'OKAY', text, info };
  }

  private dataBytes(command: string, { status, text }: Message): number {
    if (status === 'FAIL') throw this.refusal(command, text);
    if (status !== 'DATA' || !/^[0-9a-f]{8}$/i.test(text)) throw this.confusion(command, `${status}${text}`);
    return Number.parseInt(text, 16);
  }

  private async finishData(command: string): Promise<void> {
    const reply = this.final(command, await this.read(command, this.limits()));
    if (!reply.ok) throw this.refusal(command, reply.text);
  }

  private refusal(command: string, text: string): RunError {
    return new RunError('fastboot-refused', `U-Boot refused "${command}"${text && `: ${text}`}`, {
      hint: "The board's serial console shows U-Boot's own account of it.",
    });
  }

  private confusion(command: string, answer: string): RunError {
    return new RunError(
      'fastboot-protocol',
      `the board on ${this.transport.place} answered "${command}" with ${answer}`,
      {
        hint: 'Power-cycle the board and try again.',
      },
    );
  }
}
