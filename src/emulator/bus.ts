/** A USB host with emulated boards plugged into it. */
import { MiB } from '../core/bytes.js';
import { type Clock, systemClock } from '../core/clock.js';
import type { UsbBus, UsbConnection, UsbDevice } from '../usb/bus.js';
import { usbError } from '../usb/errors.js';
import { isSameDevice } from '../usb/watch.js';
import { badOption } from './bad-option.js';
import type { EmulatedBoard } from './board.js';
import type { Account } from './timing.js';
import { EmulatedConnection } from './usb/connection.js';
import type { Lane } from './usb/connector.js';
import { answerControl } from './usb/control.js';
import { HID_REPORT } from './usb/descriptors.js';
import type { AttachedDevice } from './usb/device.js';

const USBFS_BYTES = 16 * MiB;
const PORT = /^([1-9]\d{0,2})-[1-9]\d{0,2}(\.[1-9]\d{0,2}){0,6}$/;
const FIRST_ADDRESS = 2;
const LAST_ADDRESS = 127;
const READ_REPORT_DESCRIPTOR = { requestType: 0x81, request: 6, value: HID_REPORT << 8, index: 0 };

interface Segment extends Account {
  lastAddress: number;
}

function busNumberOf(port: string): number {
  const number = PORT.exec(port)?.[1];
  if (number !== undefined) return Number(number);
  throw badOption(`"${port}" is not a USB port`, 'Write it as 1-2 or 1-2.3.');
}

export class EmulatedBus implements UsbBus {
  readonly clock: Clock;
  private readonly boards = new Map<string, EmulatedBoard>();
  private readonly twins = new Map<string, string>();
  private readonly segments = new Map<number, Segment>();
  private readonly reserved = new Set<string>();
  private readonly claimed = new WeakSet<AttachedDevice>();
  private readonly memory = { freeBytes: USBFS_BYTES };

  constructor({ clock = systemClock }: { readonly clock?: Clock } = {}) {
    this.clock = clock;
  }

  /**
   * Plugs a board in, which powers it. `twin` is where it shows at USB 3; for a board with the `usb3-twin` fault, that
   * defaults to the same port of the next bus.
   */
  plug(port: string, board: EmulatedBoard, { twin }: { readonly twin?: string } = {}): EmulatedBoard {
    if (this.boards.has(port) || board.connector.socket) {
      throw badOption(`port ${port} or the board is in use`, 'Unplug it first.');
    }
    const twinPort = twin ?? this.twins.get(port) ?? port.replace(/^\d+/, String(busNumberOf(port) + 1));
    const isPaired = !board.faults.all.some((fault) => fault.kind === 'usb3-twin' && fault.ports === 'unpaired');
    const usb3 = (): Lane => {
      if (isPaired) this.twins.set(port, twinPort).set(twinPort, port);
      return this.lane(twinPort);
    };
    if (twin !== undefined || board.faults.all.some(({ kind }) => kind === 'usb3-twin')) usb3();
    const usb2 = this.lane(port);
    this.boards.set(port, board);
    board.attach({ clock: this.clock, usb2, usb3 });
    return board;
  }

  /** Takes the board away, which cuts its power. Its eMMC and fuses keep their contents. */
  unplug(port: string): EmulatedBoard | undefined {
    const board = this.boards.get(port);
    this.boards.delete(port);
    board?.attach(undefined);
    return board;
  }

  list(): UsbDevice[] {
    return this.attached().map(({ info }) => info);
  }

  /** For the USB/IP server: the devices behind `list`. */
  attached(): AttachedDevice[] {
    return [...this.boards.values()].flatMap((board) => board.connector.devices);
  }

  twinOf(port: string): string | undefined {
    return this.twins.get(port);
  }

  async open(device: UsbDevice, interfaceNumber: number): Promise<UsbConnection> {
    const attached = this.attached().find(({ info }) => isSameDevice(info, device));
    if (!attached) throw usbError('usb-disconnected', device.port);
    if (interfaceNumber !== 0) throw usbError('usb-io', device.port);
    const refusal = this.claimed.has(attached) ? 'usb-busy' : attached.claimRefusal();
    if (refusal) throw usbError(refusal, device.port);
    this.claimed.add(attached);
    // Linux's usbhid has done this by the time that a program opens the device.
    answerControl(attached.gadget, READ_REPORT_DESCRIPTOR, new Uint8Array());
    return new EmulatedConnection(attached, this.clock, this.memory, () => this.claimed.delete(attached));
  }

  async reserve(port: string): Promise<(() => void) | undefined> {
    const names = [port, this.twinOf(port) ?? port];
    if (names.some((name) => this.reserved.has(name))) return undefined;
    for (const name of names) this.reserved.add(name);
    return () => {
      for (const name of names.splice(0)) this.reserved.delete(name);
    };
  }

  private lane(port: string): Lane {
    const number = busNumberOf(port);
    const bus = this.segments.get(number) ?? { busyUntilMs: -Infinity, lastAddress: LAST_ADDRESS };
    this.segments.set(number, bus);
    const nextAddress = (): number => {
      bus.lastAddress = bus.lastAddress === LAST_ADDRESS ? FIRST_ADDRESS : bus.lastAddress + 1;
      return bus.lastAddress;
    };
    return { port, bus, nextAddress };
  }
}
