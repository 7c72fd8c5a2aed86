/** Whether a slot holds a board, and whether that board has had its turn. */
import type { UsbDevice } from '../usb/bus.js';
import { UsedDevices } from '../usb/watch.js';

/** A board that restarts is off the bus for less than this, and one that is swapped by hand for longer. */
const SWAP_MS = 2000;

/** What a slot knows about its board: from USB, from a presence command, or by assumption. */
export interface Occupancy {
  readonly hasBoard: boolean;
  /** There is a board that has not had its turn, as far as this can tell. */
  readonly hasNewBoard: boolean;
  /** The board that had its turn was taken out. */
  readonly wasEmptied: boolean;
  /** A new board is surely one that somebody has put in, and not the last one after a restart. */
  readonly confirmsInsertion: boolean;
  /** Ends the turn. `unidentified` says that it ended in an error before the board could be recognised. */
  endTurn(devices: readonly UsbDevice[], nowMs: number, unidentified: boolean): void;
  /** Follows `endTurn`, when the turn has shown that the board in the slot is not the one that it started with. */
  markSwapped(): void;
}

/** By USB alone, where each restart of a board looks like a new board. */
export class UsbOccupancy implements Occupancy {
  readonly confirmsInsertion = false;
  wasEmptied = false;
  private devices: readonly UsbDevice[] = [];
  private handled = new UsedDevices();
  private turnEndedMs = 0;
  private lastSeenMs = 0;
  private unidentifiedTurns = 0;

  get hasBoard(): boolean {
    return this.devices.length > 0;
  }

  /** A board that crashes and returns by itself gets a second turn, but no third. */
  get hasNewBoard(): boolean {
    return this.unidentifiedTurns < 2 && this.devices.some((one) => !this.handled.has(one));
  }

  /** Takes the boards that are on the slot's port now. */
  see(devices: readonly UsbDevice[], nowMs: number): void {
    this.handled.forgetUnplugged(devices);
    this.devices = devices;
    if (devices.length > 0) this.lastSeenMs = nowMs;
    else if (nowMs - this.lastSeenMs >= SWAP_MS) this.unidentifiedTurns = 0;
    // A board that leaves USB just as its turn ends is starting its stored system, and is still in the slot.
    this.wasEmptied = devices.length === 0 && this.lastSeenMs - this.turnEndedMs >= SWAP_MS;
  }

  endTurn(devices: readonly UsbDevice[], nowMs: number, unidentified: boolean): void {
    this.devices = devices;
    this.handled = new UsedDevices(devices);
    this.turnEndedMs = nowMs;
    this.lastSeenMs = nowMs;
    this.wasEmptied = false;
    this.unidentifiedTurns = unidentified ? this.unidentifiedTurns + 1 : 0;
  }

  markSwapped(): void {
    this.handled = new UsedDevices();
  }
}

/** By the slot's presence command. */
export class SensedOccupancy implements Occupancy {
  readonly confirmsInsertion = true;
  hasBoard = false;
  private hadTurn = false;
  private lastReading: boolean | undefined;

  get hasNewBoard(): boolean {
    return this.hasBoard && !this.hadTurn;
  }

  get wasEmptied(): boolean {
    return !this.hadTurn;
  }

  /** Contacts bounce, so a reading counts only when it is the same twice in a row. */
  sense(reading: boolean): void {
    if (reading === this.lastReading) this.hasBoard = reading;
    this.lastReading = reading;
    if (!this.hasBoard) this.hadTurn = false;
  }

  endTurn(): void {
    this.hadTurn = this.hasBoard;
  }

  markSwapped(): void {
    this.hadTurn = false;
  }
}

/** For a slot that has no power between units and no presence command: whoever starts it has put a board in. */
export const ASSUMED_OCCUPANCY: Occupancy = {
  hasBoard: true,
  hasNewBoard: true,
  wasEmptied: false,
  confirmsInsertion: true,
  endTurn: () => undefined,
  markSwapped: () => undefined,
};
