import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parseAccess } from '../../src/station/web/access.js';
import { serveStation } from '../../src/station/web/server.js';
import { flashline } from '../support/cli.js';
import { serve } from './support.js';

const TOKEN = 'Zm9v+YmFy/0123456789==';
const PRESS = '/api/slots/A/press';

function buttonStation() {
  const presses = [];
  return { presses, subscribe: () => () => {}, snapshot: () => ({}), act: (slot) => presses.push(slot) };
}

describe('the address', () => {
  it.each([
    [undefined, { host: '127.0.0.1' }],
    ['80', { host: '127.0.0.1', port: 80 }],
    ['LocalHost:0', { host: 'LocalHost', port: 0 }],
    ['[::1]:65535', { host: '::1', port: 65_535 }],
  ])('%s needs no token', (listen, access) => {
    expect(parseAccess(listen, undefined)).toEqual(access);
  });

  it.each(['0.0.0.0:80', '[::]:80', '192.0.2.1:80', 'line.example:80', '127.0.0.1.example:80', '0:80'])(
    '%s needs a token',
    (listen) => {
      expect(() => parseAccess(listen, undefined)).toThrow('needs a token');
      expect(parseAccess(listen, TOKEN)).toMatchObject({ port: 80, token: TOKEN });
    },
  );

  it('is refused if it is malformed, as is a weak token', () => {
    for (const listen of ['', ':80', '65536', 'localhost', '::1:80', '[:]:80', 'http://localhost:80'])
      expect(() => parseAccess(listen, TOKEN), listen).toThrow('is not an address');
    for (const token of ['', 'short', 'sixteen with spaces']) expect(() => parseAccess('80', token)).toThrow('16 to');
    fc.assert(
      fc.property(fc.stringMatching(/^[[\]:.01a]{0,9}\d{0,6}$/), (listen) => {
        try {
          return parseAccess(listen, TOKEN).port <= 65_535;
        } catch (error) {
          return error.code === 'usage';
        }
      }),
    );
  });

  it('is checked before the recipe is read', async () => {
    const env = { FLASHLINE_TOKEN: '' };
    const run = await flashline(['station', 'missing.yaml', '--listen', '0.0.0.0:0', '--json'], { env });
    expect([run.exitCode, JSON.parse(run.stdout).error.code]).toEqual([2, 'token-needed']);
  });

  it('gives way to a free port only if none was asked for', async () => {
    const start = (listen) => serveStation(buttonStation(), undefined, parseAccess(listen, undefined));
    const servers = [await start(), await start()];
    onTestFinished(() => Promise.all(servers.map((server) => server.close())));
    const [first, second] = servers.map(({ url }) => new URL(url));
    expect([first.hostname, second.hostname]).toEqual(['127.0.0.1', '127.0.0.1']);
    expect(second.port).not.toBe(first.port);
    await expect(start(second.port)).rejects.toMatchObject({ code: 'listen-failed', exitStatus: 3 });
  });
});

it('answers no other site, and lets none frame it', async () => {
  const station = buttonStation();
  const api = await serve({ station });
  const { origin, port } = new URL(api.url);
  const foreign = [
    { host: `site.example:${port}`, origin: `http://site.example:${port}`, 'sec-fetch-site': 'same-origin' },
    { host: 'localhost.site.example' },
    { origin: 'http://site.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
  ];
  for (const headers of foreign) {
    expect((await api.post(PRESS, {}, headers)).outcome).toBe('403 request-foreign');
    expect((await api.ask('/api/events', { headers })).outcome).toBe('403 request-foreign');
  }
  for (const type of ['text/plain', 'application/x-www-form-urlencoded', 'text/plain; application/json'])
    expect((await api.post(PRESS, {}, { 'content-type': type })).outcome).toBe('415 request-invalid');
  expect(station.presses).toEqual([]);

  await api.post(PRESS, {}, { origin, 'sec-fetch-site': 'same-origin' });
  await api.post(PRESS, {}, { host: 'localhost:9000' });
  expect(station.presses).toEqual(['A', 'A']);
  const { headers } = await api.ask('/');
  expect(headers['content-security-policy']).toMatch(/default-src 'self'.*frame-ancestors 'none'/);
  expect(Object.keys(headers).filter((name) => name.startsWith('access-control'))).toEqual([]);
});

it('asks for its token: as a bearer, or as the cookie that the URL is traded for', async () => {
  const station = buttonStation();
  const api = await serve({ station }, { token: TOKEN });
  for (const path of ['station', 'events', 'records', 'records/1/attachments/a', 'report', `station?token=${TOKEN}`])
    expect((await api.ask(`/api/${path}`)).outcome).toBe('401 token-needed');
  expect((await api.ask('/')).status).toBe(401);
  expect((await api.ask(`/?token=${TOKEN}x`)).headers['set-cookie']).toBeUndefined();

  const { status, headers } = await api.ask(`/?token=${TOKEN}`);
  expect([status, headers.location]).toEqual([303, '/']);
  expect(headers['set-cookie'][0]).toMatch(/; HttpOnly; SameSite=Strict$/);
  const [cookie] = headers['set-cookie'][0].split(';');
  for (const wrong of [{ authorization: `Bearer ${TOKEN.slice(0, -1)}` }, { cookie: cookie.slice(0, -1) }])
    expect((await api.post(PRESS, {}, wrong)).outcome).toBe('401 token-needed');
  expect((await api.post(PRESS, {}, { cookie, origin: 'http://site.example' })).outcome).toBe('403 request-foreign');
  expect(station.presses).toEqual([]);

  await api.post(PRESS, {}, { authorization: `bearer ${TOKEN}`, host: 'line.example' });
  await api.post(PRESS, {}, { cookie: `other=1; ${cookie}` });
  expect(station.presses).toEqual(['A', 'A']);
});
