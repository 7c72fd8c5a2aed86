/** Where flashline keeps its files unless it is told otherwise: the XDG folders, or the system's equivalents. */
import path from 'node:path';
import envPaths from 'env-paths';

export function defaultFolders(): { readonly cacheDir: string; readonly dataDir: string } {
  const { cache, data } = envPaths('flashline', { suffix: '' });
  return { cacheDir: cache, dataDir: data };
}

/** Where finished results wait while a records database is away. */
export function spoolDirIn(dataDir: string): string {
  return path.join(dataDir, 'spool');
}
