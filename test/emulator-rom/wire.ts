// A bare host for the ROM tests. It shares no code with flashline's own loaders, and checks nothing by itself.
import { sleep } from '../../src/core/clock.js';
import { EmulatedBoard } from '../../src/emulator/board.js';
import { EmulatedBus } from '../../src/emulator/bus.js';
import { VirtualClock } from '../../src/emulator/virtual-clock.js';

export const LIMITS = { timeoutMs: 1000 };
export const [READ, WRITE, FILE, STATUS, DCD, JUMP, SKIP] = [0x0101, 0x0202, 0x0404, 0x0505, 0x0a0a, 0x0b0b, 0x0c0c];

export function commandBlock(type, { address = 0, bits = 0, count = 0, value = 0, fileType = 0 } = {}) {
  const block = Buffer.alloc(16);
  block.writeUInt16BE(type);
  block.writeUInt32BE(address, 2);
  block[6] = bits;
  block.writeUInt32BE(count, 7);
  block.writeUInt32BE(value, 11);
  block[15] = fileType;
  return block;
}

export const hexOf = (bytes) => Buffer.from(bytes).toString('hex');
export const selfOf = (image) => image.readUInt32LE(0x14);
export const dcdOf = (image) => image.subarray(0x2c, 0x2c + image.readUInt16BE(0x2d));

/** A copy whose IVT points to no DCD. */
export function cleared(image) {
  return Buffer.from(image).fill(0, 0x0c, 0x10);
}

/** A copy with one bit changed. */
export function flipped(image, offset) {
  const copy = Buffer.from(image);
  copy[offset] ^= 1;
  return copy;
}

export class Wire {
  bus = new EmulatedBus({ clock: new VirtualClock() });
  board;
  usb;

  static async to(soc, options = {}) {
    const wire = new Wire();
    wire.board = wire.bus.plug('1-1', new EmulatedBoard({ soc, ...options }));
    await wire.reopen();
    return wire;
  }

  /** Lets the board get on, and gives the ids of what is then on the bus. */
  async settle(ms = 100) {
    await sleep(this.bus.clock, ms);
    return this.bus
      .list()
      .map(({ vendorId, productId }) => [vendorId, productId].map((id) => id.toString(16).padStart(4, '0')).join(':'))
      .join();
  }

  async reopen() {
    await this.usb?.close();
    await this.settle();
    this.usb = await this.bus.open(this.bus.list()[0], 0);
  }

  setReport(id, payload) {
    const setup = { requestType: 0x21, request: 9, value: 0x200 + id, index: 0 };
    return this.usb.controlOut(setup, Buffer.concat([Buffer.of(id), payload]), LIMITS);
  }

  interruptReport(id, payload) {
    return this.usb.transferOut(0x01, Buffer.concat([Buffer.of(id), payload]), LIMITS);
  }

  async data(bytes, size = 1024, send = this.setReport) {
    for (let offset = 0; offset < bytes.length; offset += size) {
      await send.call(this, 2, Buffer.concat([bytes.subarray(offset, offset + size)], size));
    }
  }

  command(type, fields?) {
    return this.setReport(1, commandBlock(type, fields));
  }

  /** The id and the first four bytes of the next report. */
  async report() {
    return hexOf((await this.usb.transferIn(0x81, 65, LIMITS)).subarray(0, 5));
  }

  /** The status word, after the HAB word. */
  async status() {
    await this.report();
    return (await this.report()).slice(2);
  }

  async download(type, address, bytes) {
    await this.command(type, { address, count: bytes.length });
    await this.data(bytes);
    return this.status();
  }

  /** The status if the device keeps control, or else undefined. */
  async jump(address) {
    await this.command(JUMP, { address });
    return this.status().catch(() => undefined);
  }

  /** Sends an image to where its IVT says, and jumps to it. */
  async run(image) {
    await this.download(FILE, selfOf(image), image);
    return this.jump(selfOf(image));
  }
}
