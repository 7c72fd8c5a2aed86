/** Gives one write its pieces, at their place on the disk. */
import { formatBytes, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { buildEnvironment } from '../../image/environment.js';
import { bytesPiece, fillPieces, imagePieces, type Piece, without } from '../../image/extents/piece.js';
import { contains, type Region } from '../../image/extents/regions.js';
import { readerOf } from '../../image/extents/scanned-image.js';
import { relocateGpt } from '../../image/tables/gpt.js';
import { fillTemplate, type UnitValues, type WriteSpec } from '../spec.js';
import { located, type Source, startsTheDisk } from './sources.js';
import { tablePieces } from './table.js';

/** A write at its place. */
export interface Placed {
  readonly name: string;
  readonly origin: string;
  /** Absent for the recipe's partition table. */
  readonly source?: Source | undefined;
  /** All that it spans, unused ranges included. */
  readonly claims: readonly Region[];
  readonly pieces: readonly Piece[];
  /** The parts of a boot loader's padding that it leaves to a partition table. No piece lies in them. */
  readonly spared?: readonly Region[];
}

/** What a write's place and content can depend on. */
export interface Surroundings {
  /** Absent for a write by offset, and for a partition whose position only the board knows. */
  readonly partition: Region | undefined;
  readonly diskBytes: number;
  readonly unit: UnitValues;
}

export function checkFits(source: Source, length: number, roomBytes: number | undefined, room: string): void {
  if (roomBytes === undefined || length <= roomBytes) return;
  const sizes = `${formatBytes(length)} (${length} bytes), but ${room} has room for ${Math.max(roomBytes, 0)} bytes`;
  throw new InputError('image-too-large', `the write "${source.name}" takes ${sizes}`, {
    hint: 'Make the room larger, or what is written smaller.',
  });
}

async function shape(
  source: Source,
  { partition, diskBytes, unit }: Surroundings,
): Promise<Pick<Placed, 'claims' | 'pieces'>> {
  const { name, area, content, size } = source;
  const base = partition?.offset ?? 0;
  const claim = (offset: number, length: number): Region => {
    checkFits(source, length, partition && partition.length - offset, `partition "${source.partition}"`);
    return { area, offset: base + offset, length: roundUp(length, SECTOR_BYTES) };
  };
  const start = { write: name, area, offset: base + source.offset };

  if (content.kind === 'fill') {
    const length = size ?? (partition && partition.length - source.offset) ?? 0;
    if (length <= 0) {
      throw new InputError('recipe-invalid', `the length of the fill "${name}" is not known`, {
        hint: 'Give it a "size".',
      });
    }
    return { claims: [claim(source.offset, length)], pieces: fillPieces(start, content.byte, length) };
  }
  // Until the unit's file is read, this is all that is known of it.
  if (content.kind === 'unit-image') return { claims: [claim(source.offset, size ?? SECTOR_BYTES)], pieces: [] };
  if (content.kind === 'environment') {
    const { text, from, redundantOffset } = content;
    const set = Object.fromEntries(Object.entries(content.set).map(([key, parts]) => [key, fillTemplate(parts, unit)]));
    const redundant = redundantOffset !== undefined;
    const bytes = buildEnvironment({ from: { text, path: from }, set, sizeBytes: size ?? 0, redundant });
    const claims = [source.offset, ...(redundant ? [redundantOffset] : [])].map((offset) =>
      claim(offset, bytes.length),
    );
    return { claims, pieces: claims.map(({ offset }) => bytesPiece({ ...start, offset }, bytes)) };
  }
  const { image } = content;
  checkFits(source, image.sizeBytes, size, 'its "size"');
  const whole = claim(source.offset, image.sizeBytes);
  if (!content.relocateGpt) return { claims: [whole], pieces: imagePieces(start, image) };
  const gpt = await relocateGpt(readerOf(image), image.sizeBytes, diskBytes);
  const table = tablePieces(name, [...gpt.primary, ...gpt.backup]);
  const beyond = without(table, [whole]);
  return { claims: [whole, ...beyond], pieces: [...without(imagePieces(start, image), table), ...table] };
}

export async function place(source: Source, surroundings: Surroundings): Promise<Placed> {
  try {
    return { name: source.name, origin: source.origin, source, ...(await shape(source, surroundings)) };
  } catch (error) {
    throw located(source.origin, error);
  }
}

/** What a recipe puts where a partition table goes, whether or not this run writes it. */
export interface TableWriters {
  /** The sectors of the recipe's own table. */
  readonly tableSectors: readonly Region[];
  readonly recipeWrites: readonly WriteSpec[];
  readonly sources: readonly Source[];
}

/**
 * Some boot loaders are padded so that they can be written from offset 0. The ROM does not read that padding, so it
 * gives way to the recipe's partition table, or to another image that starts the disk.
 */
export function sparingTable(write: Placed, { tableSectors, recipeWrites, sources }: TableWriters): Placed {
  const content = write.source?.content;
  if (content?.kind !== 'image' || content.paddingBytes === 0) return write;
  const padding: Region = { area: 'user', offset: 0, length: content.paddingBytes };
  const otherImages = recipeWrites
    .filter((other) => other.content.kind === 'image' && startsTheDisk(other))
    .flatMap(({ name }): Region[] => {
      const opened = sources.find((source) => source.name === name)?.content;
      // An image that this run leaves out has not been read, and is taken to have a table.
      if (opened?.kind !== 'image') return [padding];
      if (opened.paddingBytes > 0) return [];
      return [{ ...padding, length: Math.min(padding.length, roundUp(opened.image.sizeBytes, SECTOR_BYTES)) }];
    });
  const spared = [...tableSectors.filter((sectors) => contains(padding, sectors)), ...otherImages];
  return spared.length === 0 ? write : { ...write, spared, pieces: without(write.pieces, spared) };
}
