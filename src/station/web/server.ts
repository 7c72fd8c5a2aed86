/** Serves a station over HTTP: the operator page, and the API that it is built on. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { type Clock, systemClock } from '../../core/clock.js';
import { codeOf, InputError, messageOf, RunError } from '../../core/errors.js';
import type { RecordStore } from '../../records/store.js';
import { Keyboard } from '../keyboard.js';
import type { StationView } from '../snapshot.js';
import { type Access, DEFAULT_PORT } from './access.js';
import { apiRoutes, type Route } from './api.js';
import { EventStream } from './event-stream.js';
import { fileReply } from './files.js';
import { Guard } from './guard.js';
import { errorReply, type Reply, send } from './reply.js';
import { checkMethod, parseTarget, type Target } from './request.js';

const REQUEST_TIMEOUT_MS = 10_000;
/** How long a connection may carry nothing either way: a client that has stopped reading is then dropped. */
const IDLE_TIMEOUT_MS = 120_000;
/** Clients must not use up the file descriptors that flashing needs. */
const MAX_CONNECTIONS = 256;
const EVERY_ADDRESS = ['0.0.0.0', '::'];

export interface StationServer {
  /** Of the page. It never holds the token. */
  readonly url: string;
  close(): Promise<void>;
}

interface ServeOptions {
  readonly clock?: Clock | undefined;
  /** Takes the lines that are typed or scanned on the page. */
  readonly keyboard?: Keyboard;
}

function unknownRoute(): InputError {
  return new InputError('route-unknown', 'nothing is served at this path', { hint: 'docs/api.md lists the paths.' });
}

function fits(path: string, segments: readonly string[]): boolean {
  const parts = path.split('/');
  return parts.length === segments.length && parts.every((part, index) => part === '*' || part === segments[index]);
}

class Site {
  constructor(
    private readonly guard: Guard,
    private readonly routes: readonly Route[],
    private readonly events: EventStream,
  ) {}

  /** Never rejects: no request may stop the line. */
  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    try {
      this.guard.checkHost(request);
      const target = parseTarget(request.url ?? '');
      if (target.segments[0] !== 'api') return send(response, await this.answerPage(request, target));
      this.guard.checkCaller(request);
      if (!fits('api/events', target.segments)) return send(response, await this.answerApi(request, target));
      checkMethod(request, 'GET');
      if (request.method === 'HEAD') send(response, { status: 200, headers: {} });
      else this.events.add(response);
    } catch (error) {
      if (response.headersSent) response.destroy();
      else send(response, errorReply(error));
    }
  }

  private async answerApi(request: IncomingMessage, { segments, query }: Target): Promise<Reply> {
    const route = this.routes.find(({ path }) => fits(path, segments));
    if (!route) throw unknownRoute();
    checkMethod(request, route.method);
    const parts = route.path.split('/');
    return route.answer({ request, query, names: segments.filter((_, index) => parts[index] === '*') });
  }

  private async answerPage(request: IncomingMessage, { segments, query }: Target): Promise<Reply> {
    const path = segments.join('/');
    const reply = await fileReply(path || 'static/index.html');
    if (!reply) throw unknownRoute();
    checkMethod(request, 'GET');
    if (path !== '') return reply;
    const token = query.get('token');
    // The redirect takes the token out of the address bar.
    if (token !== null) {
      return { status: 303, headers: { location: '/', 'set-cookie': this.guard.cookiesFor(request, token) } };
    }
    if (this.guard.isAuthorized(request)) return reply;
    // The page itself tells the operator what is missing.
    return { ...reply, status: 401, headers: { ...reply.headers, 'www-authenticate': 'Bearer' } };
  }
}

async function listen(server: Server, { host, port }: Access): Promise<void> {
  try {
    await once(server.listen(port ?? DEFAULT_PORT, host), 'listening');
  } catch (cause) {
    if (port === undefined) return listen(server, { host, port: 0 });
    const reason = codeOf(cause) === 'EADDRINUSE' ? 'another program is using it' : messageOf(cause);
    throw new RunError('listen-failed', `cannot listen on port ${port} of ${host}: ${reason}`, {
      hint: 'Give --listen a free port, and an address that this machine has.',
      cause,
    });
  }
}

function urlOf({ address, port }: AddressInfo): string {
  const host = EVERY_ADDRESS.includes(address) ? hostname() : address;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}/`;
}

/** `access` comes from `parseAccess`. Rejects with `listen-failed`. */
export async function serveStation(
  station: StationView,
  records: RecordStore,
  access: Access,
  { clock = systemClock, keyboard = new Keyboard(station) }: ServeOptions = {},
): Promise<StationServer> {
  const server = createServer({ requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_TIMEOUT_MS;
  await listen(server, access);
  // A connection that could not be accepted is the client's loss, and no reason to stop flashing.
  server.on('error', () => undefined);
  const events = new EventStream(station, clock);
  const site = new Site(new Guard(access.token), apiRoutes(station, records, keyboard), events);
  server.on('request', (request, response) => void site.handle(request, response));
  return {
    url: urlOf(server.address() as AddressInfo),
    async close(): Promise<void> {
      await events.close();
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}
