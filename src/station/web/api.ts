/** The routes under /api, as docs/api.md promises them. */
import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import { InputError } from '../../core/errors.js';
import { type UnitRecord, VERDICTS } from '../../records/record.js';
import type { RecordStore } from '../../records/store.js';
import type { Keyboard } from '../keyboard.js';
import type { StationView } from '../snapshot.js';
import { jsonReply, type Reply } from './reply.js';
import { readBody, readQuery } from './request.js';

const DEFAULT_LIMIT = 50;
const MAX_LIMIT = 1000;
/** A stored file may come from any station that shares the records. It gets no script, no origin and no network. */
const ATTACHMENT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'self'";
const SHOWN_TYPES = ['text/html', 'text/plain'];

const text = z.string().min(1).optional();
const time = z.iso
  .datetime({ offset: true, error: 'give a time with its zone, such as 2026-03-01T06:00:00Z' })
  .transform((iso) => new Date(iso))
  .optional();
const FILTER = z.strictObject({
  ...{ unit: text, station: text, slot: text, recipe: text, cause: text },
  ...{ verdict: z.enum(VERDICTS).optional(), since: time, until: time },
});
const PAGE = FILTER.extend({
  limit: z.coerce.number().int().min(1).max(MAX_LIMIT).default(DEFAULT_LIMIT),
  before: text,
});
const SCAN = z.strictObject({ text: z.string() });
const LINE = SCAN.extend({ chosen: text });
const NOTHING = z.strictObject({});

/** One request to a route. */
interface Call {
  readonly request: IncomingMessage;
  readonly query: URLSearchParams;
  /** What stands in the place of each `*` of the route's path. */
  readonly names: readonly string[];
}

export interface Route {
  readonly method: 'GET' | 'POST';
  readonly path: string;
  answer(call: Call): Reply | Promise<Reply>;
}

function notFound(what: string): InputError {
  return new InputError('record-not-found', `there is no ${what}`, {
    hint: '/api/records?unit=SERIAL finds the records of a unit, with their ids and attachments.',
  });
}

async function recordById(records: RecordStore, id: string): Promise<UnitRecord> {
  const record = (await records.list({ unit: id })).find((each) => each.id === id);
  if (!record) throw notFound(`record "${id}"`);
  return record;
}

async function attachmentReply(records: RecordStore, id: string, name: string): Promise<Reply> {
  const attachment = await records.attachment(id, name);
  if (!attachment) throw notFound(`attachment "${name}" of a record "${id}"`);
  const { mediaType, content } = attachment;
  const kind = SHOWN_TYPES.includes(mediaType)
    ? { 'content-type': `${mediaType}; charset=utf-8` }
    : { 'content-type': mediaType, 'content-disposition': 'attachment' };
  return { status: 200, headers: { ...kind, 'content-security-policy': ATTACHMENT_POLICY }, body: content };
}

function actionRoutes(station: StationView): Route[] {
  return (['scan', 'clear', 'press', 'confirm', 'yes', 'no', 'reflash'] as const).map((action) => ({
    method: 'POST',
    path: `api/slots/*/${action}`,
    async answer({ request, names: [slot = ''] }: Call): Promise<Reply> {
      if (action === 'scan') await station.scan(slot, (await readBody(request, SCAN)).text);
      else await readBody(request, NOTHING).then(() => station.act(slot, action));
      return jsonReply(station.snapshot());
    },
  }));
}

/** All but the event stream, which has no single answer. */
export function apiRoutes(station: StationView, records: RecordStore, keyboard: Keyboard): Route[] {
  const get = (path: string, answer: Route['answer']): Route => ({ method: 'GET', path, answer });
  return [
    get('api/station', () => jsonReply(station.snapshot())),
    ...actionRoutes(station),
    {
      method: 'POST',
      path: 'api/input',
      async answer({ request }: Call): Promise<Reply> {
        const { text: line, chosen } = await readBody(request, LINE);
        return jsonReply(await keyboard.enter(line, chosen));
      },
    },
    get('api/records', async ({ query }) => {
      const { limit, before, ...filter } = readQuery(query, PAGE);
      const found = await records.list(
        filter,
        limit + 1,
        before === undefined ? undefined : await recordById(records, before),
      );
      return jsonReply({ records: found.slice(0, limit), more: found.length > limit });
    }),
    get('api/records/*', async ({ names: [id = ''] }) => jsonReply(await recordById(records, id))),
    get('api/records/*/attachments/*', ({ names: [id = '', name = ''] }) => attachmentReply(records, id, name)),
    get('api/report', async ({ query }) => jsonReply(await records.report(readQuery(query, FILTER)))),
    get('api/report/yield', async ({ query }) => jsonReply(await records.yieldOverTime(readQuery(query, FILTER)))),
  ];
}
