/** `flashline doctor`: whether this host is ready. It changes nothing and opens no board. */
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';
import { describeDiagnosis, examine } from '../doctor/examine.js';
import type { Host } from '../doctor/host.js';
import { UDEV_RULES_FILE, udevRules } from '../doctor/udev-rules.js';

const CANNOT_RUN = 3;

const EXAMPLES = `
Examples:
  flashline doctor
  flashline doctor --udev | sudo tee ${UDEV_RULES_FILE}

The exit status is ${CANNOT_RUN} if flashing cannot work, and otherwise 0, even with warnings.`;

function thisHost({ cacheDir, dataDir, env }: CliContext): Host {
  const manifest = readFileSync(new URL('../../../package.json', import.meta.url), 'utf8');
  return {
    platform: process.platform,
    nodeVersion: process.versions.node,
    nodeNeeded: (JSON.parse(manifest) as { engines: { node: string } }).engines.node.replace('>=', ''),
    isRoot: process.getuid?.() === 0,
    rootDir: '/',
    searchPath: env.PATH,
    cacheDir,
    dataDir,
    openBus: openLibusb,
  };
}

export function define(command: Command, context: CliContext): void {
  command
    .description('Checks that this host can flash boards, and says how to mend it. It is safe beside a running flash.')
    .option('--udev', 'print only the udev rules for all boards')
    .addHelpText('after', EXAMPLES)
    .action(async ({ udev }: { udev?: boolean }) => {
      if (udev) return context.result({ file: UDEV_RULES_FILE, rules: udevRules() }, udevRules);
      const diagnosis = await examine(thisHost(context));
      context.result(diagnosis, () => describeDiagnosis(diagnosis));
      if (!diagnosis.ready) context.exitWith(CANNOT_RUN);
    });
}
