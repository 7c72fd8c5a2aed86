/** Reads what a request carries: its path, its query and its body. Whatever is not understood is refused. */
import type { IncomingMessage } from 'node:http';
import type { z } from 'zod';
import { BadRequest } from './reply.js';

const MAX_BODY_BYTES = 4096;

export interface Target {
  /** Decoded. */
  readonly segments: readonly string[];
  readonly query: URLSearchParams;
}

export function parseTarget(url: string): Target {
  const [, path, query] = /^\/([^?]*)\??(.*)$/.exec(url) ?? [];
  if (path === undefined) throw new BadRequest(400, 'the path must start with "/"');
  try {
    return { segments: path.split('/').map(decodeURIComponent), query: new URLSearchParams(query) };
  } catch {
    throw new BadRequest(400, 'the path is not percent-encoded UTF-8');
  }
}

/** HEAD goes with GET. */
export function checkMethod(request: IncomingMessage, method: 'GET' | 'POST'): void {
  const allowed = method === 'GET' ? ['GET', 'HEAD'] : [method];
  if (allowed.includes(request.method ?? '')) return;
  throw new BadRequest(405, `this path takes ${method}, not ${request.method}`, { allow: allowed.join(', ') });
}

function validate<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => [...path, message].join(': '));
  throw new BadRequest(400, `${what} is not valid: ${problems.join('; ')}`);
}

export function readQuery<T>(query: URLSearchParams, schema: z.ZodType<T>): T {
  const fields = Object.fromEntries(query);
  if (Object.keys(fields).length < query.size) throw new BadRequest(400, 'the query gives a parameter twice');
  return validate(schema, fields, 'the query');
}

/** A form cannot send JSON, and a script of another site must first ask for leave, which it never gets. */
export async function readBody<T>(request: IncomingMessage, schema: z.ZodType<T>): Promise<T> {
  if (!/^application\/json *(;|$)/i.test(request.headers['content-type'] ?? '')) {
    throw new BadRequest(415, 'an action needs "Content-Type: application/json"');
  }
  let body = Buffer.alloc(0);
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    body = Buffer.concat([body, chunk]);
    if (body.length > MAX_BODY_BYTES) {
      throw new BadRequest(413, `the body is longer than ${MAX_BODY_BYTES} bytes`, { connection: 'close' });
    }
  }
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body) || '{}');
  } catch {
    throw new BadRequest(400, 'the body is not JSON in UTF-8');
  }
  return validate(schema, value, 'the body');
}
