/** SDP as the i.MX51 and i.MX53 speak it: on bulk endpoints, with no jump. From imx_usb's imx_sdp.c and sdp.c. */
import type { UsbBus, UsbConnection, UsbDevice } from '../../usb/bus.js';
import { isUsbError } from '../../usb/errors.js';
import { openDevice } from '../../usb/open.js';
import type { OnSent } from '../events.js';
import { type HabStatus, habStatusOf } from './hab.js';
import { type SdpLink, sendInPieces, TRANSFER_TIMEOUT_MS } from './link.js';
import { COMMAND, encodeCommand, SdpRegisters } from './sdp.js';

const ENDPOINT = { out: 0x01, in: 0x82 } as const;
const FILE_TYPE = { data: 0x00, application: 0xaa } as const;
const START_REPLY_TIMEOUT_MS = 1000;
const DEPTH = 8;

export interface BulkOptions {
  readonly transferBytes: number;
  readonly signal?: AbortSignal | undefined;
}

function bulkLink(connection: UsbConnection, { transferBytes, signal }: BulkOptions): SdpLink {
  const send = (data: Uint8Array, stop = signal): Promise<void> =>
    connection.transferOut(ENDPOINT.out, data, { timeoutMs: TRANSFER_TIMEOUT_MS, signal: stop });
  const read = (bytes: number, timeoutMs: number): Promise<Uint8Array> =>
    connection.transferIn(ENDPOINT.in, bytes, { timeoutMs, signal });
  return {
    place: `port ${connection.device.port}`,
    sendCommand: (command) => send(command),
    sendData: (data, onSent) =>
      sendInPieces(data, { pieceBytes: transferBytes, depth: DEPTH, signal }, async (piece, stop) => {
        await send(piece, stop);
        onSent?.(piece.length);
      }),
    readSecurity: (timeoutMs) => read(4, timeoutMs),
    readReply: read,
  };
}

export class BulkSdp extends SdpRegisters {
  /** Claims the device for as long as `use` runs. */
  static async with<T>(
    bus: UsbBus,
    device: UsbDevice,
    options: BulkOptions,
    use: (sdp: BulkSdp) => Promise<T>,
  ): Promise<T> {
    const connection = await openDevice(bus, device, 0, options.signal);
    try {
      return await use(new BulkSdp(bulkLink(connection, options)));
    } finally {
      await connection.close();
    }
  }

  /** An `application` must begin with its header, and any later command starts it. Nothing acknowledges the data. */
  async writeFile(address: number, data: Uint8Array, type: keyof typeof FILE_TYPE, onSent?: OnSent): Promise<void> {
    const fields = { address, count: data.length, fileType: FILE_TYPE[type] };
    await this.link.sendCommand(encodeCommand(COMMAND.writeFile, fields));
    await this.readSecurity();
    await this.link.sendData(data, onSent);
  }

  /** Asks for the status, which starts an application that has been written. The answer may be lost as it starts. */
  async start(): Promise<HabStatus | undefined> {
    await this.link.sendCommand(encodeCommand(COMMAND.errorStatus));
    try {
      return habStatusOf(await this.link.readReply(4, START_REPLY_TIMEOUT_MS));
    } catch (error) {
      if (isUsbError(error)) return undefined;
      throw error;
    }
  }
}
