/** The board's address space. Touching what is not mapped hangs the board, as a bus error does. */
import { hex, MiB } from '../core/bytes.js';
import { MemoryStore } from './emmc/memory-store.js';
import { Halt } from './halt.js';
import type { Ram } from './rom-contract.js';

const JUNK_SEED = 977;
const MAX_SCRATCH_BYTES = 32 * MiB;

let scratch = Buffer.alloc(0);

/** Room for bytes in transit, valid until the next call. Fresh buffers would cost more than the copying does. */
export function scratchBuffer(bytes: number): Buffer {
  if (bytes > MAX_SCRATCH_BYTES) return Buffer.allocUnsafe(bytes);
  if (bytes > scratch.length) scratch = Buffer.allocUnsafeSlow(bytes);
  return scratch.subarray(0, bytes);
}

interface Range {
  readonly start: number;
  readonly end: number;
}

export class SparseRam implements Ram {
  private readonly store = new MemoryStore(Number.MAX_SAFE_INTEGER);
  private readonly registers = new Map<number, (data: Uint8Array) => void>();
  private mapped: Range[] = [];
  private vital: Range | undefined;

  constructor(private readonly violation: (text: string) => void) {
    this.store.fillWithJunk(JUNK_SEED);
  }

  map(address: number, bytes: number): void {
    const touches = ({ start, end }: Range): boolean => start <= address + bytes && end >= address;
    const joined = this.mapped.filter(touches);
    this.mapped = this.mapped.filter((range) => !touches(range));
    this.mapped.push({
      start: Math.min(address, ...joined.map(({ start }) => start)),
      end: Math.max(address + bytes, ...joined.map(({ end }) => end)),
    });
  }

  /** Maps a 32-bit register that acts when it is written. */
  mapRegister(address: number, onWrite: (value: number) => void): void {
    this.map(address, 4);
    this.registers.set(address, (data) => onWrite(Buffer.concat([data], 4).readUInt32LE()));
  }

  /** Marks where the running program lives. A write there hangs the board. */
  occupy(address: number, bytes: number): void {
    this.vital = { start: address, end: address + bytes };
  }

  /** How far mapped memory goes on from `address`. */
  bytesFrom(address: number): number {
    return (this.mapped.find(({ start, end }) => address >= start && address < end)?.end ?? address) - address;
  }

  isMapped(address: number, bytes: number): boolean {
    return bytes <= this.bytesFrom(address);
  }

  /** Hangs the board unless the range is mapped. */
  touch(address: number, bytes: number): void {
    if (!this.isMapped(address, bytes)) this.crash(`${bytes} bytes at ${hex(address)} are outside RAM`);
  }

  read(address: number, bytes: number): Buffer {
    this.touch(address, bytes);
    const data = Buffer.allocUnsafe(bytes);
    this.store.readInto(address, data);
    return data;
  }

  /** As `read`, but into the `scratchBuffer`. */
  borrow(address: number, bytes: number): Buffer {
    this.touch(address, bytes);
    const data = scratchBuffer(bytes);
    this.store.readInto(address, data);
    return data;
  }

  write(address: number, data: Uint8Array): void {
    this.touch(address, data.length);
    if (this.vital && address < this.vital.end && address + data.length > this.vital.start) {
      this.crash(`${data.length} bytes at ${hex(address)} overwrite U-Boot itself`);
    }
    this.store.write(address, data);
    this.registers.get(address)?.(data);
  }

  private crash(cause: string): never {
    this.violation(cause);
    throw new Halt({ kind: 'hang' });
  }
}
