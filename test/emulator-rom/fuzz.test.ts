// Whatever a host sends, a ROM answers, refuses, hangs or resets: it never throws into the host's process.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { isUsbError } from '../../src/usb/errors.js';
import { damaged } from './damage.js';
import { cleared, commandBlock, DCD, FILE, JUMP, LIMITS, READ, SKIP, STATUS, selfOf, Wire, WRITE } from './wire.js';

/** A refusal reaches the host as a USB error. Anything else is a crash of the emulator. */
function expectUsbError(error) {
  expect(isUsbError(error), error.stack).toBe(true);
}

function survives(soc, options, input, act, numRuns = 40) {
  const property = fc.asyncProperty(input, async (value) => {
    const wire = await Wire.to(soc, options);
    await act(wire, value).catch(expectUsbError);
    await wire.settle();
  });
  return fc.assert(property, { numRuns });
}

const address = fc.oneof(fc.constantFrom(0, 0x910000, 0x93fffc, 0x021b0000, 0x10000000, 0xffffffff), fc.nat());
const command = fc.tuple(
  fc.constantFrom(READ, WRITE, FILE, STATUS, DCD, JUMP, SKIP),
  fc.record({ address, bits: fc.constantFrom(0, 8, 32), count: fc.oneof(fc.nat(64), fc.nat()), value: fc.nat() }),
);

describe('a ROM survives', () => {
  it.each([false, true])('a damaged image with a DCD and a CSF (closed: %s)', (closed) => {
    const sound = sampleLoader('imx6ull', { signed: 'usb', bytes: 1 });
    return survives('imx6ull', { closed }, damaged(sound), async (wire, image) => {
      await wire.download(DCD, 0x910000, image.subarray(0x2c, 0x200));
      await wire.download(FILE, selfOf(sound), cleared(image));
      await wire.command(JUMP, { address: selfOf(sound) });
      await wire.status();
    });
  });

  it.each(['imx93', 'imx95'])('a damaged stream for an %s', (soc) =>
    survives(
      soc,
      {},
      damaged(sampleLoader(soc, { bytes: 1 })),
      (wire, image) => wire.data(image, 1020, wire.interruptReport),
      25,
    ),
  );

  it('any commands on the UART', () =>
    survives('imx6q', {}, fc.array(fc.tuple(command, fc.uint8Array({ maxLength: 64 }))), async (wire, steps) => {
      for (const [[type, fields], data] of steps) {
        await wire.board.console.write(Buffer.concat([commandBlock(type, fields), data]));
      }
    }));

  it('any bulk commands', () =>
    survives('imx51', {}, fc.array(command), async (wire, steps) => {
      for (const [type, fields] of steps) {
        await wire.usb
          .transferOut(0x01, commandBlock(type, { ...fields, fileType: 0xaa }), LIMITS)
          .catch(expectUsbError);
        for (let reply = 0; reply < 2; reply++) await wire.usb.transferIn(0x82, 64, LIMITS).catch(expectUsbError);
      }
    }));
});
