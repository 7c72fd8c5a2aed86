/** What the server answers with, and the headers that keep a browser from misusing it. */
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { InputError, toFlashlineError } from '../../core/errors.js';

export interface Reply {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly body?: Uint8Array | string;
}

/** On every answer, unless it sets its own. */
export const SAFE_HEADERS: OutgoingHttpHeaders = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

const STATUS_OF_CODE: Readonly<Record<string, number>> = {
  'token-needed': 401,
  'request-foreign': 403,
  'route-unknown': 404,
  'slot-unknown': 404,
  'record-not-found': 404,
  'slot-not-ready': 409,
  'records-unavailable': 503,
  'too-many-clients': 503,
};

/** A request that HTTP has a more exact status for than 400. */
export class BadRequest extends InputError {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {
    super('request-invalid', message, { hint: 'docs/api.md describes the requests.' });
  }
}

export function jsonReply(document: unknown, status = 200, headers: OutgoingHttpHeaders = {}): Reply {
  return {
    status,
    headers: { ...headers, 'content-type': 'application/json; charset=utf-8' },
    body: `${JSON.stringify(document)}\n`,
  };
}

export function errorReply(thrown: unknown): Reply {
  const error = toFlashlineError(thrown);
  if (error instanceof BadRequest) return jsonReply({ error }, error.status, error.headers);
  const status = STATUS_OF_CODE[error.code] ?? (error instanceof InputError ? 400 : 500);
  return jsonReply({ error }, status, status === 401 ? { 'www-authenticate': 'Bearer' } : {});
}

export function send(response: ServerResponse, { status, headers, body = '' }: Reply): void {
  response.writeHead(status, { ...SAFE_HEADERS, ...headers, 'content-length': Buffer.byteLength(body) }).end(body);
}
