/** Runs all of `flashline doctor`'s checks, and words the outcome. */
import { table } from '../views/table.js';
import type { Check, Host } from './host.js';
import { checkFolder, checkHelpers, checkModules, checkNode } from './software.js';
import { checkUsb } from './usb.js';

const INDENT = '        ';

/** What `--json` prints. */
export interface Diagnosis {
  /** Nothing was found that stops every flash. */
  readonly ready: boolean;
  readonly checks: readonly Check[];
}

export async function examine(host: Host): Promise<Diagnosis> {
  const found = await Promise.all([
    checkNode(host),
    checkUsb(host),
    checkModules(),
    checkFolder('cache', host.cacheDir, host),
    checkFolder('data', host.dataDir, host),
    checkHelpers(host),
  ]);
  const checks = found.flat();
  return { ready: checks.every(({ status }) => status !== 'fail'), checks };
}

/** A row for each check, with any advice under it. */
export function describeDiagnosis({ ready, checks }: Diagnosis): string {
  const rows = table(checks.map(({ status, name, message }) => [status, name, message])).split('\n');
  const lines = checks.flatMap(({ rules = [], hint }, index) => [
    rows[index],
    ...[...rules, ...(hint?.split('\n') ?? [])].map((line) => INDENT + line),
  ]);
  const warned = checks.some(({ status }) => status === 'warn');
  const verdict = warned ? 'No check failed, but see the warnings.' : 'This host is ready.';
  return [...lines, '', ready ? verdict : 'This host cannot flash until the failed checks are mended.'].join('\n');
}
