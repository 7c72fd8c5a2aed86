/** The chip while its ROM or an SPL runs: memory, registers, the watchdog, and a log of what the host made it do. */
import { hex, KiB } from '../../core/bytes.js';
import { remember } from '../history.js';
import type { RomHost } from '../rom-contract.js';
import { chipOf, isInDram, type RomChip } from './chips.js';
import type { DcdWrite } from './formats/dcd.js';
import { BadImage, type Program, type Source, sourceOf } from './formats/source.js';

/** What has happened since the last reset, for tests to look at. */
export interface BootLog {
  /** What was put into memory, in order, without padding. */
  readonly loads: { readonly address: number; readonly bytes: number }[];
  /** By DCDs and by the host. */
  readonly registerWrites: { readonly address: number; readonly value: number }[];
  /** Each stage that was started: a plugin, an SPL, U-Boot. */
  readonly entries: number[];
  /** How often the ROM ran a DCD. */
  dcdRuns: number;
}

/** With the WDOG_ENABLE fuse of an i.MX6 (erratum ERR006282). */
const WATCHDOG_MS = 90_000;
/** How long a stage stays on the bus, silent, after it has jumped. */
const SILENCE_MS = 5;
const DRAM_CONTROLLER_BYTES = 4 * KiB;

export class Machine {
  readonly chip: RomChip;
  readonly log: BootLog = { loads: [], registerWrites: [], entries: [], dcdRuns: 0 };
  /** RAM, by address. */
  readonly memory: Source;
  private readonly registers = new Map<number, number>();
  private dram: 'off' | 'on' | 'misconfigured' = 'off';
  private bytesUntilWatchdog = Infinity;
  private cancelWatchdog: (() => void) | undefined;

  constructor(readonly host: RomHost) {
    this.chip = chipOf(host.chip.id);
    this.memory = sourceOf((address, bytes) => {
      if (!host.ram.isMapped(address, bytes)) throw new BadImage(`there is no RAM at ${hex(address, 8)}`);
      return host.ram.read(address, bytes);
    });
    for (const { start, bytes } of this.chip.onChipRam) host.ram.map(start, bytes);
    const watchdog = host.faults.strike('rom-watchdog');
    if (watchdog?.bytes !== undefined) this.bytesUntilWatchdog = watchdog.bytes;
    else if (watchdog) this.cancelWatchdog = host.clock.after(watchdog.ms ?? WATCHDOG_MS, () => host.reset());
  }

  get isDramSetUp(): boolean {
    return this.dram !== 'off';
  }

  /** What a DCD, a plugin or an SPL does. */
  setUpDram(): void {
    if (this.isDramSetUp) return;
    this.dram = this.host.faults.strike('wrong-ram') ? 'misconfigured' : 'on';
    if (this.dram === 'on') this.host.ram.map(this.chip.dramBase, this.chip.dramBytes);
  }

  /** Counts bytes that came from the host. False if the watchdog has reset the chip instead. */
  survives(bytes: number): boolean {
    this.bytesUntilWatchdog -= bytes;
    if (this.bytesUntilWatchdog >= 0) return true;
    this.host.reset();
    return false;
  }

  /** Writes to RAM. False if there is none, in which case the chip has hung. */
  store(address: number, data: Uint8Array): boolean {
    if (this.host.ram.isMapped(address, data.length)) {
      this.host.ram.write(address, data);
      return true;
    }
    if (!isInDram(this.chip, address) || this.dram === 'on') this.crash(`there is no RAM at ${hex(address, 8)}`);
    else if (this.dram === 'off') this.crash(`DRAM was written at ${hex(address, 8)} before it was set up`);
    else this.host.hang();
    return false;
  }

  /** Copies a program's parts to where they run. False if the chip has hung. */
  place(parts: Program['parts']): boolean {
    return parts.every(({ address, data }) => {
      remember(this.log.loads, { address, bytes: data.length });
      return this.store(address, data);
    });
  }

  /** RAM, or registers, which hold what was last written to them. */
  read(address: number, bytes: number): Buffer {
    if (this.host.ram.isMapped(address, bytes)) return this.host.ram.read(address, bytes);
    const data = Buffer.alloc(bytes);
    for (const [at, byte] of this.registers) if (at >= address && at < address + bytes) data[at - address] = byte;
    return data;
  }

  writeRegister(address: number, bytes: number, value: number): void {
    const word = Buffer.alloc(4);
    word.writeUInt32LE(value);
    const data = word.subarray(0, bytes);
    remember(this.log.registerWrites, { address, value });
    if (this.host.ram.isMapped(address, bytes)) this.host.ram.write(address, data);
    else for (const [index, byte] of data.entries()) this.registers.set(address + index, byte);
    const offset = address - (this.chip.dramController ?? Infinity);
    if (offset >= 0 && offset < DRAM_CONTROLLER_BYTES) this.setUpDram();
  }

  runDcd(writes: readonly DcdWrite[]): void {
    this.log.dcdRuns++;
    for (const { action, address, bytes, value } of writes) {
      const old = this.read(address, bytes).readUIntLE(0, bytes);
      this.writeRegister(address, bytes, { store: value, set: old | value, clear: old & ~value }[action] >>> 0);
    }
  }

  /** Turns down a transfer that is against the protocol. */
  refuse(violation: string): 'stall' {
    this.host.violation(violation);
    return 'stall';
  }

  /** The host has done something that the chip does not survive. */
  crash(reason: string): void {
    this.host.violation(reason);
    this.host.hang();
  }

  /** Notes that the code at `entry` runs. After a moment's silence, `next` is what it does. */
  start(entry: number, next?: () => void): void {
    this.log.entries.push(entry);
    this.cancelWatchdog?.();
    if (next) this.host.clock.after(SILENCE_MS, next);
  }

  startUBoot(entry: number): void {
    this.start(entry, () => this.host.startUBoot(entry));
  }
}
