// A bare HTTP client for a station's server. Unlike fetch, it sends any header and any path as they are given.
import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { parseAccess } from '../../src/station/web/access.js';
import { serveStation } from '../../src/station/web/server.js';

export const JSON_TYPE = { 'content-type': 'application/json' };

/** Serves a line on a free port, until the test ends. */
export async function serve({ station, records }, { token = undefined, clock = undefined } = {}) {
  const server = await serveStation(station, records, parseAccess('0', token), { clock });
  onTestFinished(() => server.close());
  const open = async (path, { body = undefined, ...options } = {}) =>
    (await once(http.request(server.url, { path, agent: false, ...options }).end(body), 'response'))[0];
  const ask = async (path, options = {}) => {
    const response = await open(path, options);
    const bytes = await buffer(response);
    const isJson = bytes.length > 0 && response.headers['content-type']?.startsWith('application/json');
    const json = isJson ? JSON.parse(bytes) : undefined;
    const { statusCode: status, headers } = response;
    return { status, headers, bytes, json, outcome: [status, json?.error?.code].join(' ').trim() };
  };
  const post = (path, body = {}, headers = {}) =>
    ask(path, { method: 'POST', body: JSON.stringify(body), headers: { ...JSON_TYPE, ...headers } });
  return { ...server, open, ask, post };
}

/** The events of a stream, as they arrive. */
export function collect(response) {
  const events = [];
  let rest = '';
  response.setEncoding('utf8').on('data', (text) => {
    const frames = (rest + text).split('\n\n');
    rest = frames.pop();
    for (const frame of frames) {
      const [, name, data] = /^event: (\w+)\ndata: ([^\n]*)$/.exec(frame);
      events.push({ name, data: JSON.parse(data) });
    }
  });
  return events;
}
