/** Where the records are: a SQLite file or a PostgreSQL URL. */
import { resolve } from 'node:path';
import { InputError, RunError } from '../core/errors.js';

export interface Location {
  readonly kind: 'sqlite' | 'postgres';
  /** The absolute path, or the URL with its password. Never print it. */
  readonly target: string;
  /** The same without any secret. */
  readonly shown: string;
}

const FORMS = 'Give the path of a SQLite file, or postgres://USER@HOST:PORT/DATABASE.';

/** Reads what `--records` was given. */
export function parseLocation(text: string): Location {
  if (text.trim() === '')
    throw new InputError('records-location', 'the place of the records is empty', { hint: FORMS });
  // Anything like a URL must not become a file name, which is printed and may hold a password.
  if (!/^\s*(?:[a-z][\w+.:-]+:\/|postgres(?:ql)?:)|\bpassword=/i.test(text)) {
    return { kind: 'sqlite', target: resolve(text), shown: resolve(text) };
  }
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // A bare "/", "?" or "#" in a password ends the host early, and moves the rest of it into what would be shown.
  if (
    !url ||
    !/^postgres(ql)?:\/\//.test(url.href) ||
    url.hash !== '' ||
    `${url.pathname}${url.search}`.includes('@')
  ) {
    throw new InputError('records-location', 'the URL of the records is not a valid PostgreSQL URL', {
      hint: `${FORMS} In a password, write / ? # @ as %2F %3F %23 %40, or put it in PGPASSWORD.`,
    });
  }
  const place = ['host', 'port'].flatMap((key) => url.searchParams.getAll(key).map((value) => `${key}=${value}`));
  const user = url.username && `${url.username}@`;
  const shown = `postgres://${user}${url.host}${url.pathname}${place.length > 0 ? `?${place.join('&')}` : ''}`;
  return { kind: 'postgres', target: url.href, shown };
}

/** The database cannot be used now, but may come back. */
export function unavailable(location: Location, reason: string, cause: unknown): RunError {
  const hint =
    location.kind === 'sqlite'
      ? 'Check the free space and the permissions of its folder, and that no other program holds the file.'
      : 'Check the network, the server, and the user, password and database in the URL.';
  return new RunError('records-unavailable', `cannot use the records in ${location.shown}: ${reason}`, { hint, cause });
}
