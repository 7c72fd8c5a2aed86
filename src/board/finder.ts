/** Finds the boards that a command means and claims their ports. It never guesses between two. */
import { poll } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import { modeOf } from '../rom/mode.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { devicesOn, isSameDevice, UsedDevices, WATCH_INTERVAL_MS } from '../usb/watch.js';
import { byPort, HOW_TO_CONNECT, isBoard, serialOf, uuuPath } from './attached.js';

const MODE_NAMES = { rom: 'its boot ROM', spl: 'an SPL', fastboot: 'fastboot' } as const;

export interface Search {
  /** How many boards to wait for, where the command has `--boards`. One otherwise. */
  readonly count?: number | undefined;
  /** Only these ports, as `1-2.3` or as uuu's `1:23`. */
  readonly ports?: readonly string[] | undefined;
  readonly serials?: readonly string[] | undefined;
  /** A serial number counts if it only starts with one of `serials`. */
  readonly serialPrefixes?: boolean | undefined;
  /** For a caller that knows more boards than flashline does. */
  readonly isBoard?: (device: UsbDevice) => boolean;
  /** For work that can start from some modes only. `cure` is the hint for a board in another. */
  readonly mode?: { readonly name: string; readonly cure: string; accepts(device: UsbDevice): boolean };
  /** The option that names a port, for hints. Default: `--port`. */
  readonly portOption?: string;
  readonly intervalMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A board whose port is ours until `release`. */
export interface Claim {
  readonly device: UsbDevice;
  /** The device's port, or its twin if that is the one that was asked for. */
  readonly port: string;
  release(): void;
}

export function noBoard(port?: string, wanted = 'board in serial download or fastboot mode'): RunError {
  return new RunError('no-board', `no ${wanted} was found${port ? ` on port ${port}` : ''}`, {
    hint: `${HOW_TO_CONNECT} "flashline devices" shows what is attached.`,
  });
}

export class Finder {
  private ready: UsbDevice[] = [];
  private inOtherMode: UsbDevice[] = [];
  private readonly heldPorts = new Set<string>();
  /** Devices whose claim has been released. They are not offered again. */
  private readonly served = new UsedDevices();
  private serials: { readonly device: UsbDevice; readonly serial: string }[] = [];

  constructor(
    private readonly bus: UsbBus,
    private readonly search: Search,
  ) {}

  /** Whether the search names its boards, so that several may run at once. */
  get isChosen(): boolean {
    return Boolean(this.search.ports?.length || this.search.serials?.length);
  }

  /** Waits for enough boards, and claims all that are ready. `onWaiting` is called once, if they are not there at first. */
  async claim(timeoutMs: number, onWaiting?: () => void): Promise<[Claim, ...Claim[]]> {
    const [first, ...others] = await this.tryClaim(timeoutMs, onWaiting);
    if (!first) throw this.tooFew();
    return [first, ...others];
  }

  /** As `claim`, but resolves with none when the time is up. */
  async tryClaim(timeoutMs: number, onWaiting?: () => void): Promise<Claim[]> {
    const { count = 1, intervalMs = WATCH_INTERVAL_MS, portOption = '--port', signal } = this.search;
    let looks = 0;
    const ready = await poll(this.bus.clock, { timeoutMs, intervalMs, signal }, async () => {
      await this.look();
      if (this.ready.length >= count) return this.ready;
      if (looks++ === 0 && timeoutMs > 0) onWaiting?.();
      return undefined;
    });
    const claims: Claim[] = [];
    for (const device of ready ?? []) {
      const release = await this.bus.reserve(device.port);
      if (!release) {
        for (const claim of claims) claim.release();
        throw new RunError('port-busy', `another flashline is working on port ${device.port}`, {
          hint: `Let it finish, or choose another board with ${portOption}.`,
        });
      }
      claims.push(this.hold(device, release));
    }
    return claims;
  }

  private hold(device: UsbDevice, giveBack: () => void): Claim {
    const ports = this.portsOf(device);
    for (const port of ports) this.heldPorts.add(port);
    const release = (): void => {
      this.served.add(...devicesOn(this.bus, device.port));
      for (const port of ports) this.heldPorts.delete(port);
      giveBack();
    };
    return { device, port: this.search.ports?.find((port) => ports.includes(port)) ?? device.port, release };
  }

  private async look(): Promise<void> {
    const { ports = [], serials = [], count = 1, mode, isBoard: counts = isBoard } = this.search;
    const listed = this.bus.list();
    this.served.forgetUnplugged(listed);
    this.serials = this.serials.filter((each) => listed.some((device) => isSameDevice(each.device, device)));
    let boards = listed.filter((each) => counts(each) && !this.heldPorts.has(each.port) && !this.served.has(each));
    if (ports.length > 0) {
      const on = (port: string): UsbDevice[] => boards.filter((device) => this.isOn(device, port));
      boards = [...new Set(ports.flatMap((port) => this.atMost(1, on(port))))];
    }
    if (serials.length > 0) boards = await this.withSerial(boards, serials);
    this.inOtherMode = boards.filter((device) => mode && !mode.accepts(device));
    this.ready = this.onePerSocket(boards.filter((device) => !this.inOtherMode.includes(device)));
    if (this.isChosen) return;
    this.ready.sort(byPort);
    // A board in another mode may be the one that is meant.
    if (this.ready.length > 0) this.atMost(count, boards);
  }

  private portsOf({ port }: UsbDevice): string[] {
    return [port, this.bus.twinOf(port) ?? port];
  }

  private isOn(device: UsbDevice, wanted: string): boolean {
    return this.portsOf(device).some((port) => port === wanted || uuuPath(port) === wanted);
  }

  /** A boot stage that is over may linger beside the next, which is listed later. */
  private onePerSocket(devices: readonly UsbDevice[]): UsbDevice[] {
    return devices.filter((device, index) => !devices.slice(index + 1).some((later) => this.isOn(later, device.port)));
  }

  private atMost(allowed: number, devices: UsbDevice[]): UsbDevice[] {
    const { count, portOption = '--port' } = this.search;
    const sockets = this.onePerSocket(devices).sort(byPort);
    const ports = sockets.map(({ port }) => port);
    if (ports.length <= allowed) return devices;
    const orAll = count === undefined ? '' : `, or take them all with --boards ${ports.length}`;
    throw new RunError('several-boards', `${ports.length} devices could be meant, on ports ${ports.join(', ')}`, {
      hint: `Nothing was written to them. Choose with ${portOption} ${ports[0]}${orAll}.`,
    });
  }

  private async withSerial(devices: readonly UsbDevice[], wanted: readonly string[]): Promise<UsbDevice[]> {
    const knownSerial = (device: UsbDevice): string | undefined =>
      this.serials.find((each) => isSameDevice(each.device, device))?.serial;
    for (const device of devices.filter((each) => knownSerial(each) === undefined)) {
      const serial = await serialOf(this.bus, device);
      if (serial !== undefined) this.serials.push({ device, serial: serial.toLowerCase() });
    }
    const having = (serial: string): UsbDevice[] =>
      devices.filter((device) =>
        this.search.serialPrefixes ? knownSerial(device)?.startsWith(serial) : knownSerial(device) === serial,
      );
    // Boards that have not been given a serial number yet often share one.
    return [...new Set(wanted.flatMap((serial) => this.atMost(1, having(serial.toLowerCase()))))];
  }

  private tooFew(): RunError {
    const { ports, serials = [], count, mode } = this.search;
    const [other] = this.inOtherMode;
    if (mode && other) {
      const found = `the board on port ${other.port} is in ${MODE_NAMES[modeOf(other) ?? 'spl']}`;
      return new RunError('no-board', `${found}, and this needs a ${mode.name}`, { hint: mode.cure });
    }
    const empty = ports?.find((port) => !this.ready.some((device) => this.isOn(device, port)));
    if (serials.length > 0) return noBoard(empty, `${mode?.name ?? 'board'} with that serial number`);
    if (empty !== undefined || this.ready.length === 0) return noBoard(empty, mode?.name);
    const where = this.ready.map(({ port }) => port).join(', ');
    return new RunError('no-board', `only ${this.ready.length} of ${count} boards appeared, on ${where}`, {
      hint: `Nothing was written. ${HOW_TO_CONNECT}`,
    });
  }
}
