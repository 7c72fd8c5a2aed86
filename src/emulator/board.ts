/** An emulated board: what runs on it from power-on, and what a test can see of it. */
import { MiB } from '../core/bytes.js';
import { type Clock, systemClock } from '../core/clock.js';
import type { BoardConsole } from '../shell/console.js';
import type { BoardLink } from '../shell/link.js';
import { type Area, Emmc } from './emmc/emmc.js';
import { ethernetAddress } from './ethernet.js';
import { FaultSet } from './faults.js';
import { phoneGadget } from './flashing/phone.js';
import { Fuses } from './fuses.js';
import type { HaltEffect } from './halt.js';
import { remember } from './history.js';
import { chipFor, chipIdFor, featuresFor } from './identity.js';
import { type EmulatedLinkOptions, emulatedLink } from './link.js';
import { type EmulatedShell, type StorageArea, startLinux } from './linux/index.js';
import type { BoardOptions, Start, Straps } from './options.js';
import { type BootImageState, type BootLog, bootImageState, startRom } from './rom/index.js';
import type { Chip, Ram } from './rom-contract.js';
import { SerialLine } from './serial-line.js';
import { type BoardParts, Session } from './session.js';
import { Timeline } from './timing.js';
import type { UBootFeatures } from './uboot/features.js';
import { UBoot } from './uboot/uboot.js';
import { Connector, type Socket } from './usb/connector.js';

/** `rom` includes an SPL. `uboot` is its countdown or its prompt. */
export type BoardState = 'off' | 'rom' | 'uboot' | 'fastboot' | 'linux' | 'hung';

const WRAP_BYTES = 64 * MiB;

export class EmulatedBoard {
  readonly chip: Chip;
  readonly chipId: string;
  readonly features: UBootFeatures;
  readonly emmc: Emmc;
  readonly fuses: Fuses;
  /** Add to them, clear them, or see which have struck. */
  readonly faults: FaultSet;
  /** The fastboot commands that it has received, oldest first. */
  readonly commands: string[] = [];
  /** What the host has done against a protocol, or to crash the board. */
  readonly violations: string[] = [];
  /** For the bus. */
  readonly connector: Connector;
  /** What the boot ROM was last given. */
  bootLog: BootLog | undefined;
  /** The addresses at which the boot ROM or an SPL has started U-Boot, one for each time. */
  readonly entries: number[] = [];
  private readonly parts: BoardParts;
  private clock: Clock;
  private straps: Straps;
  private currentState: Exclude<BoardState, 'fastboot'> = 'off';
  private nextStart: Start;
  private session: Session | undefined;
  private uboot: UBoot | undefined;
  private linux: EmulatedShell | undefined;
  /** The computer at the other end of its audio cable, once Linux has run. */
  station: EmulatedShell | undefined;
  private cancelPowerOn: (() => void) | undefined;

  constructor(private readonly options: BoardOptions = {}) {
    this.chip = chipFor(options);
    this.chipId = chipIdFor(options);
    this.features = featuresFor(options);
    this.faults = new FaultSet(options.faults);
    const wrap = this.faults.strike('wrap');
    this.emmc = new Emmc(options.storage ?? {}, wrap && (wrap.bytes ?? WRAP_BYTES));
    this.fuses = new Fuses(this.chip, this.chipId);
    const timeline = new Timeline(options.timing);
    this.connector = new Connector(this.faults, timeline);
    const { chip, chipId, emmc, fuses, faults, connector } = this;
    this.parts = {
      ...{ chip, chipId, emmc, fuses, faults, timeline, connector },
      line: new SerialLine(),
      violation: (text) => remember(this.violations, text),
      sawCommand: (text) => remember(this.commands, text),
      halted: (effect) => this.apply(effect),
    };
    this.clock = options.clock ?? systemClock;
    this.straps = options.straps ?? 'emmc';
    this.nextStart = options.start ?? 'rom';
    if (options.clock) this.powerCycle();
  }

  get state(): BoardState {
    return this.uboot?.isInFastboot ? 'fastboot' : this.currentState;
  }

  /** Since the last reset. */
  get ram(): Ram | undefined {
    return this.session?.ram;
  }

  /** The host's end of the serial console. */
  get console(): BoardConsole {
    return this.parts.line;
  }

  /** What the boot ROM would find now. With `partial`, the board neither boots nor falls back. */
  bootImageState(): BootImageState {
    return bootImageState(this.chip, this.emmc.bootMedium(), this.fuses.enforcedKeyHash());
  }

  /** Whether a reset now would end in Linux. */
  wouldBoot(): boolean {
    return this.straps === 'emmc' && this.bootImageState() === 'complete';
  }

  /** Takes effect at the next reset. */
  setStraps(straps: Straps): void {
    this.straps = straps;
  }

  /** Starts afresh. After the first time, that follows the straps unless `start` says otherwise. */
  powerCycle(start: Start = this.nextStart): void {
    this.nextStart = 'boot';
    this.emmc.powerOn();
    this.start(start, this.straps);
  }

  /** A power cycle that ends where the board was when it was first plugged in, whatever it stores. */
  restartForDownload(): void {
    this.powerCycle(this.options.start === 'fastboot' ? 'fastboot' : 'rom');
  }

  powerOff(): void {
    this.stop('off');
    this.session = undefined;
  }

  /** The serial console, and the shell once Linux runs. */
  link(options: EmulatedLinkOptions = {}): BoardLink {
    const end = { console: this.console, clock: () => this.clock, shell: () => this.linux, state: () => this.state };
    return emulatedLink(end, options);
  }

  /** For the bus: plugs the board into a socket, which powers it, or pulls it out. */
  attach(socket: Socket | undefined): void {
    this.connector.detach();
    this.powerOff();
    if (!socket) return;
    this.connector.socket = socket;
    this.clock = socket.clock;
    this.powerCycle();
  }

  /** For the UDP server: a packet from the network. Only a board in fastboot answers. */
  receiveDatagram(packet: Buffer, reply: (packet: Uint8Array) => void): void {
    this.session?.guard(() => this.uboot?.receiveDatagram(packet, reply));
  }

  /** Powers off for good, and closes the image files. */
  close(): void {
    this.attach(undefined);
    this.emmc.close();
  }

  private stop(state: 'off' | 'hung' | 'linux'): void {
    this.cancelPowerOn?.();
    this.session?.end();
    this.linux?.powerOff();
    this.linux = undefined;
    this.uboot = undefined;
    this.currentState = state;
    if (state === 'hung') this.connector.hang();
    else this.connector.unplug();
  }

  private apply(effect: HaltEffect): void {
    if (effect.kind === 'hang') this.stop('hung');
    else if (effect.kind === 'reset') this.start('boot', effect.straps ?? this.straps);
    else if (effect.kind === 'linux') this.startLinux();
    else {
      this.powerOff();
      if (effect.offMs !== undefined) this.cancelPowerOn = this.clock.after(effect.offMs, () => this.powerCycle());
    }
  }

  private start(start: Start, straps: Straps): void {
    this.powerOff();
    const session = new Session(this.parts, this.clock);
    this.session = session;
    session.guard(() => {
      const readsStorage = start === 'boot' && straps === 'emmc' && !this.faults.strike('no-emmc');
      const stored = readsStorage ? this.bootImageState() : 'none';
      if (this.faults.strike('phone')) this.startPhone(session);
      else if (start === 'fastboot') this.startUBoot(session, 'fastboot');
      else if (start === 'linux') this.startLinux();
      else if (stored === 'complete') this.startUBoot(session, 'stored');
      else if (stored === 'partial') this.stop('hung');
      else this.startRom(session);
    });
  }

  private startPhone(session: Session): void {
    const hardware = session.hardware('fastboot');
    this.currentState = 'uboot';
    hardware.plug(phoneGadget(hardware));
  }

  private startRom(session: Session): void {
    this.currentState = 'rom';
    const jump = (entry: number): void => {
      remember(this.entries, entry);
      if (this.faults.strike('back-to-rom')) this.start('rom', this.straps);
      else this.startUBoot(session, 'loader');
    };
    const keyHash = this.fuses.enforcedKeyHash();
    this.bootLog = startRom({
      ...session.hardware('rom'),
      closed: this.options.closed === true || keyHash !== undefined,
      keyHash,
      startUBoot: (entry) => session.guard(() => jump(entry)),
      reset: () => session.halt({ kind: 'reset' }),
      hang: () => session.halt({ kind: 'hang' }),
    });
  }

  private startUBoot(session: Session, role: 'loader' | 'stored' | 'fastboot'): void {
    session.cancelTimers();
    this.connector.unplug();
    this.currentState = 'uboot';
    this.uboot = new UBoot(session.hardware('fastboot'), this.features);
    this.uboot.start(role);
  }

  private startLinux(): void {
    this.stop('linux');
    const { emmc, chipId, faults } = this;
    const area = (name: Area): StorageArea => ({
      bytes: emmc.size(name),
      read: (offset, length) => emmc.read(name, offset, length),
    });
    const areas = { user: area('user'), ...(emmc.type === 'emmc' && { boot0: area('boot0'), boot1: area('boot1') }) };
    const storage = { mmc: emmc.mmc, areas };
    const { sound: card, folders, environmentAt } = this.options;
    const mac = ethernetAddress(this.parts, environmentAt);
    const linux = startLinux({ clock: this.clock, chipId, storage, card, faults, folders, mac });
    this.linux = linux;
    this.station = linux.station;
    this.parts.line.transmit('\r\nStarting kernel ...\r\n\r\nemulated login: ');
  }
}

/** A new board. It starts when it is plugged into an `EmulatedBus`, or at once if it is given a `clock`. */
export function emulateBoard(options: BoardOptions = {}): EmulatedBoard {
  return new EmulatedBoard(options);
}
