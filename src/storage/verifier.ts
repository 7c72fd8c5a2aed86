/** Asks a board whether a medium holds a piece: U-Boot reads it into RAM, and checks it there. */
import { formatBytes, KiB, SECTOR_BYTES } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import { type Piece, slice } from '../image/extents/piece.js';
import { endOf, placeName, type Region } from '../image/extents/regions.js';
import type { Checker } from '../uboot/checkers.js';
import { type Meter, TIMED_BYTES } from '../uboot/meter.js';
import { arg } from '../uboot/shell.js';
import type { Reader } from './read.js';
import { largest } from './search.js';

const WORD_BYTES = 4;
const SAMPLE_BYTES = 8 * KiB;
/** Reading this much takes no longer than the round trips for two samples. */
const SMALL_PIECE_BYTES = 64 * KiB;
const SMALL_IMAGE_BYTES = 1024 * KiB;

/** Both ends of the piece, or all of a small one. */
export function samplesOf(piece: Piece): Piece[] {
  if (piece.length <= SMALL_PIECE_BYTES) return [piece];
  const end = endOf(piece);
  return [slice(piece, piece.offset, piece.offset + SAMPLE_BYTES), slice(piece, end - SAMPLE_BYTES, end)];
}

export class Verifier {
  private readonly meter: Meter;

  constructor(
    readonly reader: Reader,
    private readonly checker: Checker,
  ) {
    this.meter = reader.memory.staging.meter;
  }

  /** Reads the piece's place on the board, and tells whether it holds the piece. */
  async holds(piece: Piece, checker?: Checker): Promise<boolean> {
    if (!(await this.reader.fetch(piece))) return false;
    const isLongFill = piece.content.kind === 'fill' && piece.length >= TIMED_BYTES;
    // A U-Boot that has only `cmp` checks by sending the bytes again.
    const checkMsPerByte = this.checker.name === 'cmp' ? Number.POSITIVE_INFINITY : this.meter.msPerByte('check');
    const isCmpCheaper = this.reader.memory.compare && this.meter.trialMsPerByte('cmp') <= checkMsPerByte;
    return !checker && isLongFill && isCmpCheaper
      ? this.readBufferIsFill(piece)
      : this.readBufferMatches(piece, checker);
  }

  /** As `holds` for each of some small pieces, in as few requests as can be. A no costs a restart of the device. */
  async holdsAll(pieces: readonly Piece[]): Promise<boolean> {
    const { commands, address } = this.reader;
    if (!this.checker.command) {
      for (const piece of pieces) if (!(await this.holds(piece))) return false;
      return true;
    }
    for (const area of new Set(pieces.map((piece) => piece.area))) {
      const chain: string[] = [];
      for (const piece of pieces.filter((each) => each.area === area)) {
        chain.push(commands.readCommand(piece, address), await this.checker.command(address, piece));
      }
      if (!(await commands.run(area, chain))) return false;
    }
    return true;
  }

  /** Whether the region has this CRC-32, or undefined if this U-Boot cannot tell. */
  async holdsCrc(region: Region, crc: number): Promise<boolean | undefined> {
    const { reader, checker } = this;
    if (!checker.hasCrc || region.length > reader.memory.staging.pieceBytes) return undefined;
    return (await reader.fetch(region)) && checker.hasCrc(reader.address, region.length, crc);
  }

  /** Whether the board holds the piece's samples. */
  async holdsSample(piece: Piece): Promise<boolean> {
    for (const sample of samplesOf(piece)) if (!(await this.holds(sample))) return false;
    return true;
  }

  /**
   * Whether the board holds the piece, where it may hold an older build of it. Resolves with undefined if it seems to,
   * but this U-Boot has no check that could tell.
   *
   * A CRC-32 finds damage, but cannot tell builds apart: two builds of a file that carries its own CRC-32 can add the same
   * to the CRC-32 of every range around them. Such a file can be a few bytes long, lie anywhere and use any constants, so
   * neither searching the image for one nor taking CRCs of smaller ranges rules it out. Only a digest or `cmp` does.
   */
  async holdsExactly(piece: Piece): Promise<boolean | undefined> {
    const { digest, compare } = this.reader.memory;
    if (compare && piece.content.kind === 'fill')
      return (await this.reader.fetch(piece)) && this.readBufferIsFill(piece);
    const exact = digest ?? compare;
    if (exact) return this.holds(piece, exact);
    return (await this.holds(piece)) ? undefined : false;
  }

  /**
   * Whether the board holds the piece or something like it, such as an older build. This is nearly free where it holds
   * something else. A small image, as firmware is, is taken whole: two builds of it can differ at both ends.
   */
  holdsSimilar(piece: Piece): Promise<boolean> {
    const { content } = piece;
    const isFirmware = content.kind === 'image' && content.image.sizeBytes <= SMALL_IMAGE_BYTES;
    return isFirmware && this.checker.name !== 'cmp' ? this.holds(piece) : this.holdsSample(piece);
  }

  /** The error for a piece that reads back wrong, with the first byte that differs. */
  async mismatch(piece: Piece): Promise<UnitFailure> {
    const readable = await this.reader.fetch(piece);
    // The CRCs of two prefixes that are a few bytes apart would tell those bytes to whoever reads a trace.
    const stepBytes = piece.content.kind === 'image' && piece.content.image.isPrivate ? SECTOR_BYTES : 1;
    const prefixMatches = (steps: number): Promise<boolean> =>
      this.readBufferMatches(slice(piece, piece.offset, piece.offset + steps * stepBytes));
    const goodBytes = readable ? stepBytes * (await largest(piece.length / stepBytes, prefixMatches)) : 0;
    // A piece whose CRC is right this time round can only be named by its start.
    const found = goodBytes < piece.length;
    const offset = piece.offset + (found ? goodBytes : 0);
    const problem = !readable ? 'cannot be read back' : found ? 'reads back wrong' : 'differs somewhere';
    const where = readable && found ? 'at' : `in the ${formatBytes(piece.length)} from`;
    return new UnitFailure(
      'verify-mismatch',
      `"${piece.write}" ${problem} ${where} ${placeName({ ...piece, offset })}`,
      {
        hint: 'Flash the unit again. If the same place fails, replace its eMMC; if the place changes, suspect its RAM or supply.',
        details: { write: piece.write, area: piece.area, offset },
      },
    );
  }

  /** Whether what was last read starts with the piece's bytes. */
  readBufferMatches(piece: Piece, checker: Checker = this.checker): Promise<boolean> {
    const { address, memory } = this.reader;
    const matches = (): Promise<boolean> => checker.matches(address, piece);
    // Most of that checker's time is a download, which is timed as one.
    if (checker.name === 'cmp') return matches();
    return this.meter.time(checker === memory.digest ? 'sha256' : 'check', piece.length, matches);
  }

  /** By `cmp`: what was last read is the fill if its first word is right, and every word equals the next. */
  private async readBufferIsFill(fill: Piece): Promise<boolean> {
    const { address, commands } = this.reader;
    const firstWord = slice(fill, fill.offset, fill.offset + WORD_BYTES);
    const chain = [`cmp.l ${arg(address)} ${arg(address + WORD_BYTES)} ${arg(fill.length / WORD_BYTES - 1)}`];
    if (this.checker.command) chain.unshift(await this.checker.command(address, firstWord));
    else if (!(await this.readBufferMatches(firstWord))) return false;
    return this.meter.time('cmp', fill.length, () => commands.shell.runWhileOk(chain));
  }
}
