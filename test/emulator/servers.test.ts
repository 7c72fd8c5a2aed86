import { once } from 'node:events';
import net from 'node:net';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { EmulatedBus, emulateBoard, serveUsbip, VirtualClock } from '../../src/emulator/index.js';
import { flashline } from '../support/cli.js';

const words = (...values) => Buffer.from(Uint32Array.from(values).buffer).swap32();
const LIST = words(0x01118005, 0);
const IMPORT = Buffer.concat([words(0x01118003, 0), Buffer.from('3-1.2')], 40);
const IMPORTED_BYTES = 320;
const urb = (...fields) => Buffer.concat([words(...fields)], 48);

async function usbipServer() {
  const bus = new EmulatedBus();
  bus.plug('3-1.2', emulateBoard({ start: 'fastboot' }));
  const server = await serveUsbip(bus);
  onTestFinished(() => server.close());
  /** Sends everything, hangs up, and gives all that came back. */
  return async (...messages) => {
    const socket = net.connect(server.port, '127.0.0.1').end(Buffer.concat(messages));
    const chunks = [];
    await once(
      socket.on('data', (chunk) => chunks.push(chunk)),
      'close',
    ).catch(() => undefined);
    return Buffer.concat(chunks);
  };
}

describe('USB/IP', () => {
  it('lists a board, carries its transfers and cancels one', async () => {
    const exchange = await usbipServer();
    expect((await exchange(LIST)).toString('latin1', 268, 274)).toBe('3-1.2\0');
    const answer = await exchange(
      IMPORT,
      ...[urb(1, 1, 0, 0, 1, 0, 14), Buffer.from('getvar:version')],
      ...[urb(1, 2, 0, 1, 1, 0, 64), urb(1, 3, 0, 1, 1, 0, 64), urb(2, 4, 0, 0, 0, 3)],
    );
    expect(answer.subarray(IMPORTED_BYTES)).toEqual(
      Buffer.concat([
        urb(3, 1, 0, 0, 0, 0, 14),
        urb(3, 2, 0, 0, 0, 0, 7),
        Buffer.from('OKAY0.4'),
        urb(4, 4, 0, 0, 0, -104),
      ]),
    );
  });

  it('goes on serving after any bytes', async () => {
    const exchange = await usbipServer();
    const field = fc.oneof(fc.nat(2), fc.nat(2), fc.nat(0xffffffff));
    const message = fc.oneof(
      fc.array(field, { minLength: 12, maxLength: 12 }).map((fields) => urb(...fields)),
      fc.uint8Array(),
    );
    const property = fc.asyncProperty(fc.boolean(), fc.array(message, { maxLength: 4 }), async (imports, messages) => {
      await exchange(...(imports ? [IMPORT] : []), ...messages);
      expect((await exchange(LIST)).readUInt32BE(8)).toBe(1);
    });
    await fc.assert(property, { numRuns: 40 });
  });
});

describe('UDP', () => {
  function udpBoard() {
    const board = emulateBoard({ start: 'fastboot', clock: new VirtualClock() });
    function send(id, sequence, text = '') {
      let answer;
      board.receiveDatagram(Buffer.concat([words(id * 2 ** 24 + sequence), Buffer.from(text)]), (packet) => {
        answer = Buffer.from(packet).toString('latin1', 4);
      });
      return answer;
    }
    return { board, send };
  }

  it('cuts a command at 64 bytes, runs it on the next read, and repeats only the last reply', () => {
    const { board, send } = udpBoard();
    expect([send(1, 0), send(2, 0)]).toEqual(['\0\0', '\0\x01\x04\0']);
    expect(send(3, 1, `UCmd:echo ${'x'.repeat(100)}`)).toBe('');
    expect(board.commands).toEqual([]);
    expect([send(3, 2), send(3, 2), send(3, 1)]).toEqual(['OKAY', 'OKAY', undefined]);
    expect(board.commands).toEqual([`UCmd:echo ${'x'.repeat(54)}`]);
  });

  it('accepts an ACmd and never runs it, but does reboot', () => {
    const { board, send } = udpBoard();
    expect([send(3, 0, 'ACmd:reset'), send(3, 1), board.state]).toEqual(['', 'OKAY', 'fastboot']);
    expect([send(3, 2, 'reboot'), send(3, 3), board.state]).toEqual(['', 'OKAY', 'rom']);
  });

  it('answers a query after any packets', () => {
    const property = fc.property(fc.array(fc.tuple(fc.nat(4), fc.nat(3), fc.string())), (packets) => {
      const { send } = udpBoard();
      for (const packet of packets) send(...packet);
      expect(send(1, 0)).toHaveLength(2);
    });
    fc.assert(property, { numRuns: 50 });
  });
});

it('flashline emulate refuses a fault that is aimed at no board', async () => {
  const { exitCode, stderr } = await flashline(['emulate', '--listen', '0', '--fault', 'hang:board=1,nth=2']);
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining('the last is 0')]);
});
