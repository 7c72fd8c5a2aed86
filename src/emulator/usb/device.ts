/** One enumeration of a gadget: the host's queued transfers, the packet rules, and the faults that strike them. */
import { roundDown, roundUp } from '../../core/bytes.js';
import type { ControlSetup, UsbDevice, UsbEndpoint } from '../../usb/bus.js';
import type { UsbErrorCode } from '../../usb/errors.js';
import { type BoardFaults, interrupt, strikeInterruption, triggerOf, type UsbStage } from '../board-faults.js';
import type { Guard } from '../halt.js';
import { answerControl, isHousekeeping, isIn, resetsEndpoints } from './control.js';
import { stringIndexes } from './descriptors.js';
import type { Gadget } from './gadget.js';
import { type Pacer, TURN_BYTES } from './pacer.js';

export type TransferError = 'stall' | 'overflow' | 'io' | 'disconnected';

/** A transfer as the host submits it. */
export interface TransferRequest {
  /** With the direction bit, or 0 with `setup`. */
  readonly endpoint: number;
  readonly setup?: ControlSetup | undefined;
  /** For the device. Empty for a read. */
  readonly data: Uint8Array;
  /** 0 for a write. */
  readonly maxBytes: number;
  /** When the host submitted it, if that was before now. */
  readonly submittedMs?: number | undefined;
  /** Gets the data that was read, or the error. Never called after a cancellation. */
  done(result: Uint8Array | TransferError): void;
}

interface Transfer {
  readonly request: TransferRequest;
  readonly submittedMs: number;
  readonly received: Uint8Array[];
  movedBytes: number;
  /** How far its time on the bus has been charged. Undefined until the device first attends to it. */
  paidBytes?: number;
  /** When that time ends. */
  dueMs: number;
  isDoomed: boolean;
}

interface Outgoing {
  data: Uint8Array;
  readonly onRead: (() => void) | undefined;
}

/** What a device needs from its board. */
export interface DeviceHost {
  readonly stage: UsbStage;
  readonly faults: BoardFaults;
  readonly pacer: Pacer;
  readonly guard: Guard;
}

const NOTHING = new Uint8Array();

export class AttachedDevice {
  readonly info: UsbDevice;
  private readonly outgoing = new Map<number, Outgoing[]>();
  private readonly goneListeners = new Set<() => void>();
  private transfers: Transfer[] = [];
  /** `lingering`: it has left, and the host has not noticed yet. */
  private state: 'running' | 'hung' | 'lingering' | 'gone' = 'running';
  private isServing = false;
  private breaksNextTransfer = false;

  constructor(
    readonly gadget: Gadget,
    place: { port: string; address: number },
    private readonly host: DeviceHost,
  ) {
    const { vendorId, productId, bcdDevice, classCode, subclass, protocol, endpoints } = gadget.descriptors;
    const interfaces = [{ number: 0, classCode, subclass, protocol, endpoints }];
    const indexes = stringIndexes(gadget.descriptors);
    this.info = { ...place, vendorId, productId, bcdDevice, stringIndexes: indexes, interfaces };
    gadget.connect({
      send: (endpoint, data, onRead) => {
        this.queue(endpoint).push({ data: Uint8Array.from(data), onRead });
        this.serve();
      },
      unread: (endpoint) => this.queue(endpoint).length,
      discard: (endpoint) => void this.outgoing.delete(endpoint),
      wake: () => this.serve(),
    });
  }

  /** Returns a function that cancels the transfer. */
  submit(request: TransferRequest): () => void {
    const submittedMs = this.host.pacer.backdate(request.submittedMs);
    const transfer = { request, submittedMs, received: [], movedBytes: 0, dueMs: submittedMs, isDoomed: false };
    this.transfers.push(transfer);
    this.serve();
    return () => this.remove(transfer);
  }

  /** Gives the `claim-fails` fault its chance. */
  claimRefusal(): UsbErrorCode | undefined {
    const { faults, stage } = this.host;
    const fault = faults.strike('claim-fails', ({ during = stage }) => during === stage);
    return fault && `usb-${fault.cause ?? 'busy'}`;
  }

  breakTransfer(): void {
    this.breaksNextTransfer = true;
  }

  /** Calls `listener` once the device has left the list. Returns a function that takes it back. */
  onGone(listener: () => void): () => void {
    this.goneListeners.add(listener);
    return () => void this.goneListeners.delete(listener);
  }

  /** A transfer that is being served still completes. */
  become(state: 'hung' | 'lingering' | 'gone'): void {
    this.state = state;
    this.host.pacer.stop();
    this.serve();
  }

  private queue(endpoint: number): Outgoing[] {
    const queue = this.outgoing.get(endpoint) ?? [];
    this.outgoing.set(endpoint, queue);
    return queue;
  }

  private remove(transfer: Transfer): void {
    this.transfers = this.transfers.filter((other) => other !== transfer);
  }

  private finish(transfer: Transfer, result: Uint8Array | TransferError): true {
    this.remove(transfer);
    this.host.pacer.answered(transfer.dueMs);
    transfer.request.done(result);
    return true;
  }

  private serve(): void {
    if (this.isServing) return;
    this.isServing = true;
    try {
      while (this.state === 'running' && this.transfers.length > 0) {
        if (this.host.pacer.isBusy(() => this.serve()) || !this.step()) break;
      }
    } finally {
      this.isServing = false;
    }
    if (this.state === 'running' || this.state === 'hung') return;
    for (const { request } of this.transfers.splice(0)) request.done(this.state === 'gone' ? 'disconnected' : 'io');
    if (this.state !== 'gone') return;
    for (const listener of this.goneListeners) listener();
    this.goneListeners.clear();
  }

  /** Takes the oldest transfer that can move one step further. Each endpoint keeps its order. */
  private step(): boolean {
    const blocked = new Set<number>();
    for (const transfer of this.transfers) {
      const { endpoint: address, setup } = transfer.request;
      if (blocked.has(address)) continue;
      blocked.add(address);
      if (setup) {
        if (this.stepControl(transfer, setup)) return true;
        continue;
      }
      const endpoint = this.gadget.descriptors.endpoints.find((each) => each.address === address);
      if (!endpoint) return this.finish(transfer, 'stall');
      if (isIn(address) ? this.stepIn(transfer, endpoint) : this.stepOut(transfer, endpoint)) return true;
    }
    return false;
  }

  /** Charges the time for the next `bytes`, unless that is done. Returns whether it did so now. */
  private pay(transfer: Transfer, bytes: number): boolean {
    if (transfer.paidBytes !== undefined && transfer.paidBytes >= transfer.movedBytes + bytes) return false;
    const { setup } = transfer.request;
    if (transfer.paidBytes === undefined && !(setup && isHousekeeping(setup))) this.tempt(transfer);
    this.host.pacer.move(transfer.movedBytes + bytes - (transfer.paidBytes ?? 0), transfer.submittedMs);
    transfer.paidBytes = transfer.movedBytes + bytes;
    transfer.dueMs = this.host.pacer.modelMs;
    return true;
  }

  private tempt(transfer: Transfer): void {
    const { faults, stage, guard } = this.host;
    const fault = strikeInterruption(
      faults,
      (each) => triggerOf(each) === 'transfer' && (each.during ?? stage) === stage,
    );
    if (fault) guard(() => interrupt(fault, () => this.breakTransfer()));
    transfer.isDoomed = this.breaksNextTransfer;
    this.breaksNextTransfer = false;
  }

  private stepControl(transfer: Transfer, setup: ControlSetup): boolean {
    const { data, maxBytes } = transfer.request;
    if (this.pay(transfer, data.length)) return true;
    if (transfer.isDoomed) return this.finish(transfer, 'io');
    const answer = this.host.guard(() => {
      if (resetsEndpoints(setup)) {
        this.outgoing.clear();
        this.gadget.reset?.();
      }
      return answerControl(this.gadget, setup, data);
    });
    if (answer === 'nak') return false;
    return this.finish(transfer, answer === 'stall' ? answer : (answer ?? NOTHING).subarray(0, maxBytes));
  }

  private stepOut(transfer: Transfer, { address, type, maxPacketBytes }: UsbEndpoint): boolean {
    const { data } = transfer.request;
    const turnEnd = type === 'bulk' ? roundDown(transfer.movedBytes, TURN_BYTES) + TURN_BYTES : data.length;
    if (this.pay(transfer, Math.min(turnEnd, data.length) - transfer.movedBytes)) return true;
    const half = type === 'bulk' ? roundDown(data.length / 2, maxPacketBytes) : 0;
    if (transfer.isDoomed && transfer.movedBytes >= half) return this.finish(transfer, 'io');
    const offer = data.subarray(transfer.movedBytes, transfer.isDoomed ? Math.min(turnEnd, half) : turnEnd);
    const taken = this.host.guard(() => this.gadget.receive(address, offer)) ?? offer.length;
    if (taken === 'stall') return this.finish(transfer, 'stall');
    if (taken === 'nak' || (taken === 0 && offer.length > 0)) return false;
    transfer.movedBytes += taken;
    return transfer.movedBytes < data.length || this.finish(transfer, NOTHING);
  }

  private stepIn(transfer: Transfer, { address, maxPacketBytes }: UsbEndpoint): boolean {
    const queue = this.queue(address);
    const [next] = queue;
    if (!next) return false;
    const room = transfer.request.maxBytes - transfer.movedBytes;
    const fits = next.data.length <= room;
    // What does not fit is sent up to the end of a packet, which overflows unless the buffer ends there too.
    const bytes = fits ? next.data.length : Math.min(next.data.length, roundUp(room, maxPacketBytes));
    if (this.pay(transfer, bytes)) return true;

    transfer.received.push(next.data.subarray(0, bytes));
    transfer.movedBytes += bytes;
    next.data = next.data.subarray(bytes);
    if (next.data.length === 0) queue.shift();
    const endsShort = bytes === 0 || bytes % maxPacketBytes !== 0;
    if (transfer.isDoomed) this.finish(transfer, 'io');
    else if (bytes > room) this.finish(transfer, 'overflow');
    else if (endsShort || bytes === room) this.finish(transfer, Buffer.concat(transfer.received));
    if (next.data.length === 0 && next.onRead) this.host.guard(next.onRead);
    return true;
  }
}
