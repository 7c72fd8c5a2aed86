/** Takes a boot loader's file apart into the stages that are sent to a board. */
import { type RomContainers, readRomContainers } from './container.js';
import { damagedLoader, hasText, le32 } from './fields.js';
import { findBootHeader } from './header.js';
import { findProgram, type RomProgram, readProgramV1 } from './ivt.js';
import { MXS_SD_HEADER_BYTES, readMxsStream } from './mxs.js';
import { findSecondContainer, findSecondStage, type SecondStage } from './second-stage.js';

/** A program behind an IVT or a version 1 header: `u-boot.imx`, `SPL`, the `flash.bin` of an i.MX8M, barebox. */
export interface ProgramImage {
  readonly kind: 'program';
  readonly plugin: RomProgram | undefined;
  readonly program: RomProgram;
  /** From the program's header to the end of the file. */
  readonly stream: Uint8Array;
  readonly barebox: boolean;
  /** The width of its code, where barebox's header shows it. */
  readonly bits: 32 | 64 | undefined;
  /** What barebox's first stage fetches through the ROM's USB connection, if the file holds more than that stage. */
  readonly bareboxRest: Uint8Array | undefined;
  readonly secondStage: SecondStage | undefined;
}

/** The `flash.bin` of an i.MX8, 8ULP or i.MX9. */
export interface ContainersImage extends Pick<RomContainers, 'containers'> {
  readonly kind: 'containers';
  /** From the first container to the end of the file. */
  readonly stream: Uint8Array;
  /** The head of `stream` that the ROM itself reads. */
  readonly romBytes: number;
  readonly secondStage: SecondStage | undefined;
}

export type BootImage =
  ProgramImage | ContainersImage | { readonly kind: 'mxs'; readonly stream: Uint8Array } | { readonly kind: 'egon' };

const BAREBOX_MAGIC_OFFSET = 0x20;

/** A barebox file starts with a branch to its code, in that code's instruction set (scripts/imx/imx-image.c). */
function bitsOfBranch(instruction: number): 32 | 64 | undefined {
  if (instruction >>> 24 === 0xea) return 32;
  return instruction >>> 26 === 0b101 ? 64 : undefined;
}

function programImage(file: Uint8Array, first: RomProgram, name: string): ProgramImage {
  // The program's IVT may lie inside the length that its plugin declares.
  const program = first.plugin ? findProgram(file, first.offset + 4, name) : first;
  if (!program) throw damagedLoader(name, 'no program follows its plugin');
  const end = program.offset + program.bytes.length;
  const entryOffset = program.offset + program.entry - program.address;
  // The code has a header of its own, which is all that is left when the file's padding has been cut off.
  const bareboxHeader = [0, entryOffset].find((offset) => hasText(file, offset + BAREBOX_MAGIC_OFFSET, 'barebox'));
  const barebox = bareboxHeader !== undefined;
  return {
    kind: 'program',
    plugin: first.plugin ? first : undefined,
    program,
    stream: file.subarray(program.offset),
    barebox,
    bits: barebox ? bitsOfBranch(le32(file, bareboxHeader)) : undefined,
    bareboxRest: barebox && end < file.length && entryOffset >= 0 ? file.subarray(entryOffset) : undefined,
    // Not from the start: an SPL holds a device tree of its own.
    secondStage: barebox ? undefined : findSecondStage(file, end, name),
  };
}

/** What a ROM can take from the file `name`, or undefined if it has no boot header. Throws if it is damaged. */
export function readBootImage(file: Uint8Array, name: string): BootImage | undefined {
  const header = findBootHeader(file);
  switch (header?.kind) {
    case undefined:
      return undefined;
    case 'egon':
      return { kind: 'egon' };
    case 'mxs':
      return { kind: 'mxs', stream: readMxsStream(file, header.offset, name) };
    case 'mxs-sd':
      return { kind: 'mxs', stream: readMxsStream(file, header.offset + MXS_SD_HEADER_BYTES, name) };
    case 'ivt-v1':
      return programImage(file, readProgramV1(file, header.offset, name), name);
    case 'ivt': {
      const first = findProgram(file, header.offset, name);
      if (!first) throw damagedLoader(name, 'it has a boot header, but no program');
      return programImage(file, first, name);
    }
    case 'container': {
      const { containers, streamEnd, end } = readRomContainers(file, header.offset, name);
      const stream = file.subarray(header.offset);
      const secondStage = findSecondContainer(file, end, name);
      return { kind: 'containers', containers, stream, romBytes: streamEnd - header.offset, secondStage };
    }
  }
}
