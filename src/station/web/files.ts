/** The operator page's own files: `static/` as it is written, and `page/` as it is compiled. They hold no data. */
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { codeOf } from '../../core/errors.js';
import type { Reply } from './reply.js';

const PAGE_FILE = /^(static\/[a-z-]+\.(html|css|svg)|page\/[a-z-]+\.js)$/;
const MEDIA_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
  '.js': 'text/javascript',
};

/** Undefined if the page has no such file. */
export async function fileReply(path: string): Promise<Reply | undefined> {
  if (!PAGE_FILE.test(path)) return undefined;
  try {
    const body = await readFile(new URL(path, import.meta.url));
    return { status: 200, headers: { 'content-type': `${MEDIA_TYPES[extname(path)]}; charset=utf-8` }, body };
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENAMETOOLONG') return undefined;
    throw error;
  }
}
