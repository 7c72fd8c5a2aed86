import fc from 'fast-check';
import { expect, it } from 'vitest';
import { systemClock } from '../../src/core/clock.js';
import { RunError } from '../../src/core/errors.js';
import { FastbootClient } from '../../src/fastboot/client.js';
import { parseUdpAddress } from '../../src/fastboot/udp.js';
import { openFastboot } from '../../src/fastboot/usb.js';
import { usbError } from '../../src/usb/errors.js';
import { waitForDevice } from '../../src/usb/watch.js';
import { PORT, workbench } from '../support/workbench.js';

/** A client of a device that says `replies`, and then nothing. */
function scripted(replies) {
  const left = [...replies];
  const receive = async () =>
    left.length > 0 ? Buffer.from(left.shift(), 'latin1') : Promise.reject(usbError('usb-timeout', '1-1'));
  const ignore = async () => {};
  const transport = { place: 'here', maxCommandBytes: 64, sendCommand: ignore, sendData: ignore, receive };
  return new FastbootClient(transport, systemClock, undefined);
}

async function inFastboot() {
  const { bus, board } = workbench({ start: 'fastboot' });
  const device = await waitForDevice(bus, PORT, () => true, { timeoutMs: 5000 });
  return { board, open: () => openFastboot(bus, device) };
}

it('reads through INFO and TEXT to the answer', async () => {
  expect(await scripted(['INFOa', 'TEXTb', 'FAILc\0junk']).request('x')).toEqual({
    ok: false,
    text: 'c',
    info: ['a', 'b'],
  });
});

it('refuses a command that would be cut short, and a download of another size', async () => {
  await expect(scripted(['OKAY']).request('x'.repeat(65))).rejects.toMatchObject({ code: 'command-too-long' });
  await expect(scripted(['DATA00000001', 'OKAY']).download(Buffer.alloc(2))).rejects.toMatchObject({
    code: 'fastboot-protocol',
  });
});

it('gives a value or its own, printable error whatever a device says', async () => {
  const reply = fc.tuple(
    fc.constantFrom('OKAY', 'FAIL', 'INFO', 'DATA', 'DATA00000002', 'DATAffffffff', '', '\x1b[2J'),
    fc.string({ unit: 'binary-ascii' }),
  );
  const calls = [
    (client) => client.demand('x'),
    (client) => client.getNumber('x'),
    (client) => client.download(Buffer.alloc(2)),
    (client) => client.upload('upload', 16),
  ];
  await fc.assert(
    fc.asyncProperty(fc.array(reply.map((parts) => parts.join(''))), fc.constantFrom(...calls), (replies, call) =>
      call(scripted(replies))
        .then(
          (value) => expect(value).not.toBeNaN(),
          (error) => {
            expect(error).toBeInstanceOf(RunError);
            expect(error.message).not.toContain('\x1b');
          },
        )
        .then(() => true),
    ),
    { numRuns: 300 },
  );
});

it('ends a command that fills its last packet', async () => {
  const client = await (await inFastboot()).open();
  expect((await client.request(`UCmd:echo ${'x'.repeat(502)}`)).ok).toBe(true);
});

it.each([
  ['an unread reply', 'getvar:max-download-size'],
  ['a download that never came', 'download:00100000'],
])('gets in step with a board that was left with %s', async (_, command) => {
  const { open } = await inFastboot();
  const first = await open();
  await first.transport.sendCommand(Buffer.from(command), { timeoutMs: 1000 });
  await first.close();
  expect(await (await open()).getvar('version')).toBe('0.4');
});

it.each([
  ['board', { host: 'board', port: 5554 }],
  ['192.0.2.1:99', { host: '192.0.2.1', port: 99 }],
  ['[::1]:99', { host: '::1', port: 99 }],
])('reads the address %s', (text, expected) => {
  expect(parseUdpAddress(text)).toEqual(expected);
});

it.each(['', 'a:0', 'a:65536', 'a b'])('refuses the address "%s"', (text) => {
  expect(() => parseUdpAddress(text)).toThrow('is not HOST or HOST:PORT');
});
