// A bare fastboot host, so that these tests do not lean on flashline's own client.
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { waitForDevice } from '../../src/usb/watch.js';

export const LIMITS = { timeoutMs: 100_000 };

export const x = (number) => number.toString(16);

/** Opens the fastboot device on `port`. `ask` gives the final reply, and `flash` downloads first. */
export async function openFastboot(bus, port = '1-1') {
  const isFastboot = ({ interfaces }) => interfaces[0].classCode === 0xff;
  const usb = await bus.open(await waitForDevice(bus, port, isFastboot, LIMITS), 0);
  const info = [];
  const send = (data) => usb.transferOut(0x01, Buffer.from(data), LIMITS);
  async function reply() {
    for (;;) {
      const text = Buffer.from(await usb.transferIn(0x81, 512, LIMITS)).toString('latin1');
      if (!text.startsWith('INFO')) return text;
      info.push(text.slice(4));
    }
  }
  const ask = (command) => send(command).then(reply);
  async function download(data) {
    const answer = await ask(`download:${x(data.length).padStart(8, '0')}`);
    return answer.startsWith('DATA') ? ask(data) : answer;
  }
  const flash = (target, data) => download(data).then(() => ask(`flash:${target}`));
  const run = async (line) => (await ask(`UCmd:${line}`)) === 'OKAY';
  return { usb, info, send, reply, ask, download, flash, run };
}

/** A board in fastboot on a virtual clock, with junk on its eMMC. */
export async function fastbootBoard(options = {}) {
  const clock = new VirtualClock();
  const bus = new EmulatedBus({ clock });
  const board = emulateBoard({ start: 'fastboot', ...options });
  board.emmc.fillWithJunk();
  bus.plug('1-1', board);
  const read = (offset, bytes, area = 'user') => board.emmc.read(area, offset, bytes);
  return { clock, bus, board, read, ...(await openFastboot(bus)) };
}

/** A sparse image of chunks: a Buffer (RAW), `{ fill, blocks }`, `{ skip }` or `{ crc }`. */
export function sparse(chunks, blockBytes = 512) {
  const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  const parts = chunks.map((chunk) => {
    if (Buffer.isBuffer(chunk)) return [0xcac1, chunk.length / blockBytes, chunk];
    if ('skip' in chunk) return [0xcac3, chunk.skip, words()];
    return 'crc' in chunk ? [0xcac4, 0, words(chunk.crc)] : [0xcac2, chunk.blocks, words(chunk.fill)];
  });
  const total = parts.reduce((sum, [, blocks]) => sum + blocks, 0);
  return Buffer.concat([
    words(0xed26ff3a, 1, 0x000c001c, blockBytes, total, chunks.length, 0),
    ...parts.flatMap(([type, blocks, body]) => [words(type, blocks, 12 + body.length), body]),
  ]);
}

/** A boot record with entries of `[type, start, count]`. */
export function mbr(...entries) {
  const sector = Buffer.alloc(512);
  for (const [index, [type, start, count]] of entries.entries()) {
    sector[450 + 16 * index] = type;
    sector.writeUInt32LE(start, 454 + 16 * index);
    sector.writeUInt32LE(count, 458 + 16 * index);
  }
  sector.writeUInt16BE(0x55aa, 510);
  return sector;
}
