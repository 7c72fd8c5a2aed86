// The kernel's side of usbfs, served to preload.c over a Unix socket.
//
// An open device node is two connections: one for calls, each answered in turn, and one on which
// finished URBs arrive. The layouts are `struct request` and `struct reply` in preload.c.
import net from 'node:net';
import { constants } from 'node:os';
import { HID_DRIVER } from './device.mjs';
import { readFrames, writeFrame } from './frames.mjs';

const { EBUSY, EINVAL, ENODATA, ENODEV, ENOENT, ENOMEM, EPIPE, ETIMEDOUT } = constants.errno;
const EREMOTEIO = 121;
const OPS = [
  'open',
  'completions',
  'monitor',
  'submit',
  'transfer',
  'discard',
  'claim',
  'release',
  'getDriver',
  'detachDriver',
  'attachDriver',
  'setConfiguration',
  'setInterface',
  'clearHalt',
  'reset',
  'getSpeed',
  'close',
];
const URB_INTERRUPT = 1,
  URB_CONTROL = 2,
  URB_BULK = 3;
const ENDPOINT_BULK = 2,
  ENDPOINT_INTERRUPT = 3;
const SHORT_NOT_OK = 0x01,
  ZERO_PACKET = 0x40;

// One budget for all devices and processes. Each URB costs a little more than its buffer.
const MEMORY_LIMIT = 16 << 20;
const memoryCost = (length) => length + 320 + 32 * Math.ceil(length / 16384);
let memoryInUse = 0;

function send(socket, status, actual = 0, body = [], urb = 0n) {
  const header = Buffer.allocUnsafe(24).fill(0);
  header.writeInt32LE(status, 0);
  header.writeUInt32LE(
    body.reduce((sum, part) => sum + part.length, 0),
    4,
  );
  header.writeBigUInt64LE(urb, 8);
  header.writeUInt32LE(actual, 16);
  writeFrame(socket, header, body);
}

/** An open device node. A call returns a count or a negative errno, or nothing if it replies by itself. */
class Handle {
  #urbs = new Set();

  constructor(tree, device, calls) {
    Object.assign(this, { tree, device, calls });
    device.handles.add(this);
  }

  submit(request) {
    const flags = request.args[3] & (SHORT_NOT_OK | ZERO_PACKET);
    return this.#start(request, flags, (status, actual, body) => {
      if (this.completions) send(this.completions, status, actual, body, request.urb);
    });
  }

  transfer(request) {
    const timeout = request.args[3];
    let timer;
    const refusal = this.#start(request, 0, (status, actual, body) => {
      clearTimeout(timer);
      send(this.calls, status === -ENOENT ? -ETIMEDOUT : status, actual, body);
    });
    if (refusal) return refusal;
    if (timeout)
      timer = setTimeout(() => this.#cancel((urb) => urb.id === request.urb), Math.min(timeout, 2 ** 31 - 1));
  }

  discard({ urb: id }) {
    return this.#cancel((urb) => urb.id === id) ? 0 : -EINVAL;
  }

  claim({ args: [number] }) {
    return this.#claim(this.device.interfaces.get(number));
  }

  release({ args: [number] }) {
    const target = this.device.interfaces.get(number);
    if (!target) return -ENOENT;
    return target.owner === this ? this.#release(target) : -EINVAL;
  }

  getDriver({ args: [number] }) {
    const owner = this.device.interfaces.get(number)?.owner;
    if (!owner) return -ENODATA;
    send(this.calls, 0, 0, [Buffer.from(`${owner === HID_DRIVER ? owner : 'usbfs'}\0`)]);
  }

  detachDriver({ args: [number] }) {
    const target = this.device.interfaces.get(number);
    if (!target) return -EINVAL;
    if (!target.owner) return -ENODATA;
    if (target.owner !== HID_DRIVER) return target.owner.#release(target);
    target.owner = null;
    return 0;
  }

  async attachDriver({ args: [number] }) {
    const target = this.device.interfaces.get(number);
    if (!target) return -EINVAL;
    if (target.owner) return -EBUSY;
    await this.device.bindDriver(target);
    return target.isHid ? 1 : 0;
  }

  async setConfiguration({ args: [value] }) {
    if ([...this.device.interfaces.values()].some((each) => each.owner)) return -EBUSY;
    const status = await this.device.configure(value === 0xffffffff ? 0 : value);
    this.tree.refresh(this.device);
    return status;
  }

  setInterface({ args: [number, alternate] }) {
    return this.#claim(this.device.interfaces.get(number)) || this.device.control(0x01, 11, alternate, number);
  }

  clearHalt({ args: [address] }) {
    return this.#claim(this.device.endpoints.get(address)?.interface) || this.device.control(0x02, 1, 0, address);
  }

  /** USB/IP spells a reset as the hub request SET_FEATURE(PORT_RESET). */
  async reset() {
    for (const handle of this.device.handles) handle.#cancel(() => true);
    await this.device.control(0x23, 3, 4, 0);
    return this.device.control(0, 9, this.device.configurationValue, 0);
  }

  getSpeed() {
    return this.device.speed;
  }

  close() {
    this.completions = null;
    this.#cancel(() => true);
    for (const each of this.device.interfaces.values()) if (each.owner === this) each.owner = null;
    this.device.handles.delete(this);
    return 0;
  }

  hangUp() {
    this.calls.destroySoon();
    this.completions?.destroySoon();
  }

  #claim(target) {
    if (!target) return -ENOENT;
    if (target.owner && target.owner !== this) return -EBUSY;
    target.owner = this;
    return 0;
  }

  #release(target) {
    target.owner = null;
    this.#cancel((urb) => urb.interface === target);
    return 0;
  }

  #cancel(matches) {
    const chosen = [...this.#urbs].filter(matches);
    for (const urb of chosen) this.device.link.unlink(urb.seqnum);
    return chosen.length > 0;
  }

  /** The interface that a control request needs: undefined if it is missing, null if it needs none. */
  #recipient(setup) {
    if ((setup[0] & 0x60) === 0x40) return null;
    if ((setup[0] & 0x1f) === 1) return this.device.interfaces.get(setup[4]);
    if ((setup[0] & 0x1f) === 2 && setup[4] & 0x0f) return this.device.endpoints.get(setup[4])?.interface;
    return null;
  }

  #start({ urb: id, args: [type, address, length, , submittedAt], setup, body }, flags, done) {
    const { link, endpoints } = this.device;
    if (!link) return -EPIPE;
    const isControl = type === URB_CONTROL;
    const endpoint = isControl ? null : endpoints.get(address);
    const target = isControl ? this.#recipient(setup) : endpoint?.interface;
    const refusal = target === null ? 0 : this.#claim(target); // Linux claims a free interface on first use
    if (refusal) return refusal;
    const isInterrupt = endpoint?.type === ENDPOINT_INTERRUPT;
    const fits =
      isControl ||
      (type === URB_INTERRUPT && isInterrupt) ||
      (type === URB_BULK && (isInterrupt || endpoint.type === ENDPOINT_BULK));
    if (!fits) return -EINVAL;
    if (memoryInUse + memoryCost(length) > MEMORY_LIMIT) return -ENOMEM;

    memoryInUse += memoryCost(length);
    const isIn = (isControl ? setup[0] : address) >= 0x80;
    const urb = { id, interface: endpoint?.interface };
    this.#urbs.add(urb);
    const interval = isInterrupt ? endpoint.interval : 0;
    const submission = { endpoint: address, isIn, length, flags, interval, submittedAt, setup, body };
    urb.seqnum = link.submit(submission, (status, actual, parts) => {
      memoryInUse -= memoryCost(length);
      this.#urbs.delete(urb);
      done(status === 0 && isIn && flags & SHORT_NOT_OK && actual < length ? -EREMOTEIO : status, actual, parts);
    });
    return 0;
  }
}

export function serveUsbfs(tree, socketPath) {
  const handles = new Map();
  let lastHandle = 0;

  function accept(socket) {
    let handle;
    const greetings = {
      open({ args: [bus, address] }) {
        const device = tree.find(bus, address);
        if (!device) return -ENODEV;
        const id = ++lastHandle;
        handle = new Handle(tree, device, socket);
        handles.set(id, handle);
        socket.on('close', () => {
          handles.delete(id);
          if (!device.link?.closed) handle.close();
        });
        return id;
      },
      completions({ args: [id] }) {
        const owner = handles.get(id);
        if (!owner || owner.device.link?.closed) return -ENODEV;
        owner.completions = socket;
        return 0;
      },
      monitor() {
        tree.monitors.add(socket);
        socket.on('close', () => tree.monitors.delete(socket));
        return 0;
      },
    };
    const answer = (result) => result !== undefined && send(socket, Math.min(result, 0), Math.max(result, 0));

    socket.on('error', () => {});
    readFrames(
      socket,
      48,
      (header) => header.readUInt32LE(4),
      (header, body) => {
        const args = [16, 20, 24, 28, 32].map((offset) => header.readUInt32LE(offset));
        const request = { urb: header.readBigUInt64LE(8), args, setup: header.subarray(40), body };
        const result = (handle ?? greetings)[OPS[header.readUInt32LE(0)]](request);
        if (result instanceof Promise) result.then(answer);
        else answer(result);
      },
    );
  }

  return new Promise((resolve, reject) => net.createServer(accept).on('error', reject).listen(socketPath, resolve));
}
