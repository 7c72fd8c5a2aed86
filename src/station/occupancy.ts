/** Whether a slot holds a board, and whether that board has had its turn. */
import type { UsbDevice } from '../usb/bus.js';
import { isSameDevice } from '../usb/watch.js';

/** A board that restarts is off the bus for less than this, and one that is swapped by hand for longer. */
const SWAP_MS = 2000;

/** One way of knowing. */
export interface Occupancy {
  readonly hasBoard: boolean;
  /** There is a board that has not had its turn, as far as this can tell. */
  readonly isFresh: boolean;
  /** The board that had its turn was taken out. */
  readonly wasEmptied: boolean;
  /** A fresh board is surely one that somebody has put in. */
  readonly vouches: boolean;
  /** Ends the turn. `unanswered` says that it ended in an error before the board could be recognised. */
  served(devices: readonly UsbDevice[], nowMs: number, unanswered: boolean): void;
  /** Follows `served`, when the turn has shown that the board in the slot is not the one that it started with. */
  swapped(): void;
}

/** By USB alone, where each restart of a board looks like a new board. */
export class UsbOccupancy implements Occupancy {
  readonly vouches = false;
  wasEmptied = false;
  private devices: readonly UsbDevice[] = [];
  private spent: readonly UsbDevice[] = [];
  private servedMs = 0;
  private lastSeenMs = 0;
  private unansweredTurns = 0;

  get hasBoard(): boolean {
    return this.devices.length > 0;
  }

  /** A board that crashes and returns by itself gets a second turn, but no third. */
  get isFresh(): boolean {
    return this.unansweredTurns < 2 && this.devices.some((one) => !this.spent.some((old) => isSameDevice(old, one)));
  }

  /** Takes the boards that are on the slot's port now. */
  see(devices: readonly UsbDevice[], nowMs: number): void {
    // Addresses are used again, so a device is remembered only while it is listed.
    this.spent = this.spent.filter((old) => devices.some((one) => isSameDevice(old, one)));
    this.devices = devices;
    if (devices.length > 0) this.lastSeenMs = nowMs;
    else if (nowMs - this.lastSeenMs >= SWAP_MS) this.unansweredTurns = 0;
    // One that leaves just as its turn ends is starting its stored system, and is still in the slot.
    this.wasEmptied = devices.length === 0 && this.lastSeenMs - this.servedMs >= SWAP_MS;
  }

  served(devices: readonly UsbDevice[], nowMs: number, unanswered: boolean): void {
    this.devices = devices;
    this.spent = devices;
    this.servedMs = nowMs;
    this.lastSeenMs = nowMs;
    this.wasEmptied = false;
    this.unansweredTurns = unanswered ? this.unansweredTurns + 1 : 0;
  }

  swapped(): void {
    this.spent = [];
  }
}

/** By the slot's presence command. */
export class SensedOccupancy implements Occupancy {
  readonly vouches = true;
  hasBoard = false;
  private hadTurn = false;
  private lastReading: boolean | undefined;

  get isFresh(): boolean {
    return this.hasBoard && !this.hadTurn;
  }

  get wasEmptied(): boolean {
    return !this.hadTurn;
  }

  /** A contact that bounces is not believed until it reads the same twice. */
  sense(reading: boolean): void {
    if (reading === this.lastReading) this.hasBoard = reading;
    this.lastReading = reading;
    if (!this.hasBoard) this.hadTurn = false;
  }

  served(): void {
    this.hadTurn = this.hasBoard;
  }

  swapped(): void {
    this.hadTurn = false;
  }
}

/** For a slot that has no power between units and no presence command: whoever starts it has put a board in. */
export const TRUSTED_OCCUPANCY: Occupancy = {
  hasBoard: true,
  isFresh: true,
  wasEmptied: false,
  vouches: true,
  served: () => undefined,
  swapped: () => undefined,
};
