/** Offers the devices of an emulated bus over USB/IP, to Linux's `usbip attach` or to test/usbrig. */
import { once } from 'node:events';
import net from 'node:net';
import { MiB } from '../../core/bytes.js';
import type { Clock } from '../../core/clock.js';
import type { EmulatedBus } from '../bus.js';
import type { AttachedDevice } from '../usb/device.js';
import { cannotListen, type EmulatorServer, LOOPBACK } from './server.js';
import * as wire from './usbip-wire.js';

/** Twice what usbfs lets a whole host have in flight. A client that sends more is dropped. */
const MAX_PENDING_BYTES = 32 * MiB;
const MAX_PENDING_TRANSFERS = 65_536;
/** An older stamp is taken to be no stamp. */
const MAX_STAMP_AGE_MS = 1000;
const NOTHING = Buffer.alloc(0);

/** Yields how many bytes it wants next, and is given exactly those. The connection ends when it returns. */
type Conversation = Generator<number, void, Buffer>;

function converse(socket: net.Socket, conversation: Conversation): void {
  let step = conversation.next();
  let partial: Buffer | undefined;
  let filled = 0;
  socket.on('data', (chunk: Buffer) => {
    for (let at = 0; at < chunk.length && !step.done; ) {
      partial ??= Buffer.allocUnsafe(step.value);
      const copied = chunk.copy(partial, filled, at);
      at += copied;
      filled += copied;
      if (filled < partial.length) return;
      const whole = partial;
      [partial, filled] = [undefined, 0];
      step = conversation.next(whole);
    }
    if (step.done) socket.destroySoon();
  });
}

function submittedMs(clock: Clock, stamp: number): number | undefined {
  const ageMs = Number(BigInt.asUintN(32, process.hrtime.bigint() / 1000n - BigInt(stamp))) / 1000;
  return stamp === 0 || ageMs > MAX_STAMP_AGE_MS ? undefined : clock.nowMs() - ageMs;
}

/** The transfers of one imported device. */
class Import {
  private readonly pending = new Map<number, { readonly bytes: number; cancel?: () => void }>();
  private pendingBytes = 0;

  constructor(
    private readonly socket: net.Socket,
    private readonly device: AttachedDevice,
    private readonly clock: Clock,
  ) {
    const stopWatching = device.onGone(() => socket.end());
    socket.on('close', () => {
      stopWatching();
      for (const sequence of this.pending.keys()) this.forget(sequence);
    });
  }

  *serve(): Conversation {
    while (this.pending.size < MAX_PENDING_TRANSFERS) {
      const urb = wire.parseUrb(yield wire.URB_HEADER_BYTES);
      if (urb.command === wire.COMMAND.unlink) {
        this.send(wire.urbReply(urb, this.forget(urb.target) ? wire.STATUS.unlinked : 0));
        continue;
      }
      if (urb.command !== wire.COMMAND.submit || this.pending.has(urb.sequence)) return;
      if (this.pendingBytes + urb.length > MAX_PENDING_BYTES) return;
      this.submit(urb, urb.isIn || urb.length === 0 ? NOTHING : yield urb.length);
    }
  }

  private send(...parts: Uint8Array[]): void {
    if (this.socket.writable) this.socket.write(Buffer.concat(parts));
  }

  /** Cancels a transfer. Returns whether it was still pending. */
  private forget(sequence: number): boolean {
    const entry = this.pending.get(sequence);
    entry?.cancel?.();
    this.pendingBytes -= entry?.bytes ?? 0;
    return this.pending.delete(sequence);
  }

  private submit(urb: wire.Urb, data: Buffer): void {
    const isControl = urb.endpointNumber === 0;
    const endpoint = urb.endpointNumber | (urb.isIn && !isControl ? 0x80 : 0);
    const entry: { bytes: number; cancel?: () => void } = { bytes: urb.length };
    this.pending.set(urb.sequence, entry);
    this.pendingBytes += urb.length;
    entry.cancel = this.device.submit({
      endpoint,
      setup: isControl ? urb.setup : undefined,
      data,
      maxBytes: urb.isIn ? urb.length : 0,
      submittedMs: submittedMs(this.clock, urb.startFrame),
      done: (result) => {
        this.forget(urb.sequence);
        if (typeof result === 'string') this.send(wire.urbReply(urb, wire.STATUS[result]));
        else this.send(wire.urbReply(urb, 0, urb.isIn ? result.length : data.length), result);
      },
    });
    const pipe = this.device.gadget.descriptors.endpoints.find(({ address }) => address === endpoint);
    if (urb.wantsZeroPacket && pipe && data.length > 0 && data.length % pipe.maxPacketBytes === 0) {
      this.device.submit({ endpoint, data: NOTHING, maxBytes: 0, done: () => undefined });
    }
  }
}

/** One device per port: while an old one lingers, the new one waits. */
function listed(bus: EmulatedBus): AttachedDevice[] {
  return bus
    .attached()
    .filter(({ info }, index, all) => all.findIndex((each) => each.info.port === info.port) === index);
}

function* greet(socket: net.Socket, bus: EmulatedBus, imported: WeakSet<AttachedDevice>): Conversation {
  const header = yield wire.OP_HEADER_BYTES;
  if (header.readUInt16BE(0) !== wire.VERSION) return;
  if (header.readUInt16BE(2) === wire.OP.list) socket.write(wire.listReply(listed(bus)));
  if (header.readUInt16BE(2) !== wire.OP.import) return;

  const [busid] = (yield wire.BUSID_BYTES).toString('latin1').split('\0');
  const device = listed(bus).find((each) => each.info.port === busid && !imported.has(each));
  socket.write(wire.importReply(device));
  if (!device) return;
  imported.add(device);
  socket.on('close', () => imported.delete(device));
  yield* new Import(socket, device, bus.clock).serve();
}

/** A device has one client at a time, and its connection closes when it leaves the bus. */
export async function serveUsbip(bus: EmulatedBus, port = 0): Promise<EmulatorServer> {
  const sockets = new Set<net.Socket>();
  const imported = new WeakSet<AttachedDevice>();
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket)).on('error', () => socket.destroy());
    converse(socket, greet(socket, bus, imported));
  });
  await once(server.listen(port, LOOPBACK), 'listening').catch((cause: unknown) => {
    throw cannotListen(port, cause);
  });
  return {
    port: (server.address() as net.AddressInfo).port,
    async close(): Promise<void> {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}
