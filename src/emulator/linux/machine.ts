/** The state of the emulated Linux: its files, procfs, kernel log and processes. */
import { posix } from 'node:path';
import { KiB } from '../../core/bytes.js';
import type { Clock } from '../../core/clock.js';
import { Card, moduleName, procFiles } from './card.js';
import type { SoundFaults } from './faults.js';
import type { CardModel, Direction } from './options.js';
import { type Pcm, SOUND_SERVER } from './pcm.js';

/** A hardware partition of the eMMC, to read from. */
export interface StorageArea {
  readonly bytes: number;
  read(offset: number, length: number): Uint8Array | Promise<Uint8Array>;
}

/** The board's eMMC or SD card, which Linux calls `mmcblk` and this number. */
export interface LinuxStorage {
  readonly mmc: number;
  readonly areas: { readonly user: StorageArea; readonly boot0?: StorageArea; readonly boot1?: StorageArea };
}

export interface MachineOptions {
  readonly clock: Clock;
  /** How long ago the kernel started. */
  readonly uptimeMs: number;
  readonly faults: SoundFaults;
  readonly chipId?: string | undefined;
  readonly storage?: LinuxStorage | undefined;
}

const CHIP_MILLIDEGREES = 45_000;
const TMPFS_FOLDERS = ['/tmp', '/run'];

export class Machine {
  /** Counts from the kernel's start. */
  readonly clock: Clock;
  /** The kernel's start, by the clock that all machines share. */
  readonly startMs: number;
  readonly blockDevices = new Map<string, StorageArea>();
  /** What is in tmpfs. The root filesystem is read-only. */
  readonly files = new Map<string, Buffer>();
  readonly folders = new Set(TMPFS_FOLDERS);
  /** Of the files that do not have the usual 0644. */
  readonly modes = new Map<string, number>();
  mac: string | undefined;
  /** Command lines by process id. */
  readonly processes = new Map<number, readonly string[]>();
  readonly kernelLog: string[] = [];
  private readonly allCards: Card[] = [];
  private readonly modules = new Set<string>();
  private readonly faults: SoundFaults;
  private readonly chipId: string;

  constructor({ clock, uptimeMs, faults, chipId = '0'.repeat(16), storage }: MachineOptions) {
    this.startMs = clock.nowMs() - uptimeMs;
    this.clock = { nowMs: () => clock.nowMs() - this.startMs, after: (ms, action) => clock.after(ms, action) };
    this.chipId = chipId.toUpperCase();
    this.faults = faults;
    for (const [name, area] of Object.entries(storage?.areas ?? {})) {
      this.blockDevices.set(`/dev/mmcblk${storage?.mmc}${name === 'user' ? '' : name}`, area);
    }
  }

  /** The cards that are there by now. */
  get cards(): Card[] {
    return this.allCards.filter(({ isPresent }) => isPresent);
  }

  /** By its index or its id. */
  card(name: string): Card | undefined {
    return this.cards.find(({ index, id }) => name === `${index}` || name === id);
  }

  /** The device that runs one direction of `model`, on a card that is added if the machine lacks it. */
  pcmFor(model: CardModel, direction: Direction): Pcm {
    const { card: wanted = model, on } = model[direction];
    const modules = on === 'station' ? [] : model.modules;
    for (const name of modules) this.modules.add(moduleName(name));
    const known = this.allCards.find(({ id }) => id === wanted.id);
    const card = known ?? new Card(this.allCards.length, wanted, modules, this.clock, this.faults);
    if (!known) this.allCards.push(card);
    const pcm = card.pcmFor(model, direction);
    if (pcm.stream) this.processes.set(SOUND_SERVER.pid, SOUND_SERVER.argv);
    return pcm;
  }

  /** False if there is no such module. */
  loadModule(name: string): boolean {
    for (const card of this.allCards) card.loadModule(name);
    return this.modules.has(moduleName(name));
  }

  /** Writes what the kernel says of the cards that it has been given. */
  logBoot(): void {
    this.log('Booting Linux on physical CPU 0x0');
    if (this.allCards.some(({ hasCodec }) => !hasCodec)) {
      this.log('codec 0-000a: Error reading chip id -6');
      this.log('platform sound: deferred probe pending: asoc-simple-card: parse error');
    }
    this.log('ALSA device list:');
    for (const { index, name } of this.cards) this.log(`  #${index}: ${name}`);
    if (this.cards.length === 0) this.log('  No soundcards found.');
    this.log('Run /sbin/init as init process');
  }

  log(line: string): void {
    this.kernelLog.push(`[${(this.clock.nowMs() / 1000).toFixed(6).padStart(12)}] ${line}`);
  }

  read(path: string): Buffer | undefined {
    const text = this.kernelFile(path);
    return text === undefined ? this.files.get(path) : Buffer.from(text);
  }

  /** False if the folder is not one in tmpfs. */
  write(path: string, bytes: Uint8Array): boolean {
    if (path === '/dev/null') return true;
    if (!this.folders.has(posix.dirname(path))) return false;
    this.files.set(path, Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    return true;
  }

  private kernelFile(path: string): string | undefined {
    if (path.startsWith('/proc/asound/')) return procFiles(this.cards).get(path.slice('/proc/asound/'.length));
    const pid = /^\/proc\/(\d+)\/cmdline$/.exec(path)?.[1];
    if (pid) return this.processes.get(Number(pid))?.join('\0').concat('\0');
    switch (path) {
      case '/sys/devices/soc0/serial_number':
        return `${this.chipId}\n`;
      case '/proc/device-tree/serial-number':
        return `${this.chipId}\0`;
      case '/sys/class/net/eth0/address':
        return this.mac && `${this.mac}\n`;
      case '/sys/class/thermal/thermal_zone0/temp':
        return `${CHIP_MILLIDEGREES}\n`;
      case '/proc/uptime':
        return `${(Math.floor(this.clock.nowMs() / 10) / 100).toFixed(2)} 0.00\n`;
      case '/proc/mounts':
        return `/dev/root / ext4 ro,relatime 0 0\n${TMPFS_FOLDERS.map((at) => `tmpfs ${at} tmpfs rw 0 0\n`).join('')}`;
      case '/proc/partitions':
        return this.partitions();
      case '/sys/kernel/debug/pcmtest/pc_test':
        return this.cards[0]?.pcms[0]?.loops[0]?.wire.playedPattern() ? '1\n' : '0\n';
      default:
        return undefined;
    }
  }

  private partitions(): string {
    const rows = [...this.blockDevices].map(([path, { bytes }], index) => {
      const blocks = `${Math.floor(bytes / KiB)}`;
      return ` 179  ${`${8 * index}`.padStart(7)} ${blocks.padStart(10)} ${posix.basename(path)}\n`;
    });
    return `major minor  #blocks  name\n\n${rows.join('')}`;
  }
}
