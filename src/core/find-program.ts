/** Checks a program that the user has named, before it is needed. */
import { access, constants } from 'node:fs/promises';
import { delimiter, resolve } from 'node:path';

/** Whether `program` is surely missing or not executable, from `cwd` and with `searchPath` as PATH. */
export async function isProgramMissing(program: string, cwd: string, searchPath: string | undefined): Promise<boolean> {
  const folders = program.includes('/') ? [''] : searchPath?.split(delimiter);
  // Windows adds file name extensions of its own.
  if (!folders || process.platform === 'win32') return false;
  const tries = await Promise.allSettled(
    folders.map((folder) => access(resolve(cwd, folder, program), constants.X_OK)),
  );
  return tries.every(({ status }) => status === 'rejected');
}
