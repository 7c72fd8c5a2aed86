/** Fastboot on USB (U-Boot's drivers/usb/gadget/f_fastboot.c): where a command ends, and the one slot for replies. */
import { roundUp } from '../../core/bytes.js';
import type { Machine } from '../uboot/machine.js';
import type { Gadget, GadgetDescriptors, GadgetLink } from '../usb/gadget.js';
import type { FastbootEngine, Response } from './engine.js';

export const ENDPOINT_IN = 0x81;
const ENDPOINT_OUT = 0x01;
const REQUEST_BYTES = 4096;
const PACKET_BYTES = { full: 64, high: 512, super: 1024 };

export type Identity = Omit<GadgetDescriptors, 'classCode' | 'subclass' | 'protocol' | 'endpoints'>;

/** How U-Boot's fastboot names itself. */
export function ubootDescriptors({ env, features, hardware }: Machine): Identity {
  const isNxp = features.dialect === 'nxp';
  return {
    ...(isNxp ? { vendorId: 0x1fc9, productId: 0x0152 } : { vendorId: 0x0525, productId: 0xa4a5 }),
    bcdDevice: 0x0223,
    speed: hardware.faults.strike('usb3-twin') ? 'super' : 'high',
    manufacturer: 'FSL',
    product: 'USB download gadget',
    serial: isNxp ? hardware.chipId : env.get('serial#'),
  };
}

/** An interface with one bulk endpoint each way. */
export function bulkDescriptors(
  identity: Identity,
  kind: Pick<GadgetDescriptors, 'classCode' | 'subclass' | 'protocol'>,
): GadgetDescriptors {
  const maxPacketBytes = PACKET_BYTES[identity.speed];
  const endpoints = [ENDPOINT_IN, ENDPOINT_OUT].map((address) => ({ address, type: 'bulk' as const, maxPacketBytes }));
  return { ...identity, ...kind, endpoints };
}

export class FastbootGadget implements Gadget {
  readonly descriptors: GadgetDescriptors;
  private readonly packetBytes: number;
  private link: GadgetLink | undefined;
  private command = '';

  constructor(
    private readonly engine: FastbootEngine,
    identity: Identity,
    private readonly violation: (text: string) => void,
  ) {
    this.descriptors = bulkDescriptors(identity, { classCode: 0xff, subclass: 0x42, protocol: 0x03 });
    this.packetBytes = PACKET_BYTES[identity.speed];
  }

  connect(link: GadgetLink): void {
    this.link = link;
  }

  reset(): void {
    this.command = '';
    this.engine.reset();
  }

  receive(_endpoint: number, data: Uint8Array): number {
    if (data.length === 0) this.violation('fastboot was sent a zero-length packet');
    const remaining = this.engine.remainingBytes;
    if (remaining > 0) {
      this.respond(this.engine.data(data.subarray(0, remaining)));
      if (data.length > remaining) this.violation('more was sent than the download announced');
      // The surplus in the last packet is dropped. Later packets are a command.
      return Math.min(data.length, roundUp(remaining, this.packetBytes));
    }

    const taken = data.subarray(0, REQUEST_BYTES - this.command.length);
    this.command += Buffer.from(taken).toString('latin1');
    const isFull = this.command.length === REQUEST_BYTES;
    // Only a short packet ends a command, so one that fills its last packet waits for more.
    if (!isFull && taken.length > 0 && taken.length % this.packetBytes === 0) return taken.length;
    const text = this.command.replace(/\0.*/s, '');
    this.command = '';
    this.respond(isFull ? { messages: ['FAILbuffer overflow'] } : this.engine.command(text));
    return taken.length;
  }

  private respond(response: Response | undefined): void {
    const link = this.link;
    if (!response || !link) return;
    if (link.unread(ENDPOINT_IN) > 0) this.violation('a fastboot reply was replaced before the host had read it');
    link.discard(ENDPOINT_IN);
    const after = response.after ?? response.afterOnUsb;
    for (const [index, message] of response.messages.entries()) {
      const data = typeof message === 'string' ? Buffer.from(message, 'latin1') : message;
      link.send(ENDPOINT_IN, data, index === response.messages.length - 1 ? after : undefined);
    }
  }
}
