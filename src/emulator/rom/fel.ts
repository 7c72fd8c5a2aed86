/** Allwinner's FEL, as far as `sunxi-fel version` and `sunxi-fel uboot` need it (sunxi-tools, fel_lib.c and fel.c). */
import { hex, MiB } from '../../core/bytes.js';
import type { Gadget, GadgetDescriptors, GadgetLink, Refusal } from '../usb/gadget.js';
import { isInDram } from './chips.js';
import { executeStub, overlapsRomState } from './fel-code.js';
import type { Machine } from './machine.js';

const ENDPOINT = { out: 0x01, in: 0x82 };
const TRANSFER = { bytes: 32, length: 8, direction: 16, read: 0x11, write: 0x12 };
const REQUEST = { bytes: 16, version: 0x001, write: 0x101, execute: 0x102, read: 0x103 };
const TRANSFER_DONE = Buffer.concat([Buffer.from('AWUS')], 13);
const STATUS_OK = Buffer.concat([Buffer.of(0xff, 0xff)], 8);
/** `AWUSBFEX`, the id of the A13 and R8, protocol 1, and the ROM's scratch address. */
const VERSION = Buffer.concat([Buffer.from('AWUSBFEX'), Buffer.from('002516000100000001004408007e0000', 'hex')], 32);
const MAX_TRANSFER_BYTES = 64 * MiB;

/** What the ROM expects of the next transfer. */
type Phase =
  | { readonly direction: 'write'; readonly bytes: number; readonly next: (data: Buffer) => void }
  | { readonly direction: 'read'; readonly data: Buffer; readonly next?: (() => void) | undefined };

export class FelRom implements Gadget {
  readonly descriptors: GadgetDescriptors;
  private link: GadgetLink | undefined;
  /** The rest of the operation under way. */
  private phases: Phase[] = [];
  private incoming: { chunks: Buffer[]; awaitedBytes: number; next: (data: Buffer) => void } | undefined;

  constructor(private readonly machine: Machine) {
    const { vendorId, productId } = machine.chip;
    this.descriptors = {
      ...{ vendorId, productId, bcdDevice: 0x02b3, speed: 'full', classCode: 0xff, subclass: 0xff, protocol: 0xff },
      endpoints: Object.values(ENDPOINT).map((address) => ({ address, type: 'bulk', maxPacketBytes: 64 })),
    };
  }

  connect(link: GadgetLink): void {
    this.link = link;
  }

  reset(): void {
    this.phases = [];
    this.incoming = undefined;
  }

  receive(_endpoint: number, bytes: Uint8Array): number | Refusal {
    const data = Buffer.from(bytes);
    if (!this.machine.survives(data.length)) return 'nak';
    if (this.incoming ? this.collect(data) : this.beginTransfer(data)) return data.length;
    this.reset();
    return this.machine.refuse('a FEL transfer is malformed or out of turn');
  }

  private beginTransfer(block: Buffer): boolean {
    if (block.length !== TRANSFER.bytes || block.toString('latin1', 0, 4) !== 'AWUC') return false;
    const request: Phase = { direction: 'write', bytes: REQUEST.bytes, next: (data) => this.beginOperation(data) };
    const phase = this.phases.shift() ?? request;
    const bytes = phase.direction === 'write' ? phase.bytes : phase.data.length;
    if (block.readUInt16LE(TRANSFER.direction) !== TRANSFER[phase.direction]) return false;
    if (block.readUInt32LE(TRANSFER.length) !== bytes) return false;
    if (phase.direction === 'write') this.incoming = { chunks: [], awaitedBytes: bytes, next: phase.next };
    else {
      this.link?.send(ENDPOINT.in, phase.data);
      this.link?.send(ENDPOINT.in, TRANSFER_DONE, phase.next);
    }
    return true;
  }

  private collect(data: Buffer): boolean {
    const incoming = this.incoming;
    if (!incoming || data.length > incoming.awaitedBytes) return false;
    incoming.chunks.push(data);
    incoming.awaitedBytes -= data.length;
    if (incoming.awaitedBytes > 0) return true;
    this.incoming = undefined;
    incoming.next(Buffer.concat(incoming.chunks));
    this.link?.send(ENDPOINT.in, TRANSFER_DONE);
    return true;
  }

  private beginOperation(request: Buffer): void {
    const machine = this.machine;
    const [code, address, bytes] = [request.readUInt32LE(0), request.readUInt32LE(4), request.readUInt32LE(8)];
    const status: Phase = { direction: 'read', data: STATUS_OK };
    if (bytes > MAX_TRANSFER_BYTES) machine.crash(`a FEL request is for ${bytes} bytes`);
    else if (code === REQUEST.version) this.phases = [{ direction: 'read', data: VERSION }, status];
    else if (code === REQUEST.read) this.phases = [{ direction: 'read', data: machine.read(address, bytes) }, status];
    else if (code === REQUEST.write) {
      this.phases = [{ direction: 'write', bytes, next: (data) => this.write(address, data) }, status];
    } else if (code === REQUEST.execute) this.phases = [{ ...status, next: () => this.execute(address) }];
    else machine.crash(`FEL has no request ${hex(code)}`);
  }

  private write(address: number, data: Buffer): void {
    if (overlapsRomState(address, data.length)) this.machine.crash("the host overwrote the FEL ROM's stacks");
    else this.machine.place([{ address, offset: 0, data }]);
  }

  private execute(address: number): void {
    if (isInDram(this.machine.chip, address)) this.machine.startUBoot(address);
    else executeStub(this.machine, address);
  }
}
