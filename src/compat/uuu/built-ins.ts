/**
 * The scripts behind `-b`. Their fastboot lines need NXP's U-Boot, so on any other the same places are written through
 * the storage code.
 */
import { findBootHeader } from '../../image/boot/header.js';
import { type Media, probeMedia } from '../../storage/media/media.js';
import type { WriteSpec } from '../../storage/spec.js';
import { unsuitable } from '../../uboot/uboot.js';
import { bootBytesOf, bytesOf, isDisk, loaderOf, scanTerm } from '../boot-file.js';
import { bootloaderOffset, hasBootPartitions, store } from '../store.js';
import { PROTOCOLS, type Protocol } from './command.js';
import { fillParameters } from './parameters.js';
import { type Program, prepareScript } from './prepare.js';
import { parseScript } from './script.js';
import type { Action, ScriptContext, Session, Step } from './step.js';
import { invalid } from './words.js';

export interface BuiltIn {
  readonly name: string;
  readonly summary: string;
  readonly card?: 'emmc' | 'sd';
  /** The second argument is a whole disk, not the boot loader to store. */
  readonly wholeDisk?: true;
}

export const BUILT_INS: readonly BuiltIn[] = [
  { name: 'spl', summary: 'Starts a boot loader from RAM, and stores nothing.' },
  { name: 'emmc', summary: "Stores a boot loader in the eMMC's boot0, and enables that.", card: 'emmc' },
  {
    name: 'emmc_all',
    summary: 'Writes a disk image to the eMMC, and the loader to boot0.',
    card: 'emmc',
    wholeDisk: true,
  },
  { name: 'sd', summary: 'Stores a boot loader on the SD card.', card: 'sd' },
  {
    name: 'sd_all',
    summary: 'Writes a disk image to the SD card, and the loader over it.',
    card: 'sd',
    wholeDisk: true,
  },
];

function loadLines({ card }: BuiltIn): string[] {
  const spl = (protocol: string, part: string): string[] => [
    `${protocol}: write -f _loader ${part}`,
    `${protocol}: jump`,
    ...(card ? [] : [`${protocol}: done`]),
  ];
  return [
    '# The boot ROM takes one of these.',
    'SDP: boot -f _loader -scanlimited 0x800000',
    'SDPS: boot -f _loader -scanterm -scanlimited 0x800000',
    '',
    '# An SPL that appears on USB takes the rest.',
    ...spl('SDPU', '-offset 0x57c00 -scanlimited 0x800000'),
    ...spl('SDPV', '-skipspl -scanterm -scanlimited 0x800000'),
  ];
}

function storeLines({ card, wholeDisk }: BuiltIn): string[] {
  if (!card) return ['', '# Without an SPL, U-Boot comes next.', 'FB: done'];
  const device = `\${${card}_dev}`;
  const enable = [
    'ucmd if env exists emmc_ack; then ; else setenv emmc_ack 0; fi',
    `ucmd mmc partconf ${device} \${emmc_ack} 1 0`,
  ];
  const commands = [
    'ucmd setenv fastboot_dev mmc',
    `ucmd setenv mmcdev ${device}`,
    `ucmd mmc dev ${device}`,
    ...(wholeDisk ? ['flash -raw2sparse all _image'] : []),
    `flash -scanterm -scanlimited 0x800000 bootloader ${wholeDisk ? '_loader' : '_image'}`,
    ...(card === 'emmc' ? enable : []),
    'done',
  ];
  return ['', "# These names and variables are those of NXP's U-Boot.", ...commands.map((each) => `FB: ${each}`)];
}

/** The built-in in uuu's language, as a start for a script of one's own. */
export function builtInText(builtIn: BuiltIn): string {
  const { summary, card, wholeDisk } = builtIn;
  const image = card ? [`# @_image [_loader] | ${wholeDisk ? 'the disk image' : 'the boot loader to store'}`] : [];
  const head = ['uuu_version 1.4.149', `# ${summary}`, '# @_loader | the boot loader that runs from RAM', ...image, ''];
  return [...head, ...loadLines(builtIn), ...storeLines(builtIn)].join('\n');
}

/** Our own loader finds the second stage and its address by itself, whichever ROM or SPL there is. */
async function loadStep({ card }: BuiltIn, name: string, { files, base, settings }: ScriptContext): Promise<Action> {
  const bytes = await bootBytesOf(await files.image(base, name, { unpack: true, sparse: true }), name);
  const loader = loaderOf(bytes, name, { controlTransfers: settings.controlTransfers });
  return async ({ usb, device }) => {
    await usb.startLoader(loader, device);
    return card ? undefined : 'done';
  };
}

async function probeCard(
  { card }: BuiltIn,
  session: Session,
  mmc: number | undefined,
  isChosen: boolean,
): Promise<Media> {
  const socs = session.board.soc ? [session.board.soc] : [];
  const media = await probeMedia(await session.uboot(), {
    spec: { mmc },
    socs,
    share: session.share,
    needsDevice: true,
  });
  const isEmmc = await hasBootPartitions(media);
  if (card === 'emmc' ? isEmmc : isEmmc === false || (isChosen && media.card.device.number !== undefined)) return media;
  throw unsuitable(
    `this U-Boot does not show that its device is ${card === 'emmc' ? 'an eMMC' : 'an SD card'}`,
    'Nothing was written. Choose the device with --mmc N, or use "flashline flash --loader FILE IMAGE".',
  );
}

async function prepareStoring(
  builtIn: BuiltIn,
  [loader = '', image = loader]: readonly string[],
  { files, base, settings }: ScriptContext,
): Promise<(session: Session, mmc: number | undefined) => Promise<void>> {
  const { name: origin, card, wholeDisk } = builtIn;
  const stored = wholeDisk ? loader : image;
  const scanned = await files.image(base, stored, { unpack: true, sparse: true });
  if (wholeDisk && image === loader && !(await isDisk(scanned))) {
    throw invalid(`${image} is not a disk image`, `Name one after it, or store it alone with "-b ${card}".`);
  }
  const bytes = (await scanTerm(scanned, stored)) ?? (await bytesOf(scanned, stored));
  return async (session, mmc) => {
    const { board } = session;
    const media = await probeCard(builtIn, session, mmc, settings.mmc !== undefined);
    const area = card === 'emmc' ? 'boot0' : 'user';
    // In the user area, a loader's padding would cover the partition table.
    const unpadded = area === 'user' ? bytes.subarray(findBootHeader(bytes)?.offset) : bytes;
    const offset = bootloaderOffset(unpadded, stored, area, board.soc);
    const content = { kind: 'image', path: await files.spill('bootloader', unpadded), raw: true } as const;
    const writes: WriteSpec[] = [{ name: 'bootloader', origin, content, area, offset, overlay: true }];
    if (wholeDisk) {
      const source = await files.source(base, image, { unpack: true, bmap: settings.bmap });
      writes.unshift({ name: 'disk', origin, content: { kind: 'image', ...source }, area: 'user', offset: 0 });
    }
    const ack = (await media.uboot.shell?.variable('emmc_ack')) === '1';
    const bootConfig = card === 'emmc' ? { partconf: { boot: 'boot0', ack } as const } : {};
    board.verified = await store(media, writes, {
      files,
      socs: board.soc ? [board.soc] : [],
      bootConfig,
      reporter: session,
    });
  };
}

/** Checks the files, and gives the built-in's lists. */
export async function prepareBuiltIn(
  builtIn: BuiltIn,
  args: readonly string[],
  context: ScriptContext,
): Promise<Program> {
  const { name, card, wholeDisk } = builtIn;
  const { settings } = context;
  // No built-in has a use for a compressed file as it is.
  const unpacked = args.map((arg) => (/\.(gz|xz)$/i.test(arg) ? `${arg}/*` : arg));
  const script = parseScript(fillParameters(builtInText(builtIn), name, unpacked), name, settings);
  const [loader = ''] = args;
  const load: Step = { origin: name, text: `boot ${loader}`, run: await loadStep(builtIn, loader, context) };
  const lists = new Map<Protocol, Step[]>(PROTOCOLS.flatMap((each) => (each === 'FB' ? [] : [[each, [load]]])));
  if (!card) return { lists, rules: [] };

  const storeElsewhere = await prepareStoring(builtIn, args, context);
  const lines = script.lines.filter(({ protocol }) => protocol === 'FB');
  const forNxp = (await prepareScript({ lines, rules: [] }, context)).lists.get('FB') ?? [];
  const run: Action = async (session) => {
    const { quirks, shell } = await session.uboot();
    const named = /^\d+$/.exec((await shell?.variable(`${card}_dev`)) ?? '')?.[0];
    if (!quirks.placesBootloader || named === undefined || settings.mmc !== undefined) {
      await storeElsewhere(session, settings.mmc ?? (named === undefined ? undefined : Number(named)));
      return 'done';
    }
    for (const step of forNxp) {
      session.step(step.text);
      await step.run(session);
    }
    return 'done';
  };
  const text = `store ${wholeDisk ? args.toReversed().join(' and ') : args.at(-1)}`;
  return { lists: lists.set('FB', [{ origin: name, text, run }]), rules: [] };
}
