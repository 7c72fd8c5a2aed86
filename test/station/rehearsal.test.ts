// A line that a user rehearses on: emulated boards that come and go on command, and the figures that follow from them.
import { expect, it } from 'vitest';
import { BoardStream } from '../../src/emulation/line.js';
import { shiftStart } from '../../src/station/figures.js';
import { Keyboard } from '../../src/station/keyboard.js';
import { eventually, startLine } from './support.js';

const SLOTS = [
  { name: 'A', port: '1-1' },
  { name: 'B', port: '1-2' },
];

async function rehearse(options = {}) {
  let stream;
  const busFor = (plan, dir) => {
    const how = { faultyPercent: 0, faults: [], instant: true, manual: true, dir, keepsStorage: true };
    stream = new BoardStream(plan, SLOTS, how);
    return stream.bus;
  };
  const line = await startLine({ file: { slots: SLOTS, shifts: ['00:00'] }, busFor, ...options });
  stream.feed(line.station);
  const keyboard = new Keyboard(line.station, stream.commands);
  const type = async (text) => (await keyboard.enter(text)).refusal?.message;
  return { ...line, type, stop: () => line.stop().then(() => stream.close()) };
}

it('mends a board, counts it once, and finds boards and figures again after a restart', async () => {
  const line = await rehearse({ units: 4 });
  expect(await line.type('A pull')).toBe('slot A has no board');
  expect(await line.type('A plug no-such-fault')).toBe('there is no fault "no-such-fault"');
  await line.type('a PLUG stuck-bit');
  expect(await line.unit(1)).toMatchObject({ verdict: 'fail', serial: 'UQ7-0001' });
  await line.type('A mend');
  await line.type('A press');
  expect(await line.unit(2)).toMatchObject({ verdict: 'pass', serial: 'UQ7-0001' });
  await line.type('A reflash');
  await line.type('A replug');
  await line.unit(3);
  await line.type('B plug');
  await line.ended;
  const { figures, ending } = line.station.snapshot();
  expect(figures).toMatchObject({ period: 'shift', attempts: 4, passedBoards: 2, firstPass: { yield: 0.5 } });
  expect(ending).toBe('It has run the 4 units that it was started for.');
  await line.type('B pull');
  await line.stop();

  const again = await rehearse({ dir: line.dir });
  const slots = [{ state: 'finished', seenBefore: true, unit: { serial: 'UQ7-0001' } }, { state: 'empty' }];
  await eventually(() => expect(again.station.snapshot()).toMatchObject({ figures, slots }));
  await again.stop();
});

it.each([
  [new Date(2026, 2, 1, 5, 59), new Date(2026, 1, 28, 22, 30)],
  [new Date(2026, 2, 1, 6, 0), new Date(2026, 2, 1, 6, 0)],
  [new Date(2026, 2, 1, 23, 0), new Date(2026, 2, 1, 22, 30)],
])('at %s, the shift began at %s', (now, start) => {
  expect(shiftStart(['22:30', '6:00', '14:00'], now)).toEqual(start);
});
