/** A board's USB connector: which devices it shows, when they come and go, and the faults of enumeration. */
import type { Clock } from '../../core/clock.js';
import type { BoardFaults, UsbStage } from '../board-faults.js';
import type { Guard } from '../halt.js';
import type { Account, Timeline } from '../timing.js';
import { AttachedDevice } from './device.js';
import type { Gadget } from './gadget.js';
import { Pacer } from './pacer.js';

const LINGER_MS = 300;
const ANNOUNCE_AGAIN_MS = 50;

/** A name that a device can appear under, and the bus that it then shares. */
export interface Lane {
  readonly port: string;
  readonly bus: Account;
  nextAddress(): number;
}

/** The host's socket that a board is plugged into. */
export interface Socket {
  readonly clock: Clock;
  readonly usb2: Lane;
  /** Gives the socket a USB 3 twin, if it has none yet. */
  usb3(): Lane;
}

/** A gadget and the program behind it. */
export interface Plugged {
  readonly gadget: Gadget;
  readonly stage: UsbStage;
  readonly guard: Guard;
}

export class Connector {
  /** What the host lists, oldest first. */
  devices: AttachedDevice[] = [];
  socket: Socket | undefined;
  private current: AttachedDevice | undefined;
  private cancelArrival: (() => void) | undefined;

  constructor(
    private readonly faults: BoardFaults,
    private readonly timeline: Timeline,
  ) {}

  plug(plugged: Plugged, delayMs: number): void {
    this.unplug();
    const { socket } = this;
    if (!socket) return;
    if (delayMs === 0) this.arrive(socket, plugged);
    else this.cancelArrival = socket.clock.after(delayMs, () => this.arrive(socket, plugged));
  }

  unplug(): void {
    this.cancelArrival?.();
    const device = this.current;
    this.current = undefined;
    if (!device) return;
    const linger = this.socket && this.faults.strike('linger');
    if (linger) {
      device.become('lingering');
      this.socket?.clock.after(linger.ms ?? LINGER_MS, () => this.drop(device));
    } else this.drop(device);
  }

  /** The cable is pulled. */
  detach(): void {
    this.socket = undefined;
    this.unplug();
    for (const device of this.devices) this.drop(device);
  }

  hang(): void {
    this.cancelArrival?.();
    this.current?.become('hung');
  }

  breakTransfer(): void {
    this.current?.breakTransfer();
  }

  private drop(device: AttachedDevice): void {
    this.devices = this.devices.filter((other) => other !== device);
    device.become('gone');
  }

  private arrive(socket: Socket, plugged: Plugged): void {
    const { stage } = plugged;
    const twice = this.faults.strike('announce-twice', ({ during = stage }) => during === stage);
    const device = this.enumerate(socket, plugged);
    if (!twice) return;
    this.cancelArrival = socket.clock.after(twice.ms ?? ANNOUNCE_AGAIN_MS, () => {
      this.drop(device);
      plugged.guard(() => plugged.gadget.reset?.());
      this.enumerate(socket, plugged);
    });
  }

  private enumerate(socket: Socket, { gadget, stage, guard }: Plugged): AttachedDevice {
    const lane = gadget.descriptors.speed === 'super' ? socket.usb3() : socket.usb2;
    const pacer = new Pacer(socket.clock, this.timeline, lane.bus);
    const place = { port: lane.port, address: lane.nextAddress() };
    this.current = new AttachedDevice(gadget, place, { stage, guard, pacer, faults: this.faults });
    this.devices.push(this.current);
    return this.current;
  }
}
