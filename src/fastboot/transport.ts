/** What the fastboot client needs from a link: USB or UDP. */
import type { TransferLimits } from '../usb/bus.js';

export interface FastbootTransport {
  /** Where the board is, for messages: `port 1-2` or `192.0.2.1:5554`. */
  readonly place: string;
  /** A longer command is refused or, worse, cut short and run. */
  readonly maxCommandBytes: number;
  /** Over UDP, U-Boot answers `ACmd` with OKAY and never runs it. */
  readonly runsDeferredCommands: boolean;
  sendCommand(command: Uint8Array, limits: TransferLimits): Promise<void>;
  /** Sends part of a download. Every part but the last is a multiple of 4096 bytes. */
  sendData(data: Uint8Array, limits: TransferLimits): Promise<void>;
  /** One reply, or up to `maxBytes` of an upload. */
  receive(limits: TransferLimits, maxBytes?: number): Promise<Uint8Array>;
  /** Ends a download that was cut off, where the link has a way to. */
  reset?(): Promise<void>;
  close(): Promise<void>;
}
