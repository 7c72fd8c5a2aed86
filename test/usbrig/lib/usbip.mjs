// A USB/IP client: the device list, and one connection per imported device.
import net from 'node:net';
import { constants } from 'node:os';
import { readFrames, writeFrame } from './frames.mjs';

const { ENODEV, ENOENT, EOVERFLOW } = constants.errno;
const VERSION = 0x0111;
const OP_REQ_DEVLIST = 0x8005,
  OP_REQ_IMPORT = 0x8003;
const CMD_SUBMIT = 1,
  CMD_UNLINK = 2,
  RET_SUBMIT = 3;
const URB_DIR_IN = 0x200;
const DEVICE_RECORD = 312,
  HEADER = 48;
const ANSWER_TIMEOUT_MS = 5000;
const SEND_TIMESTAMPS = process.env.USBRIG_TIMESTAMPS === '1';

/** Sends an operation. Resolves once `isComplete` accepts the bytes that came back. */
function operation(server, code, argument, isComplete) {
  return new Promise((resolve, reject) => {
    const socket = net.connect({ ...server, noDelay: true, timeout: ANSWER_TIMEOUT_MS });
    const request = Buffer.alloc(8);
    request.writeUInt16BE(VERSION, 0);
    request.writeUInt16BE(code, 2);
    socket.write(Buffer.concat([request, argument]));

    let answer = Buffer.alloc(0);
    socket.on('data', function collect(chunk) {
      answer = Buffer.concat([answer, chunk]);
      if (answer.length < 8) return;
      if (answer.readUInt32BE(4) !== 0) return socket.destroy(new Error('request refused'));
      if (!isComplete(answer)) return;
      socket.off('data', collect).setTimeout(0);
      resolve({ socket, answer });
    });
    socket.on('timeout', () => socket.destroy(new Error('no answer')));
    socket.on('error', reject).on('close', () => reject(new Error('connection closed')));
  });
}

function parseDeviceList(answer) {
  if (answer.length < 12) return null;
  const busids = [];
  let at = 12;
  for (let left = answer.readUInt32BE(8); left > 0; left--) {
    if (answer.length < at + DEVICE_RECORD) return null;
    busids.push(answer.toString('latin1', at + 256, at + 288).split('\0')[0]);
    at += DEVICE_RECORD + 4 * answer[at + DEVICE_RECORD - 1];
  }
  return answer.length < at ? null : busids;
}

export async function listBusids(server) {
  const { socket, answer } = await operation(server, OP_REQ_DEVLIST, Buffer.alloc(0), parseDeviceList);
  socket.destroy();
  return parseDeviceList(answer);
}

export async function importDevice(server, busid) {
  const name = Buffer.alloc(32);
  name.write(busid);
  const { socket, answer } = await operation(server, OP_REQ_IMPORT, name, (bytes) => bytes.length >= 8 + DEVICE_RECORD);
  return new Link(socket, answer.subarray(8));
}

/** Every submitted URB gets exactly one `done(status, actualLength, inParts)`. */
class Link {
  closed = false;
  onClose = () => {};
  #socket;
  #devid;
  #seqnum = 0;
  #urbs = new Map();
  #unlinks = new Map();

  constructor(socket, record) {
    this.#socket = socket;
    this.#devid = record.readUInt32BE(288) * 0x10000 + record.readUInt32BE(292);
    this.speed = record.readUInt32BE(296);
    const bodySize = (header) =>
      header.readUInt32BE(0) === RET_SUBMIT && this.#urbs.get(header.readUInt32BE(4))?.isIn
        ? header.readUInt32BE(24)
        : 0;
    readFrames(socket, HEADER, bodySize, (header, body) => this.#onReply(header, body));
    socket.on('close', () => {
      this.closed = true;
      for (const seqnum of this.#urbs.keys()) this.#finish(seqnum, -ENODEV);
      this.onClose();
    });
  }

  submit({ endpoint, isIn, length, flags = 0, interval = 0, submittedAt = 0, setup, body }, done) {
    if (this.closed) return void queueMicrotask(() => done(-ENODEV, 0, []));
    const header = this.#header(CMD_SUBMIT);
    header.writeUInt32BE(isIn ? 1 : 0, 12);
    header.writeUInt32BE(endpoint & 0x0f, 16);
    header.writeUInt32BE(flags | (isIn ? URB_DIR_IN : 0), 20);
    header.writeUInt32BE(length, 24);
    if (SEND_TIMESTAMPS) header.writeUInt32BE(submittedAt, 28);
    header.writeUInt32BE(interval, 36);
    setup?.copy(header, 40);
    this.#urbs.set(this.#seqnum, { isIn, length, done });
    writeFrame(this.#socket, header, body);
    return this.#seqnum;
  }

  unlink(seqnum) {
    if (!this.#urbs.has(seqnum)) return;
    const header = this.#header(CMD_UNLINK);
    header.writeUInt32BE(seqnum, 20);
    this.#unlinks.set(this.#seqnum, seqnum);
    writeFrame(this.#socket, header);
  }

  /** A control request with no OUT data. */
  control(type, request, value, index, length = 0) {
    const setup = Buffer.from([type, request, value, value >> 8, index, index >> 8, length, length >> 8]);
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.unlink(seqnum), ANSWER_TIMEOUT_MS);
      const seqnum = this.submit({ endpoint: 0, isIn: type >= 0x80, length, setup }, (status, _, parts) => {
        clearTimeout(timer);
        resolve({ status, data: Buffer.concat(parts) });
      });
    });
  }

  close() {
    this.#socket.destroy();
  }

  #header(command) {
    const header = Buffer.allocUnsafe(HEADER).fill(0);
    header.writeUInt32BE(command, 0);
    header.writeUInt32BE(++this.#seqnum, 4);
    header.writeUInt32BE(this.#devid, 8);
    return header;
  }

  #onReply(header, body) {
    const seqnum = header.readUInt32BE(4);
    if (header.readUInt32BE(0) === RET_SUBMIT)
      return this.#finish(seqnum, header.readInt32BE(20), header.readUInt32BE(24), body);
    this.#finish(this.#unlinks.get(seqnum), -ENOENT);
    this.#unlinks.delete(seqnum);
  }

  #finish(seqnum, status, actual = 0, body = []) {
    const urb = this.#urbs.get(seqnum);
    if (!urb) return;
    this.#urbs.delete(seqnum);
    if (actual > urb.length) urb.done(-EOVERFLOW, urb.length, urb.isIn ? [Buffer.concat(body, urb.length)] : []);
    else urb.done(status, actual, body);
  }
}
