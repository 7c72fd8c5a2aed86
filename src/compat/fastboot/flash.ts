/** `fastboot flash NAME FILE`: gives each kind of name the same meaning on every U-Boot that can reach the place. */
import { hex, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError, RunError } from '../../core/errors.js';
import type { FastbootClient } from '../../fastboot/client.js';
import { AREAS, type Area } from '../../image/extents/regions.js';
import type { ScannedImage } from '../../image/extents/scanned-image.js';
import type { Soc } from '../../soc/soc.js';
import { type Media, probeMedia } from '../../storage/media/media.js';
import { paddingOf } from '../../storage/plan/sources.js';
import type { KeepSpec, VerifyMode } from '../../storage/spec.js';
import type { BusShare } from '../../uboot/bus-share.js';
import { findDevice } from '../../uboot/mmc-device.js';
import { targetBytes } from '../../uboot/nand-build.js';
import { type UBoot, unsuitable } from '../../uboot/uboot.js';
import { bytesOf, isDisk } from '../boot-file.js';
import { type Files, readHead } from '../files.js';
import { bootloaderOffset, hasBootPartitions, store } from '../store.js';
import { checkTargetName, isOffset, sendToTarget } from '../targets.js';
import type { ScriptReporter } from '../uuu/step.js';

export interface FlashSettings {
  readonly files: Files;
  readonly cwd: string;
  readonly mmc?: number | undefined;
  readonly soc?: Soc | undefined;
  readonly verify?: VerifyMode | undefined;
  readonly unpack?: boolean | undefined;
  warn(text: string): void;
}

/** An open board. */
export interface Session {
  readonly client: FastbootClient;
  readonly share: BusShare;
  readonly reporter: ScriptReporter;
  /** Refuses a device that is not U-Boot. */
  uboot(): Promise<UBoot>;
  /** Whether an earlier verb has flashed a partition table. */
  flashedTable?: boolean;
}

interface Place {
  readonly area: Area;
  readonly offset: number;
  readonly partition?: string;
  /** If the name says which device. */
  readonly mmc?: number;
}

const WHOLE_AREAS = new Map<string, Area>([
  ['all', 'user'],
  ['mbr', 'user'],
  ['mmc0', 'user'],
  ['mmc0boot0', 'boot0'],
  ['mmc0boot1', 'boot1'],
]);
/** Mainline knew these before it had any way to reach an offset. Its `mmc0boot1` then wrote boot0. */
const OLDER_TARGETS = ['mbr', 'mmc0boot0'];
/** The magic numbers of gzip, zstd, xz and bzip2. */
const COMPRESSED = /^(1f8b08|28b52ffd|fd377a58|425a68)/;

/** Undefined for a target that only U-Boot itself can write. */
function placeOf(name: string): Place | undefined {
  if (isOffset(name)) return { area: 'user', offset: Number(name) };
  const whole = WHOLE_AREAS.get(name);
  if (whole) return { area: whole, offset: 0 };
  const [, device, hardwarePartition = 0, partition] = /^(\d)(?:\.([012]))?(?::0|#(.+))$/.exec(name) ?? [];
  const area = AREAS[Number(hardwarePartition)] ?? 'user';
  if (device && !partition) return { area, offset: 0, mmc: Number(device) };
  if (device && partition && area === 'user') return { area, offset: 0, mmc: Number(device), partition };
  return name === 'gpt' || /^zimage|[:#]/i.test(name) ? undefined : { area, offset: 0, partition: name };
}

/**
 * Refuses where U-Boot's own targets may be on another device than the one that is meant. Resolves with the device that
 * NXP's must be pointed at.
 */
export async function chooseOwnDevice(
  uboot: UBoot,
  target: string,
  mmc: number | undefined,
): Promise<number | undefined> {
  if (uboot.quirks.targetsFollowVariables) {
    if (mmc === undefined && (await uboot.client.getvar('partition-size:all'))) return undefined;
    return (await findDevice(uboot, mmc, mmc !== undefined)).number ?? mmc;
  }
  if (mmc === undefined || new RegExp(`^${mmc}[.:#]`).test(target)) return undefined;
  if ((await findDevice(uboot, undefined, false)).number === mmc) return undefined;
  throw unsuitable(
    `--mmc ${mmc} cannot choose the device on which this U-Boot finds "${target}"`,
    `Leave --mmc out to use the device that it was built for, or name a partition as ${mmc}#NAME.`,
  );
}

async function sendAsNamed(
  image: ScannedImage,
  name: string,
  settings: FlashSettings,
  session: Session,
): Promise<false> {
  if (settings.verify === 'required') {
    throw new RunError('verify-unavailable', `U-Boot places "${name}" by itself, so it cannot be read back`, {
      hint: 'Give an offset, or accept that with --verify auto.',
    });
  }
  const uboot = await session.uboot();
  const mmc = await chooseOwnDevice(uboot, name, settings.mmc);
  await sendToTarget(image, name, { uboot, mmc, share: session.share, onProgress: session.reporter.progress });
  return false;
}

/** Where NXP's U-Boot would put `bootloader`, for a board that has no partition of that name. */
async function bootloaderPlace(media: Media, image: ScannedImage, file: string, soc: Soc | undefined): Promise<Place> {
  const area = (await hasBootPartitions(media)) ? 'boot0' : 'user';
  return { area, offset: bootloaderOffset(await bytesOf(image, file), file, area, soc) };
}

async function checkFile(name: string, file: string, image: ScannedImage, { mmc }: FlashSettings): Promise<void> {
  const named = placeOf(name)?.mmc;
  if (named !== undefined && mmc !== undefined && named !== mmc) {
    throw new InputError('usage', `"${name}" is not on mmc ${mmc}`, { hint: 'Leave --mmc out.' });
  }
  if (name !== 'mbr' || (image.sizeBytes === SECTOR_BYTES && (await isDisk(image)))) return;
  throw new InputError('target-unsafe', `${file} is not an MBR: one sector that ends in 55 AA`, {
    hint: 'To write all of it from the start of the disk, flash it to 0x0.',
  });
}

/** A boot loader's padding gives way to a table that the same command line has flashed, as it does in a recipe. */
function tableToKeep(file: string, paddingBytes: number, { flashedTable, reporter }: Session): KeepSpec[] {
  if (paddingBytes === 0) return [];
  if (flashedTable) return [{ origin: file, area: 'user', offset: 0, length: paddingBytes }];
  reporter.warn(`the ${paddingBytes} bytes before the boot header of ${file} replace any partition table`);
  return [];
}

/** Reads and checks the file. `run` resolves with whether every byte has been read back. */
export async function prepareFlash(
  name: string,
  file: string,
  settings: FlashSettings,
): Promise<{ sizeBytes: number; run(session: Session): Promise<boolean> }> {
  checkTargetName(name, 'flash');
  const { files, cwd, soc, verify } = settings;
  const place = placeOf(name);
  // A compressed kernel belongs in its partition as it is. A compressed disk never does.
  const isWholeDisk = place?.area === 'user' && place.offset === 0 && !place.partition;
  const isCompressed = COMPRESSED.test((await readHead(await files.locate(cwd, file), 4)).toString('hex'));
  const reading = { sparse: true, unpack: settings.unpack || (isWholeDisk && isCompressed) };
  if (isCompressed && !reading.unpack)
    settings.warn(`${file} is stored compressed, as it is; --unpack would unpack it`);
  const image = await files.image(cwd, file, reading);
  await checkFile(name, file, image, settings);
  const hasTable = name === 'gpt' || (isWholeDisk && (await isDisk(image)));
  const paddingBytes = isWholeDisk ? await paddingOf(image) : 0;

  async function run(session: Session): Promise<boolean> {
    const { share, reporter } = session;
    const uboot = await session.uboot();
    await image.assertUnchanged();
    if (hasTable) session.flashedTable = true;
    if (!place || (name === 'bootloader' && uboot.quirks.placesBootloader))
      return sendAsNamed(image, name, settings, session);
    const isBootloader = name === 'bootloader' && (await targetBytes(uboot, name)) === undefined;
    const socs = soc ? [soc] : [];
    const spec = { mmc: place.mmc ?? settings.mmc };
    const media = await probeMedia(uboot, { spec, socs, share, needsDevice: isBootloader || !place.partition });
    if (!media.card.access && OLDER_TARGETS.includes(name)) return sendAsNamed(image, name, settings, session);
    if (spec.mmc !== undefined && media.card.device.number === undefined) {
      reporter.warn('this U-Boot offers no choice of device, and writes to the one that it was built for');
    }
    // The offset patch cannot be asked whether it has a partition of that name.
    const isPlaced = isBootloader && media.card.access !== undefined && media.card.access !== 'offset-patch';
    const { area, offset, partition } = isPlaced ? await bootloaderPlace(media, image, file, soc) : place;
    if (isPlaced) reporter.output(`'bootloader' goes to ${hex(offset)} of ${area === 'user' ? 'the user area' : area}`);
    const content = { kind: 'image', ...(await files.source(cwd, file, reading)) } as const;
    const write = { name: file, origin: `flash ${name}`, content, area, offset, partition };
    const keep = tableToKeep(file, paddingBytes, session);
    return store(media, [write], { files, socs, keep, verify, reporter });
  }
  return { sizeBytes: image.sizeBytes, run };
}
