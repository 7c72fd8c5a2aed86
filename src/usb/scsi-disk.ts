/** A client for a USB disk (SCSI over Bulk-Only Transport 1.0). It has no command that writes, and never sends data. */
import { KiB, SECTOR_BYTES } from '../core/bytes.js';
import type { TransferLimits, UsbBus, UsbConnection, UsbDevice } from './bus.js';
import { isTransientUsbError, usbError } from './errors.js';
import { type BulkInterface, findBulkInterface, openDevice } from './open.js';

const DISK_INTERFACE = { classCode: 0x08, subclass: 0x06, protocol: 0x50 };
const OPCODE = { startStopUnit: 0x1b, readCapacity: 0x25, read: 0x28 } as const;
const LOAD_EJECT = 0x02;
const WRAPPER_BYTES = 31;
const STATUS_BYTES = 13;
const DATA_IN = 0x80;
/** All of a command's transfers are in flight at once, and usbfs has 16 MiB for all programs. */
const COMMAND_BYTES = 1024 * KiB;
const TRANSFER_BYTES = 256 * KiB;
/** A worn eMMC can take seconds over one sector. */
const READ_TIMEOUT_MS = 24_000;
const ANSWER_TIMEOUT_MS = 2000;
const ATTEMPTS = 3;

export function isDisk(device: UsbDevice): boolean {
  return findBulkInterface(device, DISK_INTERFACE) !== undefined;
}

export class ScsiDisk {
  private tag = 0;

  private constructor(
    private readonly connection: UsbConnection,
    private readonly endpoints: BulkInterface,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Takes the disk from the system's own driver, which does not get it back. */
  static async open(bus: UsbBus, device: UsbDevice, signal?: AbortSignal): Promise<ScsiDisk> {
    const endpoints = findBulkInterface(device, DISK_INTERFACE);
    if (!endpoints) throw new RangeError('this device is not a disk');
    return new ScsiDisk(await openDevice(bus, device, endpoints.number, signal), endpoints, signal);
  }

  /** The disk's size, or undefined if it does not say, or does not have sectors of 512 bytes. */
  async size(): Promise<number | undefined> {
    const reply = Buffer.alloc(8);
    const command = Buffer.concat([Buffer.of(OPCODE.readCapacity)], 10);
    // The first command may fail only to announce that the disk is new.
    const ask = (): Promise<boolean> => this.run(command, reply, { timeoutMs: ANSWER_TIMEOUT_MS, signal: this.signal });
    const isTold = (await ask()) || (await ask());
    return isTold && reply.readUInt32BE(4) === SECTOR_BYTES ? (reply.readUInt32BE(0) + 1) * SECTOR_BYTES : undefined;
  }

  /** Fills `target`, which is whole sectors. Resolves with false if the disk could not read some of them. */
  async readInto(target: Buffer, offset: number): Promise<boolean> {
    let isWhole = true;
    for (let at = 0; at < target.length; at += COMMAND_BYTES) {
      const part = target.subarray(at, at + COMMAND_BYTES);
      const command = Buffer.alloc(10);
      command.writeUInt8(OPCODE.read);
      command.writeUInt32BE((offset + at) / SECTOR_BYTES, 2);
      command.writeUInt16BE(part.length / SECTOR_BYTES, 7);
      if (!(await this.run(command, part, { timeoutMs: READ_TIMEOUT_MS, signal: this.signal }))) isWhole = false;
    }
    return isWhole;
  }

  /** Asks the disk to leave. The signal does not stop this, and it never rejects. */
  async eject(): Promise<void> {
    const command = Buffer.of(OPCODE.startStopUnit, 0, 0, 0, LOAD_EJECT, 0);
    await this.run(command, Buffer.alloc(0), { timeoutMs: ANSWER_TIMEOUT_MS }).catch(() => {});
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  /** A command that was cut off, ours or the system's, leaves the disk out of step. A USB reset ends that. */
  private async run(command: Buffer, target: Buffer, { timeoutMs, signal }: TransferLimits): Promise<boolean> {
    for (let attempt = 1; ; attempt++) {
      // The signal is heeded only between commands, so that the disk can still be ejected.
      signal?.throwIfAborted();
      try {
        return await this.exchange(command, target, { timeoutMs });
      } catch (error) {
        if (!isTransientUsbError(error) || attempt === ATTEMPTS) throw error;
        const isHung = error.code === 'usb-timeout' && timeoutMs === READ_TIMEOUT_MS;
        if (isHung || error.code === 'usb-disconnected') throw error;
        await this.connection.reset();
      }
    }
  }

  /** Resolves with whether the command passed and gave all its data. U-Boot lets a failed read pass, padded with zeros. */
  private async exchange(command: Buffer, target: Buffer, limits: TransferLimits): Promise<boolean> {
    const { connection } = this;
    const { input, output } = this.endpoints;
    const wrapper = Buffer.alloc(WRAPPER_BYTES);
    wrapper.write('USBC');
    wrapper.writeUInt32LE(++this.tag, 4);
    wrapper.writeUInt32LE(target.length, 8);
    wrapper.writeUInt8(target.length > 0 ? DATA_IN : 0, 12);
    wrapper.writeUInt8(command.length, 14);
    command.copy(wrapper, 15);
    await connection.transferOut(output.address, wrapper, limits);

    const receive = async (part: Buffer): Promise<void> => {
      const data = await connection.transferIn(input.address, part.length, limits);
      if (data.length < part.length) throw usbError('usb-io', connection.device.port);
      part.set(data);
    };
    const status = Buffer.alloc(STATUS_BYTES);
    const parts = Array.from({ length: Math.ceil(target.length / TRANSFER_BYTES) }, (_, index) =>
      target.subarray(index * TRANSFER_BYTES, (index + 1) * TRANSFER_BYTES),
    );
    await Promise.all([...parts, status].map(receive));
    const isOurs = status.toString('latin1', 0, 4) === 'USBS' && status.readUInt32LE(4) === this.tag;
    if (!isOurs) throw usbError('usb-io', connection.device.port);
    return status.readUInt8(12) === 0 && status.readUInt32LE(8) === 0;
  }
}
