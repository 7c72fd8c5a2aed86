/** The eMMC as U-Boot's driver sees it: one selected area, time, errors, and the faults that strike its writes. */
import { MiB, roundDown, SECTOR_BYTES } from '../../core/bytes.js';
import { type BoardFaults, interrupt, strikeInterruption, triggerOf } from '../board-faults.js';
import { durationMs, type Timeline } from '../timing.js';
import { AREAS, type Area, type Emmc, type StorageChange } from './emmc.js';
import { forEachPart } from './store.js';

const SLOW_RATE = 2;

interface Place {
  readonly area?: Area;
  readonly offset?: number;
}

/** What the controller needs from its board. */
export interface ControllerHost {
  readonly faults: BoardFaults;
  readonly timeline: Timeline;
  /** Makes the next USB transfer fail. */
  breakTransfer(): void;
}

/** Offsets and lengths are bytes, in whole sectors. An operation that the card refuses gives false. */
export class MmcController {
  /** Shared by every command: whoever selected an area last decides where the next write goes. */
  area: Area = 'user';
  private lastWrite: StorageChange | undefined;

  constructor(
    readonly card: Emmc,
    private readonly host: ControllerHost,
  ) {}

  /** The size of the selected area. */
  get bytes(): number {
    return this.card.size(this.area);
  }

  select(hardwarePartition: number): boolean {
    const area = AREAS[hardwarePartition];
    if (area === undefined || this.card.size(area) === 0) return false;
    this.area = area;
    return true;
  }

  readInto(offset: number, target: Uint8Array): boolean {
    if (offset + target.length > this.bytes) return false;
    if (this.host.faults.strike('read-error', this.covers(offset, target.length))) return false;
    this.host.timeline.spend('read', target.length);
    this.card.readInto(this.area, offset, target);
    return true;
  }

  write(offset: number, data: Uint8Array): boolean {
    return this.program('write', offset, data.length, (bytes) => {
      this.card.write(this.area, offset, data.subarray(0, bytes));
    });
  }

  /** Writes a 4-byte pattern over and over. */
  fill(offset: number, length: number, pattern: Buffer): boolean {
    const first = pattern.readUInt8(0);
    return this.program('write', offset, length, (bytes) => {
      if (pattern.every((byte) => byte === first)) return this.card.fill(this.area, offset, bytes, first);
      const block = Buffer.alloc(Math.min(bytes, MiB), pattern);
      forEachPart(offset, bytes, MiB, (at, part) => this.card.write(this.area, at, block.subarray(0, part)));
    });
  }

  erase(offset: number, length: number): boolean {
    return this.program('erase', offset, length, (bytes) => {
      this.card.fill(this.area, offset, bytes, this.card.erased);
    });
  }

  private covers(offset: number, bytes: number): (fault: Place) => boolean {
    return (fault) => {
      if (fault.offset === undefined) return (fault.area ?? this.area) === this.area;
      return (fault.area ?? 'user') === this.area && fault.offset >= offset && fault.offset < offset + bytes;
    };
  }

  /** `store` puts the first so many bytes in place. */
  private program(
    kind: StorageChange['kind'],
    offset: number,
    length: number,
    store: (bytes: number) => void,
  ): boolean {
    if (offset + length > this.bytes) return false;
    if (length === 0) return true;
    const { faults, timeline } = this.host;
    const covers = this.covers(offset, length);
    if (faults.strike('write-error', covers)) return false;

    const cut = strikeInterruption(faults, (fault) => triggerOf(fault) === 'write' && covers(fault));
    const isCutShort = cut !== undefined && cut.kind !== 'transfer-error';
    const bytes = isCutShort ? roundDown((cut.offset ?? offset + length / 2) - offset, SECTOR_BYTES) : length;
    const slow = kind === 'write' ? faults.strike('slow-emmc') : undefined;
    if (slow) timeline.spendMs(durationMs(bytes, slow.rate ?? SLOW_RATE));
    else timeline.spend(kind, bytes);

    if (bytes > 0) {
      const change = { kind, area: this.area, offset, bytes };
      if (!faults.strike('drop-write', covers)) store(bytes);
      this.damage(change);
      this.card.record(change);
    }
    if (cut) interrupt(cut, () => this.host.breakTransfer());
    return true;
  }

  private damage(change: StorageChange): void {
    const { faults } = this.host;
    const covers = this.covers(change.offset, change.bytes);
    const middle = change.offset + change.bytes / 2;
    const damaged = faults.strike('damage-write', covers);
    if (damaged) this.alter(change.area, damaged.offset ?? middle, 1, (byte) => byte ^ 1);

    const stuck = faults.strike('stuck-bit', covers);
    if (stuck) {
      const mask = 1 << (stuck.bit ?? 0);
      this.alter(change.area, stuck.offset ?? middle, 1, (byte) =>
        stuck.value === undefined ? byte ^ mask : (byte & ~mask) | (stuck.value * mask),
      );
    }

    if (change.kind !== 'write') return;
    const earlier = this.lastWrite;
    this.lastWrite = change;
    const spoil = faults.strike('spoil-earlier', (fault) => covers(fault) && (fault.victim ?? earlier) !== undefined);
    if (spoil?.victim !== undefined) {
      this.alter(change.area, spoil.victim, spoil.bytes ?? this.card.eraseGroupBytes, (byte) => ~byte);
    } else if (spoil && earlier) {
      this.alter(earlier.area, earlier.offset, spoil.bytes ?? earlier.bytes, (byte) => ~byte);
    }
  }

  private alter(area: Area, offset: number, bytes: number, alter: (byte: number) => number): void {
    forEachPart(offset, Math.min(bytes, this.card.size(area) - offset), MiB, (at, length) => {
      this.card.write(area, at, this.card.read(area, at, length).map(alter));
    });
  }
}
