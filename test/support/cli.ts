// Runs the built command line as a user would.
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = `${ROOT}dist/cli/main.js`;

/** Resolves with `{ exitCode, stdout, stderr, all }` whatever the exit status. */
export function flashline(args, options = {}) {
  return execa(process.execPath, [MAIN, ...args], { reject: false, all: true, ...options });
}
