/** The ROMs that take one stream and answer nothing: SDPS, and mxs. From uuu's libuuu/sdps.cpp. */
import { hasCode } from '../../core/errors.js';
import { isTransientUsbError } from '../../usb/errors.js';
import type { OnSent } from '../load-progress.js';
import type { HidLink } from './hid-link.js';

const BLTC = { bytes: 31, tag: 4, length: 8, command: 15, commandLength: 16, downloadFirmware: 0x02 } as const;

/**
 * Sends an SDPS stream. A board stops reading once it has the first `neededBytes`, so a failure after those is none.
 */
export async function sendStream(
  link: HidLink,
  stream: Uint8Array,
  neededBytes: number,
  onSent?: OnSent,
): Promise<void> {
  let sentBytes = 0;
  const count: OnSent = (bytes) => {
    sentBytes += bytes;
    onSent?.(bytes);
  };
  try {
    // One report at a time, so that after an error it is known where to go on: a stream cannot start again.
    await link.sendData(stream, count, 1);
  } catch (error) {
    // The board may start, and so leave the bus, before it has acknowledged the last report.
    const leftAtEnd = hasCode(error, 'usb-disconnected') && stream.length - sentBytes <= link.reportBytes;
    if (!leftAtEnd && !(isTransientUsbError(error) && sentBytes >= neededBytes)) throw error;
    onSent?.(stream.length - sentBytes);
  }
}

/** Announces a boot stream of `lengthBytes` to an i.MX23 or i.MX28. `sendStream` follows. */
export function announceMxsStream(link: HidLink, lengthBytes: number): Promise<void> {
  const command = Buffer.alloc(BLTC.bytes);
  command.write('BLTC');
  command.writeUInt32LE(1, BLTC.tag);
  command.writeUInt32LE(lengthBytes, BLTC.length);
  command.writeUInt8(BLTC.downloadFirmware, BLTC.command);
  command.writeUInt32BE(lengthBytes, BLTC.commandLength);
  return link.sendCommand(command);
}
