/** What the speakers of SDP have in common: the command block, the fixed replies, a download (uuu, libuuu/sdp.h). */
import { remember } from '../history.js';
import type { Outcome } from './hid.js';
import type { Machine } from './machine.js';

export const COMMAND_BYTES = 16;
export const SDP = {
  readRegister: 0x0101,
  writeRegister: 0x0202,
  writeFile: 0x0404,
  errorStatus: 0x0505,
  dcdWrite: 0x0a0a,
  jump: 0x0b0b,
  skipDcd: 0x0c0c,
};

/** In wire order. */
export const WORD = {
  closed: Buffer.from('12343412', 'hex'),
  open: Buffer.from('56787856', 'hex'),
  written: Buffer.from('128a8a12', 'hex'),
  fileDone: Buffer.from('88888888', 'hex'),
  noError: Buffer.from('f0f0f0f0', 'hex'),
  skipped: Buffer.from('09d00d90', 'hex'),
};

/** Contexts in a HAB status. */
export const HAB_CONTEXT = { authenticate: 0x0a, command: 0xc0, dcd: 0xdd };
const HAB_FAILURE = 0x33;

export interface Command {
  readonly type: number;
  readonly address: number;
  readonly widthBits: number;
  readonly count: number;
  readonly value: number;
  readonly fileType: number;
}

export function parseCommand(block: Buffer): Command {
  return {
    type: block.readUInt16BE(0),
    address: block.readUInt32BE(2),
    widthBits: block.readUInt8(6),
    count: block.readUInt32BE(7),
    value: block.readUInt32BE(11),
    fileType: block.readUInt8(15),
  };
}

/** The status of a failure. */
export function habFailure(reason: number, context: number): Buffer {
  return Buffer.of(HAB_FAILURE, reason, context, 0);
}

/** The data phase of a command: one download at a time, into memory. */
export class Downloads {
  private current: { start: number; count: number; taken: number; onDone: () => void } | undefined;

  constructor(private readonly machine: Machine) {}

  get awaitedBytes(): number {
    return this.current ? this.current.count - this.current.taken : 0;
  }

  begin(start: number, count: number, onDone: () => void): void {
    if (count === 0) onDone();
    else this.current = { start, count, taken: 0, onDone };
  }

  abandon(): void {
    this.current = undefined;
  }

  /** Stores all of `data`, as the real ones do, even what pads it beyond the count. */
  take(data: Buffer): Outcome {
    const [machine, download] = [this.machine, this.current];
    if (!download) return machine.refuse('data came that no command had announced');
    if (!machine.survives(data.length)) return 'nak';
    const address = download.start + download.taken;
    const stored = machine.host.ram.isMapped(address, data.length) ? data : data.subarray(0, this.awaitedBytes);
    // A report is acknowledged before it is stored, so it is the next one that finds the chip hung.
    if (!machine.store(address, stored)) return 'ok';
    download.taken += data.length;
    if (download.taken < download.count) return 'ok';
    this.abandon();
    remember(machine.log.loads, { address: download.start, bytes: download.count });
    download.onDone();
    return 'ok';
  }
}
