/** SDP as a plain byte stream on a serial line. From imx_usb's imx_uart.c. */
import { type Clock, poll, sleep } from '../../core/clock.js';
import { RunError } from '../../core/errors.js';
import type { OnSent } from '../load-progress.js';
import { type SdpLink, sendInPieces } from './link.js';

/** An open serial line. */
export interface SerialLine {
  /** For messages. */
  readonly path: string;
  /** Resolves once the bytes have left. It has a deadline of its own. */
  write(data: Uint8Array): Promise<void>;
  /** Takes whatever has arrived since the last call. */
  read(): Uint8Array;
}

const GREETING = Buffer.from([0x23, 0x45, 0x45, 0x23]);
const GREETING_TRIES = 10;
const GREETING_TIMEOUT_MS = 500;
const READ_INTERVAL_MS = 2;
const PIECE_BYTES = 1024;

export class UartLink implements SdpLink {
  readonly place: string;
  private received: Buffer = Buffer.alloc(0);

  constructor(
    private readonly line: SerialLine,
    private readonly clock: Clock,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.place = line.path;
  }

  /** Makes the ROM choose the UART, which it does when it has echoed a greeting. */
  async greet(): Promise<void> {
    for (let attempt = 0; attempt < GREETING_TRIES; attempt++) {
      this.line.read();
      this.received = Buffer.alloc(0);
      await this.line.write(GREETING);
      if (await this.waitUntil(() => this.received.includes(GREETING), GREETING_TIMEOUT_MS)) {
        this.received = Buffer.alloc(0);
        return;
      }
      await sleep(this.clock, GREETING_TIMEOUT_MS, this.signal);
    }
    throw this.silence();
  }

  sendCommand(command: Uint8Array): Promise<void> {
    return this.sendData(command);
  }

  sendData(data: Uint8Array, onSent?: OnSent): Promise<void> {
    return sendInPieces(data, { pieceBytes: PIECE_BYTES, depth: 1, signal: this.signal }, async (piece) => {
      await this.line.write(piece);
      onSent?.(piece.length);
    });
  }

  readSecurity(timeoutMs: number): Promise<Uint8Array> {
    return this.readReply(4, timeoutMs);
  }

  async readReply(bytes: number, timeoutMs: number): Promise<Uint8Array> {
    if (!(await this.waitUntil(() => this.received.length >= bytes, timeoutMs))) throw this.silence();
    const reply = this.received.subarray(0, bytes);
    this.received = this.received.subarray(bytes);
    return reply;
  }

  private waitUntil(isEnough: () => boolean, timeoutMs: number): Promise<true | undefined> {
    return poll(this.clock, { timeoutMs, intervalMs: READ_INTERVAL_MS, signal: this.signal }, () => {
      this.received = Buffer.concat([this.received, this.line.read()]);
      return isEnough() || undefined;
    });
  }

  private silence(): RunError {
    return new RunError('uart-timeout', `no boot ROM answers on ${this.place}`, {
      hint:
        'Power-cycle the board in serial download mode with its USB OTG port unplugged. Check that this UART is one ' +
        'that the ROM listens on, and that TX and RX are crossed.',
    });
  }
}
