import { Writable } from 'node:stream';
import { expect, it } from 'vitest';
import { EventStream } from '../../src/station/web/event-stream.js';
import { eventually } from '../station/support.js';
import { collect, serve } from './support.js';

/** A station whose events the test raises, and a clock whose one timer the test fires. */
function bench(padding = '') {
  const listeners = new Set();
  const state = { version: 0, padding };
  const station = {
    snapshot: () => state,
    subscribe: (listener) => listeners.add(listener) && (() => listeners.delete(listener)),
  };
  const timers = new Set();
  const clock = {
    after(ms, action) {
      const timer = { ms, action };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  const emit = (event) => {
    state.version++;
    for (const listener of listeners) listener(event);
  };
  const fire = () => {
    expect(timers.size).toBe(1);
    const [timer] = timers;
    timers.clear();
    timer.action();
    return timer.ms;
  };
  return { station, clock, emit, fire, held: () => listeners.size + timers.size };
}

it('sends one state for a burst of changes, one a second without any, and a last one', async () => {
  const { station, clock, emit, fire, held } = bench('a\n\nevent: unit\ndata: {}');
  const api = await serve({ station }, { clock });
  const events = collect(await api.open('/api/events'));
  for (let count = 0; count < 100; count++) emit({ kind: 'change' });
  expect([fire(), fire()]).toEqual([200, 1000]);
  await eventually(() => expect(events.map(({ data }) => data.version)).toEqual([0, 100, 100]));
  emit({ kind: 'change' });
  await api.close();
  await eventually(() => expect(events.at(-1).data.version).toBe(101));
  expect(held()).toBe(0);
});

it('holds back states from a client that does not read, and cuts it off before units pile up', () => {
  const { station, clock, emit, fire } = bench('x'.repeat(100_000));
  const stuck = Object.assign(new Writable({ write() {} }), { writeHead() {} });
  new EventStream(station, clock).add(stuck);
  const first = stuck.writableLength;
  for (let count = 0; count < 50; count++) fire();
  expect([stuck.writableLength, stuck.destroyed]).toEqual([first, false]);
  for (let count = 0; count < 2000; count++) emit({ kind: 'unit', unit: { id: 'x'.repeat(1000) } });
  expect(stuck.destroyed).toBe(true);
  expect(stuck.writableLength).toBeLessThan(1.1 * 2 ** 20);
});

it('takes 64 clients, and another when one has left', async () => {
  const api = await serve(bench());
  const streams = await Promise.all(Array.from({ length: 64 }, () => api.open('/api/events')));
  expect((await api.ask('/api/events')).outcome).toBe('503 too-many-clients');
  streams[0].destroy();
  await eventually(async () => expect((await api.open('/api/events')).statusCode).toBe(200));
});
