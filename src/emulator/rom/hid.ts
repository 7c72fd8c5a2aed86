/** The HID device that the ROMs and the SPL are: commands in report 1, data in 2, the HAB word in 3, replies in 4. */
import { hex } from '../../core/bytes.js';
import type { ControlSetup } from '../../usb/bus.js';
import type { Gadget, GadgetDescriptors, GadgetLink, Refusal } from '../usb/gadget.js';
import type { Machine } from './machine.js';

/** What becomes of a report. */
export type Outcome = 'ok' | Refusal;

/** The payload of a report 4. */
export const REPLY_BYTES = 64;
const REPORT = { command: 1, data: 2, hab: 3, reply: 4 };
const SET_REPORT = { requestType: 0x21, request: 0x09, outputReport: 0x0200 };
const ENDPOINT = { in: 0x81, out: 0x01 };

/** What tells one of these devices from another. */
export interface HidShape {
  readonly identity: Pick<GadgetDescriptors, 'vendorId' | 'productId' | 'bcdDevice' | 'product' | 'otherStrings'>;
  /** `either` is an SPL's: one SET_REPORT turns its OUT endpoint off until it is configured again. */
  readonly transport: 'control' | 'interrupt' | 'either';
  /** The payload sizes that reports 1 and 2 may have, the usual one first. */
  readonly commandBytes: readonly number[];
  readonly dataBytes: readonly number[];
  readonly isMuteUntilDescribed?: boolean;
}

/** The protocol behind the reports. */
export interface HidProtocol {
  command(payload: Buffer): Outcome;
  data(payload: Buffer): Outcome;
  /** The host has reset the port: forget any transfer. */
  reset(): void;
}

/** The way back to the host. */
export interface Replies {
  hab(word: Uint8Array, onRead?: () => void): void;
  reply(data: Uint8Array, onRead?: () => void): void;
}

/** A vendor-defined collection of four reports of plain bytes (USB HID 1.11, 6.2.2), as long as U-Boot's. */
function reportDescriptor({ commandBytes, dataBytes }: HidShape): Uint8Array {
  const [input, output] = [0x81, 0x91];
  const report = (id: number, direction: number, bytes = 16): number[] => [
    ...[0x85, id, 0x19, 0x01, 0x29, 0x01, 0x14, 0x26, 0xff, 0x00, 0x75, 0x08],
    ...[0x96, bytes & 0xff, bytes >> 8, direction, 0x02],
  ];
  return Uint8Array.from([
    ...[0x06, 0x00, 0xff, 0x09, 0x01, 0xa1, 0x01],
    ...report(REPORT.command, output, commandBytes[0]),
    ...report(REPORT.data, output, dataBytes[0]),
    ...report(REPORT.hab, input, 4),
    ...report(REPORT.reply, input, REPLY_BYTES),
    0xc0,
  ]);
}

export class HidGadget implements Gadget, Replies {
  readonly descriptors: GadgetDescriptors;
  private readonly protocol: HidProtocol;
  private link: GadgetLink | undefined;
  private isMute: boolean;
  private hasUsedControl = false;

  constructor(
    private readonly machine: Machine,
    private readonly shape: HidShape,
    protocolFor: (replies: Replies) => HidProtocol,
  ) {
    this.protocol = protocolFor(this);
    this.isMute = shape.isMuteUntilDescribed ?? false;
    const out = { address: ENDPOINT.out, type: 'interrupt', maxPacketBytes: 1024 } as const;
    this.descriptors = {
      ...shape.identity,
      speed: 'high',
      classCode: 0x03,
      subclass: 0,
      protocol: 0,
      endpoints: [
        { address: ENDPOINT.in, type: 'interrupt', maxPacketBytes: 64 },
        ...(shape.transport === 'control' ? [] : [out]),
      ],
      hidReportDescriptor: reportDescriptor(shape),
    };
  }

  connect(link: GadgetLink): void {
    this.link = link;
  }

  reportDescriptorRead(): void {
    this.isMute = false;
    this.link?.wake();
  }

  reset(): void {
    this.hasUsedControl = false;
    this.protocol.reset();
  }

  controlOut({ requestType, request, value }: ControlSetup, data: Uint8Array): Outcome {
    if (requestType !== SET_REPORT.requestType || request !== SET_REPORT.request) return 'stall';
    if (this.shape.transport === 'interrupt')
      return this.machine.refuse('a report came by SET_REPORT, not on endpoint 1');
    if (value - SET_REPORT.outputReport !== data[0]) {
      return this.machine.refuse(`SET_REPORT ${hex(value, 4)} does not start with its report ID`);
    }
    this.hasUsedControl = true;
    return this.take(data);
  }

  receive(_endpoint: number, data: Uint8Array): number | Refusal {
    if (this.hasUsedControl) return 'nak';
    const outcome = this.take(data);
    return outcome === 'ok' ? data.length : outcome;
  }

  hab(word: Uint8Array, onRead?: () => void): void {
    this.link?.send(ENDPOINT.in, Uint8Array.of(REPORT.hab, ...word), onRead);
  }

  reply(data: Uint8Array, onRead?: () => void): void {
    const report = Buffer.concat([Uint8Array.of(REPORT.reply), data], 1 + REPLY_BYTES);
    this.link?.send(ENDPOINT.in, report, onRead);
  }

  private take(report: Uint8Array): Outcome {
    if (this.isMute) return 'nak';
    const [id] = report;
    const payload = Buffer.from(report.subarray(1));
    if (id === REPORT.data && this.shape.dataBytes.includes(payload.length)) return this.protocol.data(payload);
    if (id !== REPORT.command || !this.shape.commandBytes.includes(payload.length)) {
      return this.machine.refuse(`this device takes no report ${id} of ${report.length} bytes`);
    }
    if (!this.link?.unread(ENDPOINT.in)) return this.protocol.command(payload);
    this.link.discard(ENDPOINT.in);
    return this.machine.refuse('a command came before the last reply was read');
  }
}

/** How the ROM of the machine's chip names itself. The i.MX8 and 9 keep their id in string 4 (uuu, libuuu/trans.cpp). */
export function romIdentity({ chip, host }: Machine): HidShape['identity'] {
  return {
    vendorId: chip.vendorId,
    productId: chip.productId,
    bcdDevice: chip.format === 'container' ? 0x0002 : 0x0001,
    product: `${chip.name} boot ROM (emulated)`,
    ...(chip.bits === 64 && { otherStrings: { 4: host.chipId } }),
  };
}
