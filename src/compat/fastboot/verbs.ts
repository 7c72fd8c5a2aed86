/** Reads the verbs of the `fastboot` program, and checks them and their files before a board is touched. */
import { KiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { flatPiece } from '../../image/extents/piece.js';
import { prepareOwnTarget } from '../../uboot/own-targets.js';
import { PermanentGuard } from '../../uboot/permanent.js';
import { downloadPieces } from '../../uboot/staging.js';
import type { UBoot } from '../../uboot/uboot.js';
import { checkTargetName, ERASE_TIMEOUT_MS } from '../targets.js';
import { chooseOwnDevice, type FlashSettings, prepareFlash, type Session } from './flash.js';

/** What `--json` says of a verb that has run. */
export interface VerbFacts {
  readonly value?: string;
  readonly info?: readonly string[];
  readonly verified?: boolean;
}

export interface Verb {
  readonly words: readonly string[];
  /** What the `fastboot` program calls it. A `getvar` shows only its answer. */
  readonly label: string | undefined;
  run(session: Session): Promise<VerbFacts>;
}

const OPERANDS: Readonly<Record<string, readonly string[]>> = {
  getvar: ['NAME'],
  flash: ['NAME', 'FILE'],
  erase: ['NAME'],
  oem: ['COMMAND'],
  boot: ['FILE'],
  continue: [],
  reboot: [],
  'reboot-bootloader': [],
};
const LEAVES_FASTBOOT = ['boot', 'continue', 'reboot', 'reboot-bootloader'];
/** The magic numbers of an Android boot image, a legacy image and a FIT. */
const BOOTABLE = /^(414e4452|27051956|d00dfeed)/;

function usage(message: string, hint: string): InputError {
  return new InputError('usage', message, { hint });
}

function splitVerbs(args: readonly string[]): string[][] {
  const rest = args.filter((word, index) => word !== 'bootloader' || args[index - 1] !== 'reboot');
  const verbs: string[][] = [];
  for (let name = rest.shift(); name !== undefined; name = rest.shift()) {
    const operands = Object.hasOwn(OPERANDS, name) ? OPERANDS[name] : undefined;
    if (name === 'devices') throw usage('"devices" stands alone', 'Run it by itself.');
    if (name.startsWith('-')) throw usage(`the option ${name} is not supported`, 'Run "flashline fastboot --help".');
    if (!operands)
      throw usage(`the verb "${name}" is not supported`, suggest(name, ['devices', ...Object.keys(OPERANDS)]));
    const [last] = verbs.at(-1) ?? [];
    if (last && LEAVES_FASTBOOT.includes(last)) throw usage(`"${name}" comes after "${last}"`, `Put "${last}" last.`);
    const taken = rest.splice(0, name === 'oem' ? rest.length : operands.length);
    if (taken.length < operands.length || taken.includes('')) {
      throw usage(`"${name}" lacks an argument`, `Write: ${[name, ...operands].join(' ')}`);
    }
    verbs.push([name === 'reboot' && args.at(-1) === 'bootloader' ? 'reboot-bootloader' : name, ...taken]);
  }
  return verbs;
}

async function getvar({ client, reporter }: Session, name: string): Promise<VerbFacts> {
  const { text, info } = await client.demand(`getvar:${name}`);
  for (const line of info) reporter.output(`(bootloader) ${line}`);
  reporter.output(`${name}: ${text}`);
  return { value: text, info };
}

function request(command: string, before?: (uboot: UBoot) => Promise<void>, timeoutMs?: number): Verb['run'] {
  return async (session) => {
    const uboot = await session.uboot();
    await before?.(uboot);
    const { info } = await uboot.client.demand(command, timeoutMs);
    for (const line of info) session.reporter.output(`(bootloader) ${line}`);
    return { info };
  };
}

async function prepareVerb(words: readonly string[], settings: FlashSettings, guard: PermanentGuard): Promise<Verb> {
  const [verb = '', first = '', second = ''] = words;
  switch (verb) {
    case 'getvar':
      return { words, label: undefined, run: (session) => getvar(session, first) };
    case 'flash': {
      const { sizeBytes, run } = await prepareFlash(first, second, settings);
      const label = `Writing '${first}' (${Math.ceil(sizeBytes / KiB)} KB)`;
      return { words, label, run: async (session) => ({ verified: await run(session) }) };
    }
    case 'erase': {
      checkTargetName(first, 'erase');
      const choose = async (uboot: UBoot): Promise<void> =>
        prepareOwnTarget(uboot, first, await chooseOwnDevice(uboot, first, settings.mmc));
      return { words, label: `Erasing '${first}'`, run: request(`erase:${first}`, choose, ERASE_TIMEOUT_MS) };
    }
    case 'oem':
      guard.check(words.join(' '));
      return { words, label: words.join(' '), run: request(words.join(' '), undefined, ERASE_TIMEOUT_MS) };
    case 'boot': {
      const image = await settings.files.image(settings.cwd, first);
      const head = Buffer.alloc(4);
      await image.readInto(head, 0);
      if (!BOOTABLE.test(head.toString('hex'))) {
        settings.warn(`${first} is no FIT, uImage or Android boot image, so only a "fastboot_bootcmd" can start it`);
      }
      return {
        words,
        label: 'Booting',
        run: request('boot', ({ client }) => downloadPieces(client, [flatPiece(image)])),
      };
    }
    default:
      return { words, label: verb === 'continue' ? 'Resuming boot' : 'Rebooting', run: request(verb) };
  }
}

/** Several verbs may follow each other. `oem` takes all that follows it. */
export async function prepareVerbs(
  args: readonly string[],
  settings: FlashSettings,
  allowFuses: boolean,
): Promise<Verb[]> {
  const guard = new PermanentGuard(allowFuses);
  const verbs: Verb[] = [];
  for (const words of splitVerbs(args)) verbs.push(await prepareVerb(words, settings, guard));
  return verbs;
}
