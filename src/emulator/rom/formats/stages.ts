/** A boot image as a ROM and its SPL read it in order, from a medium or a stream: the first stage, then U-Boot. */
import { KiB, roundUp } from '../../../core/bytes.js';
import { isInDram, isOnChip, type RomChip } from '../chips.js';
import { applicationCores, isContainer, readContainer, readRomContainers } from './container.js';
import { readEgon } from './egon.js';
import { FDT_MAGIC, readFit } from './fit.js';
import { bareboxBytes, HDMI_FIRMWARE_BYTES, readBootData, readHeaderV1, readIvt } from './header.js';
import { LEGACY_MAGIC, readLegacy } from './legacy.js';
import { isSb, readSb } from './sb.js';
import { checkSeal, type Traits } from './seal.js';
import { attempt, BadImage, bufferSource, from, type Program, type Source } from './source.js';

/** The forms that U-Boot takes behind an SPL. */
export type SecondStageFormat = 'legacy' | 'fit' | 'container';

/** What a ROM loads. */
export interface FirstStage extends Program {
  /** Where it ends in the source. */
  readonly end: number;
  readonly needsSecondStage: boolean;
  readonly traits?: Traits | undefined;
}

/** U-Boot gives a plugin this much room, and puts the next IVT inside it. */
const PLUGIN_BYTES = 64 * KiB;

function afterPlugin(image: Source): number {
  for (let offset = 4; offset < PLUGIN_BYTES; offset += 4) {
    const next = from(image, offset);
    const ivt = readIvt(next);
    if (ivt && !readBootData(next, ivt).isPlugin) return offset;
  }
  throw new BadImage('no image follows the plugin');
}

function checkCode(image: Source, entryOffset: number): Traits | undefined {
  const code = image(entryOffset, 16);
  // A real loader has no checksum, but its first instructions are never erased bytes.
  if (code.every((byte) => byte === code[0])) throw new BadImage('there is no code at the entry');
  return checkSeal(image);
}

function readIvtStage(chip: RomChip, source: Source, start: number): FirstStage {
  const image = from(source, start);
  const ivt = readIvt(image);
  if (!ivt) throw new BadImage('there is no IVT');
  const { bytes, isPlugin, isHdmi } = readBootData(image, ivt);
  if (isHdmi && start === 0) return readIvtStage(chip, source, HDMI_FIRMWARE_BYTES);
  const entryOffset = ivt.entry - ivt.self;
  const traits = checkCode(image, entryOffset);
  if (isPlugin) return readIvtStage(chip, source, start + afterPlugin(image));
  const parts = [{ address: ivt.self, offset: start, data: image(0, bytes) }];
  const barebox = bareboxBytes(image, ivt);
  if (barebox === undefined || isInDram(chip, ivt.entry)) {
    return { parts, entry: ivt.entry, end: start + bytes, needsSecondStage: isOnChip(chip, ivt.entry), traits };
  }
  // barebox's first stage fetches all of barebox again, into DRAM.
  checkSeal(from(image, entryOffset));
  const whole = { address: chip.ubootAddress, offset: start + entryOffset, data: image(entryOffset, barebox) };
  return { parts: [...parts, whole], entry: whole.address, end: whole.offset + barebox, needsSecondStage: false };
}

function readContainerStage(chip: RomChip, source: Source): FirstStage {
  const container = readRomContainers(source);
  // The other executables are for the chip's microcontrollers.
  const parts = container.parts.filter(
    ({ address, core }) =>
      applicationCores(chip).includes(core) && (isOnChip(chip, address) || isInDram(chip, address)),
  );
  const [code] = parts;
  if (!code) throw new BadImage('the containers hold nothing for this chip to run');
  const traits = checkSeal(bufferSource(code.data));
  const end = roundUp(container.end, KiB);
  return { parts, entry: code.address, end, needsSecondStage: isOnChip(chip, code.address), traits };
}

/** Whether the chip's ROM commits itself to the image at the start of `source`. */
export function hasBootHeader(chip: RomChip, source: Source): boolean {
  const recognise = {
    ivt: () => readIvt(source) !== undefined,
    'header-v1': () => readHeaderV1(source) !== undefined,
    container: () => isContainer(source(0, 4)),
    sb: () => isSb(source),
    egon: () => readEgon(source).length > 0,
  }[chip.format];
  return attempt(recognise) === true;
}

/** The first stage of the image at the start of `source`, as far as it can be checked. */
export function readFirstStage(chip: RomChip, source: Source): FirstStage {
  switch (chip.format) {
    case 'ivt':
      return readIvtStage(chip, source, 0);
    case 'container':
      return readContainerStage(chip, source);
    case 'header-v1': {
      const header = readHeaderV1(source);
      if (!header) throw new BadImage('there is no header');
      checkCode(source, header.entry - header.self);
      return { parts: [], entry: header.entry, end: 0, needsSecondStage: false };
    }
    case 'sb': {
      // The stream's own commands are encrypted, so it is kept whole where U-Boot would be.
      const part = { address: chip.ubootAddress, offset: 0, data: readSb(source) };
      return { parts: [part], entry: part.address, end: part.data.length, needsSecondStage: false };
    }
    case 'egon': {
      const part = { address: chip.splAddress, offset: 0, data: readEgon(source) };
      return { parts: [part], entry: part.address, end: part.data.length, needsSecondStage: true };
    }
  }
}

/** The form of second stage that these four bytes start, if any. */
export function secondStageFormat(word: Buffer): SecondStageFormat | undefined {
  if (word.readUInt32BE() === LEGACY_MAGIC) return 'legacy';
  if (word.readUInt32BE() === FDT_MAGIC) return 'fit';
  return isContainer(word) ? 'container' : undefined;
}

/** The second stage at the start of `image`, with its checksums right. */
export function readSecondStage(image: Source): Program {
  const format = secondStageFormat(image(0, 4));
  if (!format) throw new BadImage('there is no second stage');
  return { legacy: readLegacy, fit: readFit, container: readContainer }[format](image);
}
