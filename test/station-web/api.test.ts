import fc from 'fast-check';
import { expect, it } from 'vitest';
import { newAttemptId } from '../../src/records/record.js';
import { eventually, startLine } from '../station/support.js';
import { collect, JSON_TYPE, serve } from './support.js';

const SCANNED = {
  product: { identity: { serial: { scan: true }, mac: { first: '02:00:00:00:10:00', count: 9 } } },
  file: { slots: [{ name: 'Ä', port: '1-1' }] },
};
const SLOT = '/api/slots/%C3%84';

async function store(records, serial, startedAt, outcome = {}) {
  const place = { station: 's', slot: 'A', port: '1-1', recipe: 'r', recipeHash: '0', imageHashes: {} };
  const attempt = { id: newAttemptId(), startedAt, serial, ...place };
  await records.finish(attempt, {
    ...{ verdict: 'pass', verified: true, finishedAt: startedAt, stages: [], retries: 0 },
    ...outcome,
  });
  return attempt.id;
}

it('takes a board from its scan to its record, and streams the way', async () => {
  const line = await startLine(SCANNED);
  const api = await serve(line);
  const events = collect(await api.open('/api/events'));
  line.plug('1-1');
  await eventually(() => expect(events.at(-1).data.slots[0]).toMatchObject({ name: 'Ä', state: 'waiting' }));

  expect((await api.post(`${SLOT}/confirm`)).outcome).toBe('409 slot-not-ready');
  expect((await api.post(`${SLOT}/scan`, { text: '' })).outcome).toBe('400 scan-invalid');
  expect((await api.post('/api/slots/B/press')).outcome).toBe('404 slot-unknown');
  expect((await api.post(`${SLOT}/scan`, { text: 'LABEL-7' })).json.slots[0].serial).toBe('LABEL-7');

  const unit = await line.unit(1);
  await eventually(() => expect(events.at(-1).data.counters.pass).toBe(1));
  expect(events.filter(({ name }) => name === 'unit')).toEqual([{ name: 'unit', data: unit }]);
  expect((await api.ask('/api/station')).json.slots[0].unit).toEqual(unit);
  expect((await api.ask(`/api/records/${unit.id}`)).json).toMatchObject({ serial: 'LABEL-7', verdict: 'pass' });
});

it.each(['press', 'confirm', 'reflash'])('passes %s on to the station, with or without a body', async (action) => {
  const calls = [];
  const station = { subscribe: () => () => {}, snapshot: () => ({}), act: (...call) => calls.push(call.join(' ')) };
  const api = await serve({ station });
  await api.post(`/api/slots/A/${action}`);
  await api.ask(`/api/slots/B/${action}`, { method: 'POST', headers: JSON_TYPE });
  expect(calls).toEqual([`A ${action}`, `B ${action}`]);
});

it('lists, filters and sums up records', async () => {
  const line = await startLine();
  await store(line.records, 'A&1', '2026-03-01T06:00:00Z', { verdict: 'fail' });
  const newest = await store(line.records, 'B-2', '2026-03-02T06:00:00Z');
  const api = await serve(line);
  const serials = async (query) => {
    const { records, more } = (await api.ask(`/api/records?${query}`)).json;
    return [...records.map(({ serial }) => serial), more];
  };
  expect(await serials('')).toEqual(['B-2', 'A&1', false]);
  expect(await serials('limit=1')).toEqual(['B-2', true]);
  expect(await serials(`before=${newest}`)).toEqual(['A&1', false]);
  expect(await serials('unit=a%261')).toEqual(['A&1', false]);
  expect(await serials('verdict=pass')).toEqual(['B-2', false]);
  expect(await serials('until=2026-03-02T07:00:00%2B01:00')).toEqual(['A&1', false]);
  expect((await api.ask('/api/report')).json.firstPass.yield).toBe(0.5);
  expect((await api.ask('/api/report?since=2026-03-02T00:00:00Z')).json.attempts).toBe(1);
  expect((await api.ask('/api/records/B-2')).outcome).toBe('404 record-not-found');
});

it('serves attachments whole, in a sandbox', async () => {
  const line = await startLine();
  const attachments = [
    { name: 'audio-report.html', mediaType: 'text/html', content: Buffer.from('<p>±1 dB') },
    { name: 'capture.wav', mediaType: 'audio/wav', content: Buffer.from([0, 255, 128]) },
  ];
  const id = await store(line.records, 'A-1', '2026-03-01T06:00:00Z', { attachments });
  const api = await serve(line);
  for (const { name, mediaType, content } of attachments) {
    const { bytes, headers } = await api.ask(`/api/records/${id}/attachments/${name}`);
    expect(bytes).toEqual(content);
    expect(headers['content-type']).toContain(mediaType);
    expect(headers['content-security-policy']).toMatch(/^sandbox; default-src 'none';/);
  }
  expect((await api.ask(`/api/records/${id}/attachments/console.log`)).outcome).toBe('404 record-not-found');
});

it('refuses what it does not understand, with an error of ours', async () => {
  const api = await serve(await startLine(SCANNED));
  const scan = (body) => [`${SLOT}/scan`, { method: 'POST', headers: JSON_TYPE, body }];
  const queries = ['serial=1', 'limit=0', 'limit=1001', 'limit=x', 'verdict=good', 'slot=1&slot=2', 'unit='];
  const cases = [
    ...[...queries, 'since=2026-02-30T00:00:00Z', 'since=2026-03-01T06:00:00'].map((q) => [400, `/api/records?${q}`]),
    ...['{', '[]', '{}', '{"text":1}', '{"text":"A","slot":"B"}'].map((body) => [400, ...scan(body)]),
    [400, ...scan(Buffer.from('{"text":"\xe9"}', 'latin1'))],
    [413, ...scan(JSON.stringify({ text: 'A'.repeat(5000) }))],
    [400, '/api/records/%ff'],
    [405, `${SLOT}/press`],
    [405, '/api/station', { method: 'DELETE' }],
    [404, '/api/nothing'],
    [404, '/server.ts'],
    [404, '/static/../static/page.css'],
  ];
  for (const [status, path, options] of cases) {
    const code = status === 404 ? 'route-unknown' : 'request-invalid';
    expect((await api.ask(path, options)).outcome, `${path} ${options?.body}`).toBe(`${status} ${code}`);
  }
});

it('answers any path, query and body without a failure of its own', async () => {
  const api = await serve(await startLine(SCANNED));
  const encoded = fc.string({ unit: 'binary' }).map(encodeURIComponent);
  const start = fc.constantFrom('/', '/static/', '/api/', '/api/records/', '/api/records?unit=', '/api/report?since=');
  await fc.assert(
    fc.asyncProperty(start, fc.oneof(encoded, fc.stringMatching(/^[!-~]*$/)), fc.json(), async (path, rest, body) => {
      expect((await api.ask(path + rest)).status).toBeLessThan(500);
      expect((await api.ask(`${SLOT}/scan`, { method: 'POST', headers: JSON_TYPE, body })).status).toBe(400);
    }),
    { numRuns: 60 },
  );
});
