/** SDP as the i.MX51 and i.MX53 speak it: on bulk endpoints, with no jump. From imx_usb's imx_sdp.c and sdp.c. */
import { hasCode } from '../../core/errors.js';
import type { UsbBus, UsbConnection, UsbDevice } from '../../usb/bus.js';
import { isUsbError } from '../../usb/errors.js';
import { openDevice } from '../../usb/open.js';
import type { OnSent } from '../load-progress.js';
import { type HabStatus, habStatusOf } from './hab.js';
import { discardReplies, type SdpLink, sendInPieces, TRANSFER_TIMEOUT_MS } from './link.js';
import { COMMAND, encodeCommand, SdpRegisters } from './sdp.js';

const ENDPOINT = { out: 0x01, in: 0x82 } as const;
const APPLICATION_FILE_TYPE = 0xaa;
const STATUS_TIMEOUT_MS = 1000;
/** The status with which a ROM starts an application. */
const STARTED = 0x88;
const DEPTH = 8;

export interface BulkOptions {
  readonly transferBytes: number;
  readonly signal?: AbortSignal | undefined;
}

function bulkLink(connection: UsbConnection, { transferBytes, signal }: BulkOptions): SdpLink {
  const read = (bytes: number, timeoutMs: number): Promise<Uint8Array> =>
    connection.transferIn(ENDPOINT.in, bytes, { timeoutMs, signal });
  return {
    place: `port ${connection.device.port}`,
    sendCommand: (command, timeoutMs = TRANSFER_TIMEOUT_MS) =>
      connection.transferOut(ENDPOINT.out, command, { timeoutMs, signal }),
    sendData: (data, onSent) =>
      sendInPieces(data, { pieceBytes: transferBytes, depth: DEPTH, signal }, async (piece, stop) => {
        await connection.transferOut(ENDPOINT.out, piece, { timeoutMs: TRANSFER_TIMEOUT_MS, signal: stop });
        onSent?.(piece.length);
      }),
    readSecurity: (timeoutMs) => read(4, timeoutMs),
    readReply: read,
  };
}

export class BulkSdp extends SdpRegisters {
  private constructor(
    private readonly connection: UsbConnection,
    options: BulkOptions,
  ) {
    super(bulkLink(connection, options));
  }

  /** Claims the device for as long as `use` runs. */
  static async with<T>(
    bus: UsbBus,
    device: UsbDevice,
    options: BulkOptions,
    use: (sdp: BulkSdp) => Promise<T>,
  ): Promise<T> {
    const connection = await openDevice(bus, device, 0, options.signal);
    try {
      return await use(new BulkSdp(connection, options));
    } finally {
      await connection.close();
    }
  }

  /** An application must begin with its header, and any later command starts it. Nothing acknowledges the data. */
  async writeApplication(address: number, data: Uint8Array, onSent?: OnSent): Promise<void> {
    const fields = { address, count: data.length, fileType: APPLICATION_FILE_TYPE };
    await this.link.sendCommand(encodeCommand(COMMAND.writeFile, fields));
    await this.readSecurity();
    await this.link.sendData(data, onSent);
  }

  /**
   * Makes sure that the ROM is waiting for a command. One that was left in a download takes all for data, so only a
   * port reset can help. Resolves with true if an application had been written in full, and so has now been started.
   */
  async getInStep(): Promise<boolean> {
    const probe = async (): Promise<Uint8Array> => {
      await discardReplies((timeoutMs) => this.link.readReply(4, timeoutMs));
      await this.link.sendCommand(encodeCommand(COMMAND.errorStatus), STATUS_TIMEOUT_MS);
      return this.link.readReply(4, STATUS_TIMEOUT_MS);
    };
    const [status] = await probe().catch(async (error: unknown) => {
      if (!hasCode(error, 'usb-timeout', 'usb-stall')) throw error;
      await this.connection.reset();
      return probe();
    });
    return status === STARTED;
  }

  /** Asks for the status, which starts an application that has been written. The answer may be lost as it starts. */
  async start(): Promise<HabStatus | undefined> {
    await this.link.sendCommand(encodeCommand(COMMAND.errorStatus));
    try {
      return habStatusOf(await this.link.readReply(4, STATUS_TIMEOUT_MS));
    } catch (error) {
      if (isUsbError(error)) return undefined;
      throw error;
    }
  }
}
