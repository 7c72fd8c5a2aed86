/** Checks everything about a recipe's storage that can be checked without a board. */
import { createHash } from 'node:crypto';
import { MAX_SIZE_BYTES } from '../../core/size.js';
import type { Soc } from '../../soc/soc.js';
import { type BootConfig, type StorageSpec, TABLE_WRITE, type UnitValues, type WriteSpec } from '../spec.js';
import { BOOTLOADER_WRITE, holdsLoaderStage } from './boot-headers.js';
import { isFatFile, writesFilesystem } from './fat-files.js';
import { type Layout, type LayoutInput, layOut } from './layout.js';
import { missingLoaderWarnings } from './missing-loader.js';
import { openSource, type Source, type SourceOptions, startsTheDisk } from './sources.js';
import { gptEntriesOffset } from './table.js';

/** The disk that a plan is laid out on, so that whatever goes at a disk's end is out of the way. */
export const IMAGINARY_DISK_BYTES: number = MAX_SIZE_BYTES;

export interface StoragePlanOptions extends SourceOptions {
  /** The names of the writes to do. */
  readonly selected: readonly string[];
  readonly socs: readonly Soc[];
  /** An identity of the greatest length. */
  readonly sampleUnit: UnitValues;
  /** The run writes nothing. */
  readonly onlyCompares?: boolean;
}

/** Shared by all units, and never changed by one. */
export interface StoragePlan extends LayoutInput {
  readonly socs: readonly Soc[];
  /** For an imaginary unit. */
  readonly layout: Layout;
  /** The recipe's, unless the selection leaves the boot loader alone. */
  readonly bootConfig: BootConfig;
  /** The names of the selected writes that hold a stage of the boot loader. */
  readonly loaderWrites: readonly string[];
  readonly needsDiskSize: boolean;
  /** The SHA-256 of each write's file. */
  readonly hashes: Readonly<Record<string, string>>;
  readonly warnings: readonly string[];
  /** Rejects with `image-changed` if a file is no longer the one that was planned. */
  assertUnchanged(): Promise<void>;
  close(): Promise<void>;
}

function warningsOf(source: Source): string[] {
  const { name, content, partition } = source;
  if (content.kind !== 'image') return [];
  const warnings = content.image.notes.map((note) => `"${name}": ${note}`);
  if (content.loader?.startsFastboot) {
    warnings.push(
      `"${name}" stores a U-Boot that starts fastboot by itself, so the board will wait there instead of booting`,
    );
  }
  if (startsTheDisk(source) && !content.table && !content.loader && !content.raw) {
    warnings.push(`"${name}" goes at the start of the disk, but holds neither a partition table nor a boot loader`);
  }
  if (name === BOOTLOADER_WRITE && !content.loader && partition === undefined) {
    warnings.push(`"${name}" has no header that a boot ROM would recognise`);
  }
  return warnings;
}

function hashOf({ name, content }: Source): [string, string][] {
  if (content.kind === 'fill' || content.kind === 'unit-image') return [];
  return [
    [name, content.kind === 'image' ? content.image.sha256 : createHash('sha256').update(content.text).digest('hex')],
  ];
}

/** False where that is certain without reading the overlay's file, which then need not exist. */
function mayLieUnder({ area, partition, offset, content }: Source, overlay: WriteSpec): boolean {
  if (area !== overlay.area) return false;
  if (partition !== overlay.partition) return partition === undefined || overlay.partition === undefined;
  return content.kind !== 'image' || overlay.offset < offset + content.image.sizeBytes;
}

/** A file that the run leaves out is lost with the filesystem that it was in. */
function lostFileWarnings({ spec, sources }: LayoutInput, { body, partitions }: Layout): string[] {
  return spec.writes.filter(isFatFile).flatMap(({ name, partition, fatPath }) => {
    const place = partitions.find((each) => each.name === partition);
    const isLost = place && writesFilesystem(body, place) && !sources.some((source) => source.name === name);
    return isLost
      ? `this run replaces the filesystem in partition "${partition}", and leaves out "${name}": the board will lack ${fatPath}`
      : [];
  });
}

async function loaderWritesOf(sources: readonly Source[]): Promise<string[]> {
  const names: string[] = [];
  for (const source of sources) if (await holdsLoaderStage(source)) names.push(source.name);
  return names;
}

/** The parts of a plan that follow from its files. */
async function survey(
  input: LayoutInput,
  socs: readonly Soc[],
  unit: UnitValues,
): Promise<Pick<StoragePlan, 'layout' | 'bootConfig' | 'hashes'>> {
  const { spec, sources } = input;
  const layout = await layOut(input, { socs, diskBytes: IMAGINARY_DISK_BYTES, unit, boardPartitions: [] });
  const configuresBoot =
    sources.length === spec.writes.length ||
    layout.bootSectors.length > 0 ||
    sources.some(({ area }) => area !== 'user');
  const bootConfig = configuresBoot ? spec.bootConfig : {};
  return { layout, bootConfig, hashes: Object.fromEntries(sources.flatMap(hashOf)) };
}

/** One unit's plan, in which `open` has replaced each of the unit's own images. It is checked as the plan was. */
export async function planForUnit(
  plan: StoragePlan,
  unit: UnitValues,
  open: (source: Source) => Promise<Source>,
): Promise<StoragePlan> {
  if (!plan.sources.some(({ content }) => content.kind === 'unit-image')) return plan;
  const sources: Source[] = [];
  for (const source of plan.sources) sources.push(source.content.kind === 'unit-image' ? await open(source) : source);
  const opened = sources.filter((source) => !plan.sources.includes(source));
  const loaderWrites = [...plan.loaderWrites, ...(await loaderWritesOf(opened))];
  return { ...plan, sources, loaderWrites, ...(await survey({ ...plan, sources }, plan.socs, unit)) };
}

/** Only the place of an overlay that is left out matters, and this run has no identity to put into it. */
function withoutIdentity(content: WriteSpec['content']): WriteSpec['content'] {
  if (content.kind === 'unit-image') return { kind: 'fill', byte: 0 };
  return content.kind === 'environment' ? { ...content, set: {} } : content;
}

export async function planStorage(recipe: StorageSpec, options: StoragePlanOptions): Promise<StoragePlan> {
  const { selected, socs, sampleUnit } = options;
  const spec = { ...recipe, table: recipe.table && { ...recipe.table, entriesOffset: gptEntriesOffset(recipe, socs) } };
  const sources: Source[] = [];
  const skippedOverlays: Source[] = [];
  const images = (): Extract<Source['content'], { kind: 'image' }>[] =>
    sources.map(({ content }) => content).filter((content) => content.kind === 'image');
  const close = async (): Promise<void> => {
    for (const { content } of [...sources, ...skippedOverlays])
      if (content.kind === 'image') await content.image.close();
  };
  try {
    for (const write of spec.writes) {
      if (selected.includes(write.name)) sources.push(await openSource(write, options));
      else if (write.overlay && sources.some((source) => mayLieUnder(source, write))) {
        skippedOverlays.push(await openSource({ ...write, content: withoutIdentity(write.content) }, options));
      }
    }
    const { onlyCompares } = options;
    const fatFiles = spec.writes.filter(isFatFile).filter(({ name }) => onlyCompares || selected.includes(name));
    const input = { spec, sources, skippedOverlays, fatFiles, writesTable: selected.includes(TABLE_WRITE) };
    const surveyed = await survey(input, socs, sampleUnit);
    return {
      ...input,
      ...surveyed,
      loaderWrites: await loaderWritesOf(sources),
      socs,
      needsDiskSize: spec.table?.kind === 'gpt' || images().some((content) => content.relocateGpt),
      warnings: [
        ...sources.flatMap(warningsOf),
        ...missingLoaderWarnings(sources, spec.writes),
        ...(onlyCompares ? [] : lostFileWarnings(input, surveyed.layout)),
      ],
      assertUnchanged: async () => void (await Promise.all(images().map(({ image }) => image.assertUnchanged()))),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
