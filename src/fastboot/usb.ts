/** Fastboot over USB bulk endpoints. */
import { KiB, roundUp } from '../core/bytes.js';
import { hasCode, RunError } from '../core/errors.js';
import type { TransferLimits, UsbBus, UsbConnection, UsbDevice } from '../usb/bus.js';
import { type BulkInterface, findBulkInterface, openDevice } from '../usb/open.js';
import { FastbootClient } from './client.js';
import type { FastbootTransport } from './transport.js';

// Enough in flight to keep the bus busy, and little enough that many boards fit usbfs's 16 MiB.
const TRANSFER_BYTES = 256 * KiB;
const TRANSFERS_IN_FLIGHT = 3;
const FASTBOOT_INTERFACE = { classCode: 0xff, subclass: 0x42, protocol: 0x03 };
const GREETING_TIMEOUT_MS = 2000;
const DRAIN_TIMEOUT_MS = 100;

class UsbTransport implements FastbootTransport {
  readonly place: string;
  readonly maxCommandBytes = 4094;
  readonly runsDeferredCommands = true;

  constructor(
    private readonly connection: UsbConnection,
    private readonly endpoints: BulkInterface,
  ) {
    this.place = `port ${connection.device.port}`;
  }

  sendCommand(command: Uint8Array, limits: TransferLimits): Promise<void> {
    const { address, maxPacketBytes } = this.endpoints.output;
    // U-Boot ends a command only at a short packet, and a zero-length one would be a command of its own.
    const bytes = command.length % maxPacketBytes === 0 ? Buffer.concat([command, Buffer.of(0)]) : command;
    return this.connection.transferOut(address, bytes, limits);
  }

  async sendData(data: Uint8Array, limits: TransferLimits): Promise<void> {
    const inFlight: Promise<void>[] = [];
    for (let at = 0; at < data.length; at += TRANSFER_BYTES) {
      if (inFlight.length === TRANSFERS_IN_FLIGHT) await inFlight.shift();
      const sent = this.connection.transferOut(
        this.endpoints.output.address,
        data.subarray(at, at + TRANSFER_BYTES),
        limits,
      );
      // After the first failure the download is lost. Closing the connection cancels the rest.
      sent.catch(() => {});
      inFlight.push(sent);
    }
    for (const sent of inFlight) await sent;
  }

  receive(limits: TransferLimits, maxBytes = 256): Promise<Uint8Array> {
    const { address, maxPacketBytes } = this.endpoints.input;
    return this.connection.transferIn(address, roundUp(Math.min(maxBytes, TRANSFER_BYTES), maxPacketBytes), limits);
  }

  reset(): Promise<void> {
    return this.connection.reset();
  }

  close(): Promise<void> {
    return this.connection.close();
  }
}

/** Whether the board answers a question with the answer to that question. */
async function isInStep(client: FastbootClient): Promise<boolean> {
  try {
    const reply = await client.request('getvar:version', GREETING_TIMEOUT_MS);
    if (/^\d+\.\d+/.test(reply.text)) return true;
    // That may have been an old reply, with the true one still to come.
    await client.transport.receive({ timeoutMs: DRAIN_TIMEOUT_MS, signal: client.signal });
  } catch (error) {
    if (!hasCode(error, 'usb-timeout', 'usb-stall', 'fastboot-protocol')) throw error;
  }
  return false;
}

/**
 * Opens a fastboot device and gets in step with it. An exchange that was cut off leaves U-Boot with an unread reply,
 * or swallowing commands as the rest of a download; a USB reset ends both. A board that `wasSilent` for a whole
 * deadline is not reset, which would take the system another 10 s to give up.
 */
export async function openFastboot(
  bus: UsbBus,
  device: UsbDevice,
  signal?: AbortSignal,
  wasSilent = false,
): Promise<FastbootClient> {
  const endpoints = findBulkInterface(device, FASTBOOT_INTERFACE);
  if (!endpoints) {
    throw new RunError('not-u-boot', `the device on port ${device.port} has no usable fastboot interface`, {
      hint: 'Check the port with "flashline devices".',
    });
  }
  const connection = await openDevice(bus, device, endpoints.number, signal);
  const client = new FastbootClient(new UsbTransport(connection, endpoints), bus.clock, signal);
  try {
    if (await isInStep(client)) return client;
    // If the reset fails, the next question shows whether the board has gone or hangs.
    if (!wasSilent) await connection.reset().catch(() => {});
    if (await isInStep(client)) return client;
    const noReset =
      process.platform === 'win32' ? 'Windows cannot reset a board that a run left in mid-transfer. ' : '';
    throw new RunError('board-hung', `U-Boot on port ${device.port} has stopped answering`, {
      hint: `${noReset}Power-cycle the board and flash it again. If it hangs again, suspect its power supply, RAM or eMMC.`,
    });
  } catch (error) {
    await connection.close();
    throw error;
  }
}
