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

const NATIVE_MODULES = [
  {
    name: 'serial',
    module: '@serialport/bindings-cpp',
    loss: 'serial consoles cannot be used',
    start: () => import('serialport'),
  },
  {
    name: 'sqlite',
    module: 'libsql',
    loss: 'records cannot be kept in a file',
    start: async () => new (await import('libsql')).default(':memory:').close(),
  },
] as const;

const FOLDERS = {
  // Room for a large image, unpacked.
  cache: { roomyBytes: 4 * GiB, ifUnwritable: 'fail', use: 'Images are unpacked', variable: 'XDG_CACHE_HOME' },
  data: { roomyBytes: 256 * MiB, ifUnwritable: 'warn', use: 'Records are kept', variable: 'XDG_DATA_HOME' },
} as const;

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

export function checkModules(): Promise<Check[]> {
  return Promise.all(
    NATIVE_MODULES.map(async ({ name, module, loss, start }): Promise<Check> => {
      try {
        await start();
        return { name, status: 'ok', message: 'loads' };
      } catch (error) {
        const message = `does not load, so ${loss}: ${messageOf(error).split('\n')[0]}`;
        const hint = `Install flashline again, without --omit=optional, and check that ${module} has a binary for this system.`;
        return { name, status: 'warn', message, hint };
      }
    }),
  );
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

export async function checkFolder(name: keyof typeof FOLDERS, dir: string, { platform }: Host): Promise<Check> {
  const { roomyBytes, ifUnwritable, use, variable } = FOLDERS[name];
  const hint = `${use} there. Give it room and write access${platform === 'linux' ? `, or set ${variable}` : ''}.`;
  try {
    const freeBytes = await roomAt(dir);
    if (freeBytes >= roomyBytes) return { name, status: 'ok', message: `${dir}, ${formatBytes(freeBytes)} free` };
    return { name, status: 'warn', message: `${dir} has only ${formatBytes(freeBytes)} free`, hint };
  } catch (error) {
    const message = `${dir} cannot be written: ${codeOf(error) ?? messageOf(error)}`;
    return { name, status: ifUnwritable, message, hint };
  }
}
