/** The four HID reports of a boot ROM or an SPL. From uuu's libuuu/hidreport.cpp and U-Boot's f_sdp.c. */

import type { TransferLimits, UsbBus, UsbConnection, UsbDevice } from '../../usb/bus.js';
import { isUsbError } from '../../usb/errors.js';
import { openDevice } from '../../usb/open.js';
import type { OnSent } from '../load-progress.js';
import { hidInterfaceOf } from '../mode.js';
import { discardReplies, type SdpLink, sendInPieces, TRANSFER_TIMEOUT_MS, unexpectedReply } from './link.js';

const REPORT = { command: 1, data: 2, security: 3, reply: 4 } as const;
const SET_REPORT = { requestType: 0x21, request: 0x09, outputReport: 0x0200 } as const;
const GET_REPORT_DESCRIPTOR = { requestType: 0x81, request: 6, value: 0x2200 } as const;
const REPORT_DESCRIPTOR_BYTES = 76;
const DESCRIPTOR_TIMEOUT_MS = 1000;
const DEFAULT_IN_ENDPOINT = 0x81;
const DATA_BYTES = 1024;
/** With the id. Asking for less leaves a byte behind on ROMs with 64-byte packets. */
const IN_REPORT_BYTES = 65;
const INTERRUPT_DEPTH = 8;

export interface HidOptions {
  /** The payload of a data report. Default 1024. */
  readonly reportBytes?: number | undefined;
  /** Use SET_REPORT even where there is an interrupt endpoint. */
  readonly controlTransfers?: boolean | undefined;
  readonly signal?: AbortSignal | undefined;
}

export class HidLink implements SdpLink {
  readonly place: string;
  readonly reportBytes: number;
  private readonly interfaceNumber: number;
  private readonly inEndpoint: number;
  private outEndpoint: number | undefined;
  private readonly signal: AbortSignal | undefined;

  private constructor(
    private readonly connection: UsbConnection,
    options: HidOptions,
  ) {
    const hid = hidInterfaceOf(connection.device);
    const addresses = (hid?.endpoints ?? []).map(({ address }) => address);
    this.place = `port ${connection.device.port}`;
    this.reportBytes = options.reportBytes ?? DATA_BYTES;
    this.interfaceNumber = hid?.number ?? 0;
    this.inEndpoint = addresses.find((address) => address >= 0x80) ?? DEFAULT_IN_ENDPOINT;
    this.outEndpoint = options.controlTransfers ? undefined : addresses.find((address) => address < 0x80);
    this.signal = options.signal;
  }

  /** Claims the device for as long as `use` runs. */
  static async with<T>(
    bus: UsbBus,
    device: UsbDevice,
    options: HidOptions,
    use: (link: HidLink) => Promise<T>,
  ): Promise<T> {
    const connection = await openDevice(bus, device, hidInterfaceOf(device)?.number ?? 0, options.signal);
    try {
      return await use(new HidLink(connection, options));
    } finally {
      await connection.close();
    }
  }

  /** An SPL answers nothing until this has been asked for, which only a kernel driver would otherwise do. */
  async requestReportDescriptor(): Promise<void> {
    const setup = { ...GET_REPORT_DESCRIPTOR, index: this.interfaceNumber };
    const limits = { timeoutMs: DESCRIPTOR_TIMEOUT_MS, signal: this.signal };
    await this.connection.controlIn(setup, REPORT_DESCRIPTOR_BYTES, limits).catch((error: unknown) => {
      if (!isUsbError(error)) throw error;
    });
  }

  sendCommand(command: Uint8Array, timeoutMs: number = TRANSFER_TIMEOUT_MS): Promise<void> {
    return this.send(Uint8Array.of(REPORT.command, ...command), { timeoutMs, signal: this.signal });
  }

  sendData(data: Uint8Array, onSent?: OnSent, maxInFlight: number = INTERRUPT_DEPTH): Promise<void> {
    // A device holds back an interrupt packet until it is ready. It cannot hold back the start of a control transfer.
    const depth = this.outEndpoint === undefined ? 1 : maxInFlight;
    return sendInPieces(data, { pieceBytes: this.reportBytes, depth, signal: this.signal }, async (piece, signal) => {
      // Always a full report: Windows refuses a short one, and a ROM may take it for the last.
      const report = Buffer.alloc(1 + this.reportBytes);
      report[0] = REPORT.data;
      report.set(piece, 1);
      await this.send(report, { timeoutMs: TRANSFER_TIMEOUT_MS, signal });
      onSent?.(piece.length);
    });
  }

  async readSecurity(timeoutMs: number): Promise<Uint8Array> {
    return (await this.read(REPORT.security, timeoutMs)).subarray(0, 4);
  }

  async readReply(bytes: number, timeoutMs: number): Promise<Uint8Array> {
    const parts: Uint8Array[] = [];
    for (let received = 0; received < bytes; received += IN_REPORT_BYTES - 1) {
      parts.push(await this.read(REPORT.reply, timeoutMs));
    }
    return Buffer.concat(parts).subarray(0, bytes);
  }

  /** Stops using the interrupt endpoint. Returns whether that changed anything. */
  fallBackToControl(): boolean {
    const wasInUse = this.outEndpoint !== undefined;
    this.outEndpoint = undefined;
    return wasInUse;
  }

  /** Drops replies that nobody has read. Resolves with whether there were any. */
  discardReplies(): Promise<boolean> {
    return discardReplies((timeoutMs) => this.readAny(timeoutMs));
  }

  private send(report: Uint8Array, limits: TransferLimits): Promise<void> {
    if (this.outEndpoint !== undefined) return this.connection.transferOut(this.outEndpoint, report, limits);
    const { requestType, request, outputReport } = SET_REPORT;
    const setup = { requestType, request, value: outputReport + (report[0] ?? 0), index: this.interfaceNumber };
    return this.connection.controlOut(setup, report, limits);
  }

  private readAny(timeoutMs: number): Promise<Uint8Array> {
    return this.connection.transferIn(this.inEndpoint, IN_REPORT_BYTES, { timeoutMs, signal: this.signal });
  }

  private async read(id: number, timeoutMs: number): Promise<Uint8Array> {
    const report = await this.readAny(timeoutMs);
    if (report[0] !== id || report.length < 5) throw unexpectedReply(this.place, `report ${id}`, report);
    return report.subarray(1);
  }
}
