/** A plan as JSON, and as a drawing of the disk. */
import path from 'node:path';
import { formatBytes, hex } from '../../core/bytes.js';
import type { ReleaseMark } from '../../core/pin.js';
import type { LoaderAbilities } from '../../image/boot/abilities.js';
import { isZeros, totalBytes } from '../../image/extents/piece.js';
import { AREAS, type Area, endOf, type Region } from '../../image/extents/regions.js';
import type { Plan } from '../../job/plan.js';
import { loaderObstacles } from '../../rom/loader-advice.js';
import { meaningsOf } from '../../storage/plan/fuse-words.js';
import type { Placed } from '../../storage/plan/placement.js';
import { IMAGINARY_DISK_BYTES } from '../../storage/plan/plan.js';
import type { Source } from '../../storage/plan/sources.js';
import { templateText } from '../../storage/spec.js';
import { abilityRows } from './abilities.js';
import { releaseLines } from './release.js';
import { type StepEntry, stepEntry, stepRow } from './steps.js';

/** A negative offset counts from the end of the disk. No length means "up to its end". */
interface Span {
  readonly area: Area;
  readonly offset: number;
  readonly length?: number;
}

interface WriteEntry {
  readonly name: string;
  readonly content: string;
  /** A partition that only the board can place. The ranges then count from its start. */
  readonly boardPartition?: string;
  /** A file in a FAT filesystem, which has no ranges. */
  readonly file?: { readonly partition: string; readonly path: string };
  readonly ranges: readonly Span[];
  readonly dataBytes: number;
  readonly zeroBytes: number;
  readonly unusedBytes: number;
  readonly sha256?: string | undefined;
}

interface FuseEntry {
  readonly bank: number;
  readonly word: number;
  /** Null if it differs by unit. `unitValues` then names what it is made from. */
  readonly value: number | null;
  readonly mask?: number | undefined;
  readonly unitValues: readonly string[];
  readonly meanings: readonly string[];
}

interface LoaderEntry {
  readonly name: string;
  readonly sha256: string;
  /** Null for another vendor's loading program. */
  readonly abilities: LoaderAbilities | null;
  /** What keeps it from taking a board from its ROM to fastboot. */
  readonly obstacles: readonly string[];
}

export interface PlanDocument {
  readonly name: string;
  readonly release?: ReleaseMark | undefined;
  readonly socs: readonly string[];
  readonly loader: LoaderEntry | null;
  readonly stages: readonly string[];
  readonly verify: string;
  readonly partitions: readonly (Span & { readonly name: string })[];
  readonly writes: readonly WriteEntry[];
  readonly keep: readonly Span[];
  /** In the order of burning. */
  readonly fuses: readonly FuseEntry[];
  /** In the order of the run. */
  readonly steps: readonly StepEntry[];
  readonly warnings: readonly string[];
}

const AREA_TITLES: Record<Area, string> = {
  user: 'User area',
  boot0: 'Boot partition boot0',
  boot1: 'Boot partition boot1',
};

function spanOf(region: Region): Span {
  const { area, offset, length } = region;
  if (offset > IMAGINARY_DISK_BYTES / 2) return { area, offset: offset - IMAGINARY_DISK_BYTES, length };
  return endOf(region) > IMAGINARY_DISK_BYTES / 2 ? { area, offset } : { area, offset, length };
}

function contentOf(source: Source | undefined, plan: Plan): string {
  if (!source) return `${plan.recipe.storage.table?.kind.toUpperCase()}`;
  const { content } = source;
  if (content.kind === 'fill') return content.byte === 0 ? 'zeros' : `filled with ${hex(content.byte, 2)}`;
  if (content.kind === 'environment') return `environment from ${path.basename(content.from)}`;
  if (content.kind === 'unit-image') return `${templateText(content.template)} (each unit's own)`;
  const { format, bmap } = content.image;
  const traits = [
    ...format.filter((layer) => layer !== 'raw'),
    bmap && 'bmap',
    content.unused,
    content.loader && 'boot loader',
  ].filter(Boolean);
  return `${path.basename(content.path)}${traits.length > 0 ? ` (${traits.join(', ')})` : ''}`;
}

function fuseEntries({ fuses, recipe: { soc } }: Plan): FuseEntry[] {
  if (!fuses || !soc) return [];
  return fuses.words.map((planned) => {
    const { bank, word, value, mask, unitValues } = planned;
    return {
      bank,
      word,
      value: unitValues.length > 0 ? null : value,
      mask,
      unitValues,
      meanings: meaningsOf(planned, soc),
    };
  });
}

function loaderEntry({ loader }: Plan): LoaderEntry | null {
  if (!loader) return null;
  const abilities = loader.kind === 'image' ? loader.abilities : null;
  return { name: loader.name, sha256: loader.sha256, abilities, obstacles: loaderObstacles(loader) };
}

export function planDocument(plan: Plan): PlanDocument {
  const { layout, hashes } = plan.storage;
  const entry = (write: Placed): WriteEntry => {
    const zeroBytes = totalBytes(write.pieces.filter(isZeros));
    const namedBytes = totalBytes(write.pieces);
    const unusedBytes = write.source?.content.kind === 'unit-image' ? 0 : totalBytes(write.claims) - namedBytes;
    const sizes = { dataBytes: namedBytes - zeroBytes, zeroBytes, unusedBytes };
    return {
      name: write.name,
      content: contentOf(write.source, plan),
      ranges: write.claims.map(spanOf),
      ...sizes,
      sha256: hashes[write.name],
    };
  };
  const fileEntry = (source: Source): WriteEntry[] => {
    const { name, partition, fatPath, content } = source;
    if (partition === undefined || fatPath === undefined) return [];
    const sizes = { dataBytes: content.kind === 'image' ? content.image.sizeBytes : 0, zeroBytes: 0, unusedBytes: 0 };
    const file = { partition, path: fatPath };
    return [{ name, content: contentOf(source, plan), file, ranges: [], ...sizes, sha256: hashes[name] }];
  };
  return {
    name: plan.recipe.name,
    release: plan.recipe.release,
    socs: plan.socs.map(({ id }) => id),
    loader: loaderEntry(plan),
    stages: plan.stages,
    verify: plan.verify,
    partitions: layout.partitions.map((partition) => ({ name: partition.name, ...spanOf(partition) })),
    writes: [
      ...layout.writes.map(entry),
      ...layout.named.map((write) => ({ ...entry(write), boardPartition: write.partition })),
      ...plan.storage.sources.flatMap(fileEntry),
    ],
    keep: layout.kept.map(spanOf),
    fuses: fuseEntries(plan),
    steps: plan.steps.map(stepEntry),
    warnings: plan.warnings,
  };
}

interface Row extends Span {
  readonly mark: string;
  readonly name: string;
  readonly text: string;
}

/** How much of `writes` is data, zeros and unused, in words. */
function amounts(writes: readonly WriteEntry[]): string[] {
  const sum = (key: 'dataBytes' | 'zeroBytes' | 'unusedBytes'): number =>
    writes.reduce((total, write) => total + write[key], 0);
  const parts = Object.entries({ data: sum('dataBytes'), zeros: sum('zeroBytes'), unused: sum('unusedBytes') });
  return parts.flatMap(([kind, bytes]) => (bytes > 0 ? `${formatBytes(bytes)} ${kind}` : []));
}

function writeRows(write: WriteEntry): Row[] {
  const parts = amounts([write]);
  const text = parts.length > 1 ? `${write.content}: ${parts.join(', ')}` : write.content;
  return write.ranges.map((range) => ({ ...range, mark: '█', name: write.name, text }));
}

/** Adds the stretches that nothing touches. A partition's row comes before what is in it. */
function withGaps(rows: readonly Row[]): Row[] {
  const position = ({ offset }: Row): number => (offset < 0 ? IMAGINARY_DISK_BYTES + offset : offset);
  let end = 0;
  return rows
    .toSorted((a, b) => position(a) - position(b))
    .flatMap((row) => {
      const gap = { area: row.area, offset: end, length: row.offset - end, mark: '·', name: '', text: 'untouched' };
      end = Math.max(end, row.offset + (row.mark === '┌' ? 0 : (row.length ?? 0)));
      return gap.length > 0 ? [gap, row] : row;
    });
}

function drawRows(title: string, rows: readonly Row[]): string[] {
  const cells = withGaps(rows).map(({ offset, length, mark, name, text }) => [
    offset < 0 ? `end-${hex(-offset)}` : hex(offset),
    length === undefined ? 'the rest' : formatBytes(length),
    mark,
    name,
    text,
  ]);
  return table(title, cells, 2);
}

/** Aligned columns under a title, or nothing for no rows. The first `numberColumns` are aligned to the right. */
function table(title: string, cells: readonly (readonly string[])[], numberColumns: number): string[] {
  const width = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const pad = (cell: string, column: number): string =>
    column < numberColumns ? cell.padStart(width(column)) : cell.padEnd(width(column));
  return cells.length === 0 ? [] : ['', title, ...cells.map((row) => `  ${row.map(pad).join('  ')}`.trimEnd())];
}

/** A line for each word, and one more for each further meaning. */
function drawFuses(fuses: readonly FuseEntry[]): string[] {
  const rows = fuses.flatMap(({ bank, word, value, mask, unitValues, meanings }) => {
    const [first = 'not known to flashline: see the fuse map of the chip', ...others] = meanings;
    const content = value === null ? `from ${unitValues.map((name) => `\${unit.${name}}`).join(', ')}` : hex(value, 8);
    const within = mask === undefined ? '' : ` in mask ${hex(mask, 8)}`;
    return [[`bank ${bank} word ${word}`, content + within, first], ...others.map((meaning) => ['', '', meaning])];
  });
  return table('Fuses, burnt for ever in this order', rows, 0);
}

export function drawPlan(plan: PlanDocument): string {
  const rows: Row[] = [
    ...plan.partitions.map((partition) => ({ ...partition, mark: '┌', text: 'partition' })),
    ...plan.writes.filter((write) => write.boardPartition === undefined).flatMap(writeRows),
    ...plan.keep.map((span) => ({ ...span, mark: '▒', name: 'keep', text: 'never touched' })),
  ];
  const totals = amounts(plan.writes);
  const amount = totals.length > 0 ? `: ${totals.join(', ')}` : '';
  const verdict = plan.loader?.obstacles.length
    ? `The writes are sound${amount}. The loader is not: it will not bring a blank board to fastboot.`
    : `The recipe is sound${amount}.`;
  return [
    `Recipe  ${plan.name}`,
    ...(plan.release ? releaseLines(plan.release) : []),
    `Chip    ${plan.socs.join(' or ') || 'any'}`,
    `Loader  ${plan.loader?.name ?? (plan.stages.includes('load') ? 'none: the board must be in fastboot' : 'none')}`,
    `Stages  ${plan.stages.join(', ')}`,
    ...table('What the loader can do', plan.loader?.abilities ? abilityRows(plan.loader.abilities) : [], 0),
    ...AREAS.flatMap((area) =>
      drawRows(
        AREA_TITLES[area],
        rows.filter((row) => row.area === area),
      ),
    ),
    ...plan.writes.flatMap((write) =>
      write.boardPartition === undefined
        ? []
        : drawRows(`The board's partition "${write.boardPartition}"`, writeRows(write)),
    ),
    ...table(
      'Files in FAT partitions',
      plan.writes.flatMap(({ name, file, content }) =>
        file ? [[name, `${file.partition}:${file.path}`, content]] : [],
      ),
      0,
    ),
    ...drawFuses(plan.fuses),
    ...table('Steps', plan.steps.map(stepRow), 0),
    '',
    verdict,
  ].join('\n');
}
