/** The file that `--trace` writes: USB events on one interface, and lines of text on another. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { formatBytes, GiB, roundUp } from '../../core/bytes.js';
import { messageOf } from '../../core/errors.js';
import { interfaceBlock, LINK_TYPES, type Packet, packetBlock, sectionBlock } from './pcapng.js';
import { type Transfer, USBMON_HEADER_BYTES, type UsbmonEvent, usbmonPacket } from './usbmon.js';

const MAX_TRACE_BYTES = GiB;
const INTERFACES = { usb: 0, text: 1 } as const;
/** From Wireshark's wsutil/exported_pdu_tlvs.h. Version 4.0 skips `infoColumn`, so a line is a comment too. */
const TAGS = { end: 0, dissector: 12, protocolColumn: 33, infoColumn: 36 } as const;

function tag(code: number, text = ''): Buffer {
  const length = roundUp(Buffer.byteLength(text), 4);
  const bytes = Buffer.alloc(4 + length);
  bytes.writeUInt16BE(code, 0);
  bytes.writeUInt16BE(length, 2);
  bytes.write(text, 4);
  return bytes;
}

function nowMicroseconds(): number {
  return Math.round((performance.timeOrigin + performance.now()) * 1000);
}

/** Each packet is written at once, so that a run which is killed leaves a file that opens. */
export class TraceFile {
  private descriptor: number | undefined;
  private writtenBytes = 0;

  /** Throws if the file cannot be made. After that, trouble only ends the trace, and `warn` hears why. */
  constructor(
    path: string,
    private readonly warn: (text: string) => void,
  ) {
    this.descriptor = openSync(path, 'w');
    const interfaces = [interfaceBlock(LINK_TYPES.usbmon, 'usb'), interfaceBlock(LINK_TYPES.text, 'console')];
    writeFileSync(this.descriptor, Buffer.concat([sectionBlock('flashline'), ...interfaces]));
  }

  usb(transfer: Transfer, event: UsbmonEvent, comment?: string): void {
    const microseconds = nowMicroseconds();
    const carriesData = transfer.endpoint >= 0x80 === (event.kind === 'complete');
    const fullLength = USBMON_HEADER_BYTES + (carriesData ? event.length : 0);
    const bytes = usbmonPacket(transfer, event, microseconds);
    this.append({ interfaceIndex: INTERFACES.usb, microseconds, bytes, fullLength, comment });
  }

  text(line: string): void {
    const columns = [tag(TAGS.protocolColumn, 'console'), tag(TAGS.infoColumn, line)];
    const tags = [tag(TAGS.dissector, 'data-text-lines'), ...columns, tag(TAGS.end)];
    const bytes = Buffer.concat([...tags, Buffer.from(`${line}\n`)]);
    const microseconds = nowMicroseconds();
    this.append({ interfaceIndex: INTERFACES.text, microseconds, bytes, fullLength: bytes.length, comment: line });
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  private append(packet: Packet): void {
    if (this.descriptor === undefined) return;
    const block = packetBlock(packet);
    try {
      this.writtenBytes += block.length;
      if (this.writtenBytes > MAX_TRACE_BYTES) throw new Error(`it has reached ${formatBytes(MAX_TRACE_BYTES)}`);
      writeFileSync(this.descriptor, block);
    } catch (error) {
      this.warn(`the trace ends here, and the run goes on: ${messageOf(error)}`);
      this.close();
    }
  }
}
