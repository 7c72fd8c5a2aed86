/** U-Boot's `ums` (drivers/usb/gadget/f_mass_storage.c): bulk-only SCSI, with one unit that is always writable. */
import { KiB, SECTOR_BYTES } from '../../core/bytes.js';
import type { MmcController } from '../emmc/controller.js';
import type { Hardware } from '../uboot/hardware.js';
import type { Partition } from '../uboot/partition-table.js';
import type { Gadget, GadgetDescriptors, GadgetLink } from '../usb/gadget.js';
import { bulkDescriptors, ENDPOINT_IN, type Identity } from './gadget.js';

const WRAPPER_BYTES = 31;
const BUFFER_BYTES = 128 * KiB;
const OPCODE = {
  ready: 0x00,
  sense: 0x03,
  inquiry: 0x12,
  modes: 0x1a,
  eject: 0x1b,
  lock: 0x1e,
  size: 0x25,
  read: 0x28,
};
const ILLEGAL_REQUEST = { key: 5, unknownCommand: 0x20, outOfRange: 0x21 };

export class MassStorageGadget implements Gadget {
  readonly descriptors: GadgetDescriptors;
  private link: GadgetLink | undefined;
  /** Why the last command failed, or 0. */
  private senseCode = 0;

  /** `eject` ends the command, in builds that can. */
  constructor(
    private readonly hardware: Hardware,
    identity: Identity,
    private readonly mmc: MmcController,
    private readonly partition: Partition,
    private readonly eject: (() => void) | undefined,
  ) {
    this.descriptors = bulkDescriptors(identity, { classCode: 0x08, subclass: 0x06, protocol: 0x50 });
  }

  connect(link: GadgetLink): void {
    this.link = link;
  }

  receive(_endpoint: number, data: Uint8Array): number | 'stall' {
    const wrapper = Buffer.from(data);
    if (wrapper.length !== WRAPPER_BYTES || wrapper.toString('latin1', 0, 4) !== 'USBC') {
      this.hardware.violation('mass storage was sent something that is no command, such as data to write');
      return 'stall';
    }
    const wantedBytes = wrapper.readUInt32LE(8);
    const command = wrapper.subarray(15);
    const outcome = this.execute(command);
    this.senseCode = typeof outcome === 'number' ? outcome : 0;
    const reply = typeof outcome === 'number' ? Buffer.alloc(0) : outcome.subarray(0, wantedBytes);
    // U-Boot never stalls. It pads with zeros, and only the residue tells.
    if (wantedBytes > 0) this.link?.send(ENDPOINT_IN, Buffer.concat([reply], wantedBytes));
    const status = Buffer.alloc(13);
    status.write('USBS');
    wrapper.copy(status, 4, 4, 8);
    status.writeUInt32LE(wantedBytes - reply.length, 8);
    status.writeUInt8(this.senseCode === 0 ? 0 : 1, 12);
    this.link?.send(ENDPOINT_IN, status, command[0] === OPCODE.eject ? this.eject : undefined);
    return data.length;
  }

  /** The data, or the sense code of a failure. */
  private execute(command: Buffer): Buffer | number {
    switch (command[0]) {
      case OPCODE.ready:
      case OPCODE.lock:
      case OPCODE.eject:
        return Buffer.alloc(0);
      case OPCODE.sense: {
        const key = this.senseCode === 0 ? 0 : ILLEGAL_REQUEST.key;
        return Buffer.from([0x70, 0, key, 0, 0, 0, 0, 10, 0, 0, 0, 0, this.senseCode, 0, 0, 0, 0, 0]);
      }
      case OPCODE.inquiry:
        return Buffer.from('\x00\x80\x02\x02\x1f\x00\x00\x00Linux   UMS disk 0      ffff', 'latin1');
      case OPCODE.modes:
        return Buffer.from([3, 0, 0, 0]);
      case OPCODE.size: {
        const reply = Buffer.alloc(8);
        reply.writeUInt32BE(this.partition.bytes / SECTOR_BYTES - 1);
        reply.writeUInt32BE(SECTOR_BYTES, 4);
        return reply;
      }
      case OPCODE.read:
        return this.read(command.readUInt32BE(2) * SECTOR_BYTES, command.readUInt16BE(7) * SECTOR_BYTES);
      default:
        return ILLEGAL_REQUEST.unknownCommand;
    }
  }

  /** A read that the card refuses ends early, and still has the status "passed". */
  private read(offset: number, bytes: number): Buffer | number {
    if (offset >= this.partition.bytes) return ILLEGAL_REQUEST.outOfRange;
    const data = Buffer.allocUnsafe(bytes);
    for (let at = 0; at < bytes; at += BUFFER_BYTES) {
      const isRead = this.mmc.readInto(this.partition.offset + offset + at, data.subarray(at, at + BUFFER_BYTES));
      if (!isRead) return data.subarray(0, at);
    }
    return data;
  }
}
