/** The eMMC or SD card as a test sees it: its bytes, its boot configuration, and what has been done to it. */
import path from 'node:path';
import { hex, KiB, MiB, SECTOR_BYTES } from '../../core/bytes.js';
import { badOption } from '../bad-option.js';
import { remember } from '../history.js';
import type { StorageOptions } from '../options.js';
import type { BootMedium } from '../rom-contract.js';
import { FileStore } from './file-store.js';
import { MemoryStore } from './memory-store.js';
import { OneTimeSettings } from './one-time.js';
import { forEachPart, type Store } from './store.js';

/** In the order of their hardware partition numbers. */
export const AREAS = ['user', 'boot0', 'boot1'] as const;
export type Area = (typeof AREAS)[number];

/** One write or erase that U-Boot carried out. One that a power cut stopped has the bytes that it got to. */
export interface StorageChange {
  readonly kind: 'write' | 'erase';
  readonly area: Area;
  readonly offset: number;
  readonly bytes: number;
}

/** EXT_CSD bytes 179 and 177, as `mmc partconf` and `mmc bootbus` set them. */
export interface BootConfig {
  ack: number;
  /** 0 none, 1 boot0, 2 boot1, 7 the user area. */
  partition: number;
  busWidth: number;
  busKeep: number;
  busMode: number;
}

function checkedSize(what: string, bytes: number): number {
  if (Number.isSafeInteger(bytes) && bytes > 0 && bytes % SECTOR_BYTES === 0 && bytes / SECTOR_BYTES < 2 ** 32) {
    return bytes;
  }
  throw badOption(
    `${what} cannot have ${bytes} bytes`,
    'Give a whole number of 512-byte sectors, less than 2 TiB in all.',
  );
}

export class Emmc {
  /** U-Boot's device number. */
  readonly mmc: number;
  readonly type: 'emmc' | 'sd';
  readonly erased: number;
  readonly eraseGroupBytes: number;
  readonly bootConfig: BootConfig = { ack: 0, partition: 0, busWidth: 0, busKeep: 0, busMode: 0 };
  readonly oneTime: OneTimeSettings = new OneTimeSettings();
  /** U-Boot's writes and erases, oldest first. */
  readonly journal: StorageChange[] = [];
  private readonly stores = new Map<Area, Store>();
  private readonly listeners: ((change: StorageChange) => void)[] = [];

  /** `wrapBytes` is how much of the user area really exists. */
  constructor(
    options: StorageOptions,
    private readonly wrapBytes = Number.MAX_SAFE_INTEGER,
  ) {
    this.mmc = options.mmc ?? 0;
    this.type = options.type ?? 'emmc';
    this.erased = options.erased ?? 0;
    this.eraseGroupBytes = checkedSize('an erase group', options.eraseGroupBytes ?? 512 * KiB);
    const userBytes = checkedSize('an eMMC', options.bytes ?? 3728 * MiB);
    const bootBytes = checkedSize('a boot partition', options.bootBytes ?? 4 * MiB);
    for (const area of this.type === 'sd' ? (['user'] as const) : AREAS) {
      const bytes = area === 'user' ? userBytes : bootBytes;
      const file = options.dir === undefined ? undefined : path.join(options.dir, `${area}.img`);
      this.stores.set(area, file === undefined ? new MemoryStore(bytes) : new FileStore(file, bytes));
    }
  }

  /** 0 for the boot partitions of an SD card. */
  size(area: Area = 'user'): number {
    return (this.stores.get(area)?.bytes ?? 0) - (area === 'user' ? this.oneTime.lostBytes : 0);
  }

  powerOn(): void {
    if (this.oneTime.powerOn()) this.fill('user', 0, this.size(), this.erased);
  }

  read(area: Area, offset: number, bytes: number): Buffer {
    const data = Buffer.allocUnsafe(bytes);
    this.readInto(area, offset, data);
    return data;
  }

  readInto(area: Area, offset: number, target: Uint8Array): void {
    this.visit(area, offset, target.length, (store, at, length, done) => {
      store.readInto(at, target.subarray(done, done + length));
    });
  }

  /** Changes bytes behind U-Boot's back: no fault strikes, and the journal does not show it. So do the fills. */
  write(area: Area, offset: number, data: Uint8Array): void {
    this.visit(area, offset, data.length, (store, at, length, done) => {
      store.write(at, data.subarray(done, done + length));
    });
  }

  fill(area: Area, offset: number, bytes: number, value: number): void {
    this.visit(area, offset, bytes, (store, at, length) => store.fill(at, length, value));
  }

  /** Makes all areas look used. In memory this costs nothing. The same seed gives the same bytes. */
  fillWithJunk(seed = 0): void {
    for (const [area, store] of this.stores) store.fillWithJunk(seed * AREAS.length + AREAS.indexOf(area));
  }

  /** Calls `listener` after each of U-Boot's writes and erases: at every point where the power could be cut. */
  onChange(listener: (change: StorageChange) => void): void {
    this.listeners.push(listener);
  }

  /** For the controller: enters a change in the journal. */
  record(change: StorageChange): void {
    remember(this.journal, change);
    for (const listener of this.listeners) listener(change);
  }

  /** The area that the boot ROM reads. */
  bootMedium(): BootMedium {
    const area = AREAS[this.bootConfig.partition] ?? 'user';
    const bytes = this.size(area);
    return {
      isBootPartition: area !== 'user',
      bytes,
      read: (offset, length) =>
        offset >= bytes ? Buffer.alloc(0) : this.read(area, offset, Math.min(length, bytes - offset)),
    };
  }

  close(): void {
    for (const store of this.stores.values()) store.close();
    this.stores.clear();
  }

  private visit(
    area: Area,
    offset: number,
    bytes: number,
    visit: (store: Store, at: number, length: number, done: number) => void,
  ): void {
    const store = this.stores.get(area);
    if (!store || offset < 0 || offset + bytes > store.bytes) {
      throw new RangeError(`${bytes} bytes at ${hex(offset)} are outside the ${area} area`);
    }
    const unit = area === 'user' ? this.wrapBytes : store.bytes;
    forEachPart(offset, bytes, unit, (at, length, done) => visit(store, at % unit, length, done));
  }
}
