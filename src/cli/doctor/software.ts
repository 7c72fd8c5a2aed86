/** Checks of Node, the native modules, the helper programs and flashline's own folders. */
import { access, constants, stat, statfs } from 'node:fs/promises';
import path from 'node:path';
import { formatBytes, GiB, MiB } from '../../core/bytes.js';
import { codeOf, messageOf } from '../../core/errors.js';
import { isProgramMissing } from '../../core/find-program.js';
import type { Check, Host } from './host.js';

const HELPERS = [
  { name: 'ssh', purpose: '"shell.ssh"', debian: 'openssh-client' },
  { name: 'adb', purpose: '"shell.adb"', debian: 'adb' },
  { name: 'sunxi-fel', purpose: 'Allwinner boards', debian: 'sunxi-tools' },
] as const;

/** Room for a large image, unpacked. */
const ROOMY_CACHE_BYTES = 4 * GiB;
const ROOMY_DATA_BYTES = 256 * MiB;

export function checkNode({ nodeVersion, nodeNeeded }: Host): Check {
  return nodeVersion.localeCompare(nodeNeeded, 'en', { numeric: true }) >= 0
    ? { name: 'node', status: 'ok', message: nodeVersion }
    : {
        name: 'node',
        status: 'fail',
        message: `${nodeVersion} is too old`,
        hint: `Install Node ${nodeNeeded} or later.`,
      };
}

async function checkModule(
  name: string,
  module: string,
  purpose: string,
  start: () => Promise<unknown>,
): Promise<Check> {
  try {
    await start();
    return { name, status: 'ok', message: 'loads' };
  } catch (error) {
    const message = `does not load, so ${purpose}: ${messageOf(error).split('\n')[0]}`;
    return {
      name,
      status: 'warn',
      message,
      hint: `Install flashline again, without --omit=optional, and check that ${module} has a binary for this system.`,
    };
  }
}

export function checkSerial(): Promise<Check> {
  return checkModule(
    'serial',
    '@serialport/bindings-cpp',
    'serial consoles cannot be used',
    () => import('serialport'),
  );
}

export function checkSqlite(): Promise<Check> {
  const start = async (): Promise<unknown> => new (await import('libsql')).default(':memory:').close();
  return checkModule('sqlite', 'libsql', 'records cannot be kept in a file', start);
}

export function checkHelpers({ platform, searchPath }: Host): Promise<Check[]> {
  return Promise.all(
    HELPERS.map(async ({ name, purpose, debian }): Promise<Check> => {
      if (platform === 'win32') return { name, status: 'note', message: `not looked for; only needed for ${purpose}` };
      if (!(await isProgramMissing(name, '.', searchPath ?? ''))) return { name, status: 'ok', message: 'found' };
      return { name, status: 'note', message: `not found; only needed for ${purpose} (Debian's package ${debian})` };
    }),
  );
}

/** The free bytes where `dir` is or would be made. Makes nothing, and rejects if it could not be written. */
async function roomAt(dir: string): Promise<number> {
  const status = await stat(dir).catch((error: unknown) =>
    codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error),
  );
  if (!status && path.dirname(dir) !== dir) return roomAt(path.dirname(dir));
  if (!status?.isDirectory()) throw new Error('it is not a folder');
  await access(dir, constants.W_OK | constants.X_OK);
  const { bavail, bsize } = await statfs(dir);
  return bavail * bsize;
}

async function checkFolder(
  name: string,
  dir: string,
  roomyBytes: number,
  ifUnwritable: Check['status'],
  hint: string,
): Promise<Check> {
  try {
    const freeBytes = await roomAt(dir);
    if (freeBytes >= roomyBytes) return { name, status: 'ok', message: `${dir}, ${formatBytes(freeBytes)} free` };
    return { name, status: 'warn', message: `${dir} has only ${formatBytes(freeBytes)} free`, hint };
  } catch (error) {
    return {
      name,
      status: ifUnwritable,
      message: `${dir} cannot be written: ${codeOf(error) ?? messageOf(error)}`,
      hint,
    };
  }
}

export function checkFolders({ platform, cacheDir, dataDir }: Host): Promise<Check[]> {
  const move = (variable: string): string => (platform === 'linux' ? `, or set ${variable}` : '');
  return Promise.all([
    checkFolder(
      'cache',
      cacheDir,
      ROOMY_CACHE_BYTES,
      'fail',
      `Images are unpacked there. Give it room and write access${move('XDG_CACHE_HOME')}.`,
    ),
    checkFolder(
      'data',
      dataDir,
      ROOMY_DATA_BYTES,
      'warn',
      `Records are kept there. Give it room and write access${move('XDG_DATA_HOME')}.`,
    ),
  ]);
}
