/** Fastboot over UDP (AOSP fastboot/README.md; U-Boot net/fastboot_udp.c). */
import dgram from 'node:dgram';
import { lookup } from 'node:dns/promises';
import type { Clock } from '../core/clock.js';
import { InputError, messageOf, RunError } from '../core/errors.js';
import type { TransferLimits } from '../usb/bus.js';
import { FastbootClient } from './client.js';
import type { FastbootTransport } from './transport.js';

const PACKET = { error: 0, query: 1, init: 2, fastboot: 3 } as const;
const CONTINUED = 1;
const HEADER_BYTES = 4;
const VERSION = 1;
const DEFAULT_PORT = 5554;
const OFFERED_PACKET_BYTES = 1024;
const MIN_PACKET_BYTES = 512;
const RESEND_MS = 500;
const NOTHING = Buffer.alloc(0);

export interface UdpAddress {
  readonly host: string;
  readonly port: number;
}

/** Reads `HOST`, `HOST:PORT` or `[IPV6]:PORT`. */
export function parseUdpAddress(text: string): UdpAddress {
  const [, bracketed, plain, digits] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(text) ?? [];
  const host = bracketed ?? plain;
  const port = Number(digits ?? DEFAULT_PORT);
  if (host === undefined || port < 1 || port > 0xffff) {
    throw new InputError('usage', `"${text}" is not HOST or HOST:PORT`, { hint: 'For example: 192.0.2.1:5554' });
  }
  return { host, port };
}

class UdpTransport implements FastbootTransport {
  readonly maxCommandBytes = 64;
  readonly runsDeferredCommands = false;
  private sequence = 0;
  private payloadBytes = MIN_PACKET_BYTES - HEADER_BYTES;

  constructor(
    readonly place: string,
    private readonly socket: dgram.Socket,
    private readonly clock: Clock,
  ) {}

  async greet(limits: TransferLimits): Promise<void> {
    const next = await this.exchange(PACKET.query, NOTHING, limits);
    if (next.length < 2) throw this.lost('sent a malformed greeting');
    this.sequence = next.readUInt16BE(0);
    const offer = Buffer.alloc(4);
    offer.writeUInt16BE(VERSION, 0);
    offer.writeUInt16BE(OFFERED_PACKET_BYTES, 2);
    const answer = await this.exchange(PACKET.init, offer, limits);
    if (answer.length < 4 || answer.readUInt16BE(2) < MIN_PACKET_BYTES) throw this.lost('sent a malformed greeting');
    this.payloadBytes = Math.min(answer.readUInt16BE(2), OFFERED_PACKET_BYTES) - HEADER_BYTES;
  }

  sendCommand(command: Uint8Array, limits: TransferLimits): Promise<void> {
    return this.sendData(command, limits);
  }

  async sendData(data: Uint8Array, limits: TransferLimits): Promise<void> {
    for (let at = 0; at < data.length; at += this.payloadBytes) {
      const end = at + this.payloadBytes;
      await this.exchange(PACKET.fastboot, data.subarray(at, end), limits, end < data.length ? CONTINUED : 0);
    }
  }

  async receive(limits: TransferLimits): Promise<Uint8Array> {
    const endMs = this.clock.nowMs() + limits.timeoutMs;
    do {
      const reply = await this.exchange(PACKET.fastboot, NOTHING, limits);
      if (reply.length > 0) return reply;
    } while (this.clock.nowMs() < endMs);
    throw this.lost('has no reply to give');
  }

  async close(): Promise<void> {
    await new Promise<void>((resolve) => this.socket.close(resolve)).catch(() => {});
  }

  /** Sends one packet until its answer comes, and resolves with that answer's payload. */
  private exchange(id: number, payload: Uint8Array, { timeoutMs, signal }: TransferLimits, flags = 0): Promise<Buffer> {
    const sequence = this.sequence;
    this.sequence = (sequence + 1) & 0xffff;
    const packet = Buffer.concat([Buffer.of(id, flags, sequence >> 8, sequence & 0xff), payload]);
    const endMs = this.clock.nowMs() + timeoutMs;

    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      let cancelResend = (): void => {};
      const settle = (outcome: () => void): void => {
        cancelResend();
        this.socket.off('message', onMessage);
        signal?.removeEventListener('abort', onAbort);
        outcome();
      };
      const onAbort = (): void => settle(() => reject(signal?.reason));
      const onMessage = (answer: Buffer): void => {
        if (answer.length < HEADER_BYTES || answer.readUInt16BE(2) !== sequence) return;
        const body = answer.subarray(HEADER_BYTES);
        if (answer[0] === id) settle(() => resolve(body));
        else if (answer[0] === PACKET.error) settle(() => reject(this.lost(`reported "${body.toString('latin1')}"`)));
      };
      const send = (): void => {
        this.socket.send(packet);
        cancelResend = this.clock.after(RESEND_MS, () =>
          this.clock.nowMs() < endMs ? send() : settle(() => reject(this.lost('does not answer'))),
        );
      };
      this.socket.on('message', onMessage);
      signal?.addEventListener('abort', onAbort);
      send();
    });
  }

  private lost(problem: string): RunError {
    return noAnswer(this.place, problem);
  }
}

function noAnswer(place: string, problem: string): RunError {
  return new RunError('udp-no-answer', `fastboot at ${place} ${problem}`, {
    hint: 'Check the address, and that U-Boot is running "fastboot udp". Restart that command after a broken download.',
  });
}

/** Connects to a board that is already running `fastboot udp`, waiting up to `limits.timeoutMs` for it. */
export async function openFastbootUdp(
  address: UdpAddress,
  clock: Clock,
  limits: TransferLimits,
): Promise<FastbootClient> {
  const place = `${address.host}:${address.port}`;
  const unreachable = (error: unknown): never => {
    throw noAnswer(place, `cannot be reached: ${messageOf(error)}`);
  };
  const found = await lookup(address.host).catch(unreachable);
  const socket = dgram.createSocket(found.family === 6 ? 'udp6' : 'udp4');
  const transport = new UdpTransport(place, socket, clock);
  try {
    await new Promise<void>((resolve, reject) => {
      // The listener stays: "port unreachable" only means that the board is not listening yet, and we resend.
      socket
        .on('error', reject)
        .connect(address.port, found.address, (error?: Error) => (error ? reject(error) : resolve()));
    }).catch(unreachable);
    await transport.greet(limits);
  } catch (error) {
    await transport.close();
    throw error;
  }
  return new FastbootClient(transport, clock, limits.signal);
}
