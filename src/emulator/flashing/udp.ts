/** Fastboot over UDP, as U-Boot speaks it (net/fastboot_udp.c). */
import type { FastbootEngine, Response } from './engine.js';

const PACKET = { query: 1, init: 2, fastboot: 3 };
const HEADER_BYTES = 4;
const MAX_PACKET_BYTES = 1024;
const VERSION = 1;
/** A longer command is cut here, and what is left of it runs. */
const COMMAND_BYTES = 64;
const SEQUENCE_MASK = 0xffff;
const NOTHING = new Uint8Array();

function words(...values: number[]): Uint8Array {
  return Uint8Array.from(values.flatMap((value) => [value >> 8, value & 0xff]));
}

export class UdpFastboot {
  private sequence = 0;
  private lastReply: Uint8Array | undefined;
  /** It runs on the packet that follows it. */
  private command: string | undefined;
  private unread: (string | Uint8Array)[] = [];
  private after: Response['after'];

  constructor(private readonly engine: FastbootEngine) {}

  receive(packet: Buffer, reply: (packet: Uint8Array) => void): void {
    if (packet.length < HEADER_BYTES || packet.length > MAX_PACKET_BYTES) return;
    const id = packet.readUInt8(0);
    const sequence = packet.readUInt16BE(2);
    const frame = (payload: Uint8Array): Buffer => Buffer.concat([words(id << 8, sequence), payload]);
    if (id === PACKET.query) reply(frame(words(this.sequence)));
    if (id !== PACKET.init && id !== PACKET.fastboot) return;
    if (this.lastReply && ((sequence + 1) & SEQUENCE_MASK) === this.sequence) reply(this.lastReply);
    if (sequence !== this.sequence) return;

    const payload = id === PACKET.init ? words(VERSION, MAX_PACKET_BYTES) : this.step(packet.subarray(HEADER_BYTES));
    this.sequence = (sequence + 1) & SEQUENCE_MASK;
    this.lastReply = frame(payload);
    reply(this.lastReply);
    if (this.unread.length > 0) return;
    const after = this.after;
    this.after = undefined;
    after?.();
  }

  private step(data: Buffer): Uint8Array {
    if (this.engine.remainingBytes > 0) {
      if (data.length === 0 || data.length > this.engine.remainingBytes) {
        return Buffer.from('FAILReceived invalid data length');
      }
      this.expect(this.engine.data(data));
      return NOTHING;
    }
    if (this.command !== undefined) {
      this.expect(this.engine.command(this.command));
      this.command = undefined;
    }
    const message = this.unread.shift();
    if (message !== undefined) return typeof message === 'string' ? Buffer.from(message, 'latin1') : message;
    this.command = data.toString('latin1', 0, COMMAND_BYTES).replace(/\0.*/s, '');
    return NOTHING;
  }

  private expect(response: Response | undefined): void {
    this.unread = [...(response?.messages ?? [])];
    this.after = response?.after;
  }
}
