/** Reads the installed udev rules, whoever wrote them, to see which of a board's stages they leave closed. */
import { readdir, readFile } from 'node:fs/promises';
import path from 'node:path';
import type { Check, Host } from './host.js';
import {
  BOARD_IDENTITIES,
  shortUdevRules,
  UDEV_RULES_FILE,
  UDEV_STEPS,
  type UsbIdentity,
  usbIdText,
} from './udev-rules.js';

/** A file hides those of its name in the later folders. */
const RULE_FOLDERS = ['etc', 'run', 'usr/local/lib', 'usr/lib', 'lib'].map((top) => `${top}/udev/rules.d`);
const GRANTS_ACCESS = /\b(GROUP|OWNER)\s*:?=[^=]|\bMODE\s*:?=\s*"0?6[0-7]6"|\bTAG\s*\+?=\s*"uaccess"/;
const USB_SUBSYSTEM = 'usb';

async function installedRules(rootDir: string): Promise<string[]> {
  const files = new Map<string, string>();
  for (const folder of RULE_FOLDERS.map((each) => path.join(rootDir, each))) {
    for (const name of await readdir(folder).catch(() => [])) {
      if (name.endsWith('.rules') && !files.has(name))
        files.set(name, await readFile(path.join(folder, name), 'utf8').catch(() => ''));
    }
  }
  return [...files.values()]
    .flatMap((text) => text.replaceAll('\\\n', '').split('\n'))
    .filter((line) => !/^\s*#/.test(line) && GRANTS_ACCESS.test(line));
}

/** udev's patterns: alternatives between `|`, each a shell glob. */
function matches(pattern: string, text: string): boolean {
  const expression = pattern
    .replace(/[^\w|?*[\]-]/g, '\\$&')
    .replaceAll('?', '.')
    .replace(/\*+/g, '.*');
  try {
    return new RegExp(`^(${expression})$`).test(text);
  } catch {
    return false;
  }
}

function conditionOn(rule: string, key: string): string | undefined {
  return new RegExp(`\\b${key}\\}?\\s*==\\s*"([^"]{1,1000})"`).exec(rule)?.[1];
}

function covers(rule: string, { vendorId, productId }: UsbIdentity): boolean {
  const [vendor, product = '*', subsystem = USB_SUBSYSTEM] = ['idVendor', 'idProduct', 'SUBSYSTEM'].map((key) =>
    conditionOn(rule, key),
  );
  // A rule for a board's hidraw node does nothing for libusb, which opens another.
  if (vendor === undefined || !matches(subsystem, USB_SUBSYSTEM) || conditionOn(rule, 'KERNEL')?.startsWith('hidraw'))
    return false;
  return (
    matches(vendor, usbIdText(vendorId)) &&
    (productId === undefined ? product === '*' : matches(product, usbIdText(productId)))
  );
}

/** `attached` are the boards that are there now: a fastboot may have any id. */
export async function checkUdev({ rootDir, isRoot }: Host, attached: readonly UsbIdentity[]): Promise<Check> {
  const installed = await installedRules(rootDir);
  const isLacking = (identity: UsbIdentity): boolean => !installed.some((rule) => covers(rule, identity));
  const usual = shortUdevRules(BOARD_IDENTITIES);
  const unusual = attached.filter((identity) => !usual.some((rule) => covers(rule, identity)));
  const [lacking, own] = [BOARD_IDENTITIES.filter(isLacking), unusual.filter(isLacking)];
  if (lacking.length + own.length === 0)
    return { name: 'udev', status: 'ok', message: 'rules cover every boot ROM, SPL and fastboot' };
  if (isRoot) return { name: 'udev', status: 'note', message: 'rules are lacking, which does not matter to root' };
  const hints = [
    ...(lacking.length > 0 ? ['Run:', ...UDEV_STEPS.map((step) => `  ${step}`)] : []),
    ...(own.length > 0
      ? [`Add the rules for ${own.map(({ name }) => name).join(' and ')} to ${UDEV_RULES_FILE} yourself.`]
      : []),
  ];
  return {
    name: 'udev',
    status: 'warn',
    message: `no rule was found for ${lacking.length + own.length} of ${BOARD_IDENTITIES.length + unusual.length} USB ids`,
    hint: hints.join('\n'),
    rules: [...shortUdevRules(lacking), ...shortUdevRules(own)],
  };
}
