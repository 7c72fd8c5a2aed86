import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { learnStation } from '../../src/cli/run/station-learn.js';
import { InputError } from '../../src/core/errors.js';
import { EmulatedBus, emulateBoard } from '../../src/emulator/index.js';
import { UnitCounter } from '../../src/station/counters.js';
import { UsbOccupancy } from '../../src/station/occupancy.js';
import { loadStationFile } from '../../src/station/station-file.js';
import { scratch } from '../support/scratch.js';

const dir = scratch();
const NEEDS = { usesShell: false, bootsByFixture: false };
const SERIAL = { kind: 'serial', path: '/dev/ttyUSB0', baud: 9600, user: 'admin', password: 'pw', timeoutMs: 5000 };
const TWO_SLOTS = `version: 1
slots:
  - name: A
    port: 1-2.1
    shell: { serial: /dev/ttyUSB1 }
  - name: 2
    port: 1-2.2
    twin: 2-2.2
    shell: { ssh: "root@\${HOST}", key: id }
    power: { on: [sh, 1], off: [sh, 0] }
`;

function load(text, needs = {}) {
  fs.writeFileSync(`${dir}/s.yaml`, text);
  return loadStationFile(`${dir}/s.yaml`, { ...NEEDS, ...needs }, { HOST: 'b.invalid', PATH: process.env.PATH });
}

describe('a station file', () => {
  it("gives each slot its own shell, with the recipe's login", async () => {
    const { slots } = await load(TWO_SLOTS, { shell: SERIAL, usesShell: true });
    expect(slots[0].shell).toMatchObject({ ...SERIAL, path: '/dev/ttyUSB1' });
    expect(slots[1]).toMatchObject({
      name: '2',
      shell: { kind: 'ssh', host: 'b.invalid', user: 'root', password: 'pw', key: `${dir}/id` },
      power: { on: ['sh', '1'], offMs: 1000 },
    });
  });

  it.each([
    ['name: 2', 'name: a', {}, "s.yaml:6: the name a is already slot A's"],
    ['twin: 2-2.2', 'twin: 1-2.1', {}, "s.yaml:8: the port 1-2.1 is already slot A's"],
    [/(port: .*)/g, '$1\n    soundCard: Device', {}, "the sound card Device is already slot A's"],
    ['port: 1-2.2', 'port: 1:22', {}, 's.yaml:7: slots[1].port: must be a USB port'],
    ['twin:', 'twins:', {}, 's.yaml:8: slots[1].twins: is not a known key. Did you mean "twin"?'],
    ['[sh, 1]', 'relay on', {}, 's.yaml:10: slots[1].power.on: must be a list'],
    ['[sh, 0]', '[./relay]', {}, 's.yaml:10: the program "./relay" is missing'],
    ['{ serial: /dev/ttyUSB1 }', '{ local: true }', {}, 's.yaml:5: a local shell'],
    [/ {4}shell.*\n/g, '', { shell: SERIAL, usesShell: true }, "the recipe's shell /dev/ttyUSB0 is already slot A's"],
    [/ {4}shell.*\n/, '', { usesShell: true }, 's.yaml:3: slot A needs "shell"'],
    ['', '', { bootsByFixture: true }, 's.yaml:3: slot A needs "power"'],
  ])('with %s as %j is refused', async (from, to, needs, message) => {
    await expect(load(TWO_SLOTS.replace(from, to), needs)).rejects.toThrow(message);
  });

  it('gives slots or our own error, whatever is done to it', async () => {
    const junk = fc.string({ unit: fc.constantFrom(...'[]{}:,-&*"\n 1a~') });
    const property = fc.asyncProperty(fc.nat(TWO_SLOTS.length), fc.nat(30), junk, (at, cut, inserted) =>
      load(TWO_SLOTS.slice(0, at) + inserted + TWO_SLOTS.slice(at + cut), { shell: SERIAL }).then(
        ({ slots = [] }) => new Set(slots.map(({ port }) => port)).size === slots.length,
        (error) => error instanceof InputError,
      ),
    );
    await fc.assert(property, { numRuns: 150 });
  });
});

it('learns a station file from one board that is moved about', async () => {
  const bus = new EmulatedBus();
  bus.plug('1-9', emulateBoard());
  const moves = [['1-4'], ['1-4'], ['1-5', '1-6'], ['1-2.3']];
  let plugged = [];
  const said = [];
  const print = (text) => {
    said.push(text);
    if (!/Plug (a|one) board/.test(text)) return;
    for (const port of plugged) bus.unplug(port);
    plugged = moves.shift();
    for (const port of plugged) bus.plug(port, emulateBoard(), port === '1-4' ? { twin: '2-4' } : {});
  };
  const context = { print, result: () => undefined, signal: new AbortController().signal };
  await learnStation(bus, ['1', 'B'], `${dir}/learnt.yaml`, context);
  expect((await loadStationFile(`${dir}/learnt.yaml`, NEEDS, {})).slots).toEqual([
    { name: '1', port: '1-4', twin: '2-4' },
    { name: 'B', port: '1-2.3' },
  ]);
  expect(said.join('\n')).toMatch(/That is slot 1 again.*Several boards/s);
  await expect(learnStation(bus, ['A'], `${dir}/learnt.yaml`, context)).rejects.toMatchObject({ code: 'file-exists' });
});

describe('a slot that knows only USB', () => {
  const device = (address) => [{ port: '1-1', address, vendorId: 1, productId: 1 }];

  it('gives a board that crashes and returns by itself two turns, and the next board its own', () => {
    const slot = new UsbOccupancy();
    const freshAfter = (address, nowMs) => {
      slot.see(device(address), nowMs);
      return slot.hasNewBoard;
    };
    slot.endTurn(device(2), 0, true);
    expect([freshAfter(2, 50), freshAfter(3, 100)]).toEqual([false, true]);
    slot.endTurn(device(3), 200, true);
    expect(freshAfter(4, 300)).toBe(false);
    slot.see([], 2400);
    expect(freshAfter(4, 2500)).toBe(true);
  });

  it('tells a board that is taken out from one that leaves USB to boot', () => {
    const emptiedAfter = (stayMs) => {
      const slot = new UsbOccupancy();
      slot.endTurn(device(2), 0, false);
      slot.see(device(2), stayMs);
      slot.see([], 60_000);
      return slot.wasEmptied;
    };
    expect([emptiedAfter(100), emptiedAfter(5000)]).toEqual([false, true]);
  });
});

it('counts units per hour over the last hour', () => {
  const counter = new UnitCounter();
  expect(counter.read(0)).toMatchObject({ yield: null, unitsPerHour: null });
  counter.add({ verdict: 'pass', durationMs: 60_000 }, 600_000);
  counter.add({ verdict: 'fail', durationMs: 60_000 }, 660_000);
  counter.add({ verdict: 'aborted', durationMs: 1 }, 660_000);
  expect(counter.read(660_000)).toMatchObject({ units: 3, yield: 0.5, unitsPerHour: 30 });
  expect(counter.read(5_000_000).unitsPerHour).toBe(0);
});

it('counts a partial run neither as a finished board nor in the yield', () => {
  const counter = new UnitCounter();
  for (const verdict of ['pass', 'fail']) counter.add({ verdict, partial: true, durationMs: 1000 }, 1000);
  expect(counter.read(1000)).toMatchObject({ units: 2, pass: 0, partial: 1, fail: 1, yield: null, unitsPerHour: null });
  counter.add({ verdict: 'pass', durationMs: 60_000 }, 600_000);
  expect(counter.read(600_000)).toMatchObject({ units: 3, pass: 1, yield: 1, unitsPerHour: 60 });
});
