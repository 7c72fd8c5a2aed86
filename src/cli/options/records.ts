/** The `--records` option, which every command that keeps or reads records shares. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Option } from 'commander';
import { InputError } from '../../core/errors.js';
import { spoolDirIn } from '../../core/folders.js';
import { parseLocation } from '../../records/location.js';
import type { RecordStore } from '../../records/store.js';
import type { CliContext } from '../context.js';

export function recordsOption(): Option {
  return new Option(
    '--records <file|url>',
    "a SQLite file or a postgres:// URL (default: records.sqlite in flashline's data folder)",
  );
}

/** Opens the records that `--records` names, or the default file, until the command ends. */
export async function openCliRecords(option: string | undefined, context: CliContext): Promise<RecordStore> {
  const { openRecords } = await import('../../records/store.js');
  const records = await openRecords(option ?? join(context.dataDir, 'records.sqlite'), {
    spoolDir: spoolDirIn(context.dataDir),
    onWarning: (message) => context.warn(message),
  });
  context.defer(() => records.close());
  return records;
}

/** A mistyped file name must not read as an empty history. */
export function existingRecords({ records }: { readonly records?: string }, context: CliContext): Promise<RecordStore> {
  const location = records === undefined ? undefined : parseLocation(records);
  if (location?.kind === 'sqlite' && !existsSync(location.target)) {
    throw new InputError('file-missing', `the records file ${location.shown} does not exist`, {
      hint: 'Give the same --records as to "flash" or "station".',
    });
  }
  return openCliRecords(records, context);
}
