/** Finds the boards that the command line means, and never guesses between two. */
import { poll } from '../core/clock.js';
import { codeOf, RunError } from '../core/errors.js';
import { stageOf } from '../rom/stage.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { isTransientUsbError } from '../usb/errors.js';
import { openDevice, readString } from '../usb/open.js';
import { devicesOn, isSameDevice, WATCH_INTERVAL_MS } from '../usb/watch.js';
import type { Protocol } from './command.js';
import { type DeviceRule, roleOf, uuuPath } from './devices.js';

/** Newer boot ROMs keep their serial number here without saying so (libuuu/usbhotplug.cpp). */
const ROM_SERIAL_INDEX = 4;

export interface Search {
  readonly rules: readonly DeviceRule[];
  /** What a board must be speaking for the work to start. */
  readonly protocols: readonly Protocol[];
  /** As `1-2.3` or as uuu's `1:23`. */
  readonly ports: readonly string[];
  readonly serials: readonly string[];
  /** A serial number counts if it only starts with one of `serials`. */
  readonly serialPrefixes?: boolean | undefined;
  /** The option that names a port, for hints. */
  readonly portOption: string;
  readonly intervalMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A board whose port is ours until `release`. */
export interface Claim {
  readonly device: UsbDevice;
  release(): void;
}

/** Undefined if the device has none, or is somebody else's just now. */
export async function serialOf(bus: UsbBus, device: UsbDevice): Promise<string | undefined> {
  const index = device.stringIndexes.serial || (stageOf(device) === 'rom' ? ROM_SERIAL_INDEX : 0);
  const release = index === 0 ? undefined : await bus.reserve(device.port);
  if (!release) return undefined;
  try {
    const connection = await openDevice(bus, device, device.interfaces.at(-1)?.number ?? 0);
    return (await readString(connection, index).finally(() => connection.close())) || undefined;
  } catch (error) {
    if (isTransientUsbError(error) || codeOf(error) === 'usb-driver') return undefined;
    throw error;
  } finally {
    release();
  }
}

export class Finder {
  /** Boards that are there, but that speak none of the protocols. */
  idle: UsbDevice[] = [];
  readonly #held = new Set<string>();
  /** Devices that have had their turn. */
  #spent: UsbDevice[] = [];
  #serials: { readonly device: UsbDevice; readonly serial: string }[] = [];

  constructor(
    private readonly bus: UsbBus,
    private readonly search: Search,
  ) {}

  /** Whether the command line names its boards, so that several may run at once. */
  get isChosen(): boolean {
    return this.search.ports.length + this.search.serials.length > 0;
  }

  /** Waits for at least one board, and reserves all that are ready. Resolves with none when the time is up. */
  async wait(timeoutMs: number, onWaiting?: () => void): Promise<Claim[]> {
    const { intervalMs = WATCH_INTERVAL_MS, signal } = this.search;
    let looks = 0;
    const ready = await poll(this.bus.clock, { timeoutMs, intervalMs, signal }, async () => {
      const found = await this.#ready();
      if (found.length === 0 && looks++ === 0 && timeoutMs > 0) onWaiting?.();
      return found.length > 0 ? found : undefined;
    });
    const claims: Claim[] = [];
    for (const device of ready ?? []) {
      const release = await this.bus.reserve(device.port);
      if (!release) {
        for (const claim of claims) claim.release();
        throw new RunError('port-busy', `another flashline is working on port ${device.port}`, {
          hint: `Let it finish, or choose another board with ${this.search.portOption}.`,
        });
      }
      claims.push(this.#claim(device, release));
    }
    return claims;
  }

  #claim(device: UsbDevice, giveBack: () => void): Claim {
    const ports = [device.port, this.bus.twinOf(device.port) ?? device.port];
    for (const port of ports) this.#held.add(port);
    const release = (): void => {
      this.#spent.push(...devicesOn(this.bus, device.port));
      for (const port of ports) this.#held.delete(port);
      giveBack();
    };
    return { device, release };
  }

  async #ready(): Promise<UsbDevice[]> {
    const { rules, protocols, ports, serials } = this.search;
    const listed = this.bus.list();
    // Addresses come round again.
    this.#spent = this.#spent.filter((each) => listed.some((device) => isSameDevice(each, device)));
    this.#serials = this.#serials.filter((each) => listed.some((device) => isSameDevice(each.device, device)));
    const isFree = (device: UsbDevice): boolean =>
      !this.#held.has(device.port) && !this.#spent.some((each) => isSameDevice(each, device));
    let boards = listed.filter((device) => roleOf(device, rules) && isFree(device));
    if (ports.length > 0) {
      boards = [...new Set(ports.flatMap((port) => this.#alone(boards.filter((each) => this.#isOn(each, port)))))];
    }
    if (serials.length > 0) boards = await this.#withSerial(boards);
    const speaks = (device: UsbDevice): boolean => protocols.some((each) => each === roleOf(device, rules)?.protocol);
    this.idle = boards.filter((device) => !speaks(device));
    const ready = this.#onePerSocket(boards.filter(speaks));
    // A board in the wrong mode may be the one that is meant.
    if (!this.isChosen && ready.length > 0) this.#alone(boards);
    return ready;
  }

  #isOn({ port }: UsbDevice, wanted: string): boolean {
    return [port, this.bus.twinOf(port) ?? port].some((each) => each === wanted || uuuPath(each) === wanted);
  }

  /** A stage that is over may linger beside the next, which is listed later. */
  #onePerSocket(devices: readonly UsbDevice[]): UsbDevice[] {
    const sharesSocket = (a: UsbDevice, b: UsbDevice): boolean =>
      a.port === b.port || a.port === this.bus.twinOf(b.port);
    return devices.filter((device, index) => !devices.slice(index + 1).some((other) => sharesSocket(device, other)));
  }

  #alone(devices: UsbDevice[]): UsbDevice[] {
    const ports = this.#onePerSocket(devices).map(({ port }) => port);
    if (ports.length < 2) return devices;
    throw new RunError(
      'several-boards',
      `${ports.length} devices could be meant, on ports ${ports.sort().join(', ')}`,
      {
        hint: `Nothing was written to them. Choose with ${this.search.portOption} ${ports[0]}.`,
      },
    );
  }

  async #withSerial(devices: readonly UsbDevice[]): Promise<UsbDevice[]> {
    const { serials, serialPrefixes } = this.search;
    for (const device of devices) {
      if (this.#serials.some((each) => isSameDevice(each.device, device))) continue;
      const serial = await serialOf(this.bus, device);
      if (serial !== undefined) this.#serials.push({ device, serial: serial.toLowerCase() });
    }
    const having = (wanted: string): UsbDevice[] =>
      devices.filter((device) => {
        const serial = this.#serials.find((each) => isSameDevice(each.device, device))?.serial;
        return serialPrefixes ? serial?.startsWith(wanted) : serial === wanted;
      });
    // Boards that have not been given a serial number yet often share one.
    return [...new Set(serials.flatMap((wanted) => this.#alone(having(wanted.toLowerCase()))))];
  }
}
