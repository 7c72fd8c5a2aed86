/** Finds a board's stored environment, and checks its CRC and its boot command. */
import { KiB, MiB, SECTOR_BYTES } from '../../core/bytes.js';
import { parseEnvironment } from '../../image/environment.js';
import { AREAS, overlaps, placeName, type Region } from '../../image/extents/regions.js';
import type { Partition } from '../../image/tables/partitions.js';
import { arg } from '../../uboot/shell.js';
import { isBlank, type Place, sectorAt } from './disk.js';
import type { Examination } from './examination.js';
import type { Cure } from './notes.js';
import type { EnvironmentReport } from './report.js';
import { readCopy, type StoredCopy } from './stored-copy.js';

/** CONFIG_ENV_OFFSET in the i.MX boards of U-Boot and of NXP's fork. */
const USUAL_OFFSETS = [384 * KiB, 512 * KiB, 768 * KiB, 896 * KiB, MiB, 2 * MiB, 4 * MiB, 7 * MiB];
/** From the end of a boot partition. Toradex leaves the last sector to its config block. */
const USUAL_TAILS = [0x2000, 0x2200, 0x4000];
const ENVIRONMENT_NAME = /(^|[^a-z])(u-?boot-?)?env(ironment)?($|[^a-z])/i;

/** Where to look. `length` is known only from a recipe. */
type Candidate = Place & { readonly length?: number };

export interface Surroundings {
  readonly partitions: readonly Partition[];
  /** Boot loaders and filesystems, in which an environment would be a file or U-Boot's built-in one. */
  readonly occupied: readonly Region[];
  /** Where the comparison with the recipe has met one. */
  readonly met: readonly Place[];
  /** Free RAM, for the command that blanks a copy. */
  readonly address: number;
}

/** The places at which the recipe writes an environment, or blanks one. */
export function recipePlaces({
  expected,
}: Pick<Examination, 'expected'>): (Region & { write: string; isBlanked: boolean })[] {
  const { spec } = expected.plan;
  return spec.writes.flatMap(({ name, content, area, offset, size, partition }) => {
    const isBlanked = content.kind === 'fill' && ENVIRONMENT_NAME.test(name);
    const base =
      partition === undefined ? 0 : expected.layout.partitions.find((each) => each.name === partition)?.offset;
    if ((content.kind !== 'environment' && !isBlanked) || base === undefined) return [];
    const second = content.kind === 'environment' ? content.redundantOffset : undefined;
    const place = { area, length: size ?? SECTOR_BYTES, write: name, isBlanked };
    return [offset, ...(second === undefined ? [] : [second])].map((at) => ({ ...place, offset: base + at }));
  });
}

function usualPlaces({ disk }: Examination, { partitions, occupied }: Surroundings): Place[] {
  const named = partitions.filter(({ name = '', type }) => type === 'u-boot-env' || ENVIRONMENT_NAME.test(name));
  const places: Place[] = [
    ...[...named.map(({ startBytes }) => startBytes), ...USUAL_OFFSETS].map(
      (offset): Place => ({ area: 'user', offset }),
    ),
    ...AREAS.slice(1).flatMap((area) =>
      [0, ...USUAL_TAILS.map((tail) => (disk.sizes[area] ?? 0) - tail)].map((offset) => ({ area, offset })),
    ),
  ];
  return places.filter((at) => disk.holds(sectorAt(at)) && !occupied.some((region) => overlaps(region, sectorAt(at))));
}

async function findCopies({ disk }: Examination, candidates: readonly Candidate[]): Promise<StoredCopy[]> {
  const copies: StoredCopy[] = [];
  const queue = [...candidates];
  for (let at = queue.shift(); at; at = queue.shift()) {
    const sector = sectorAt(at);
    const copy = copies.some((each) => overlaps(each, sector)) ? undefined : await readCopy(disk, at, at.length);
    if (!copy) continue;
    copies.push(copy);
    // A second copy usually follows the first. A damaged one does not tell its size.
    const steps = copy.crc === 'wrong' ? [8 * KiB, 16 * KiB] : copy.flag === undefined ? [] : [copy.length];
    if (at.length === undefined)
      queue.unshift(...steps.map((step) => ({ area: copy.area, offset: copy.offset + step })));
  }
  return copies;
}

/** The copy that U-Boot takes. Its flag counts up, and wraps (env/common.c). */
function activeCopy(copies: readonly StoredCopy[]): StoredCopy | undefined {
  const [first, second] = copies.filter(({ crc }) => crc === 'right');
  if (first?.flag === undefined || second?.flag === undefined) return first;
  const isSecondNewer =
    first.flag === 255 && second.flag === 0
      ? true
      : second.flag > first.flag && !(second.flag === 255 && first.flag === 0);
  return isSecondNewer ? second : first;
}

/** Why U-Boot would not start a system with these variables. */
function bootProblem(variables: ReadonlyMap<string, string>): string | undefined {
  const command = variables.get('bootcmd')?.trim() ?? '';
  if (command === '') return 'has no bootcmd, so U-Boot stops at its prompt';
  if (variables.get('bootdelay') === '-1') return 'has bootdelay=-1, so U-Boot stops at its prompt';
  if (/^(fastboot|ums|dfu|sdp)\b/.test(command)) return `has "bootcmd=${command}", so U-Boot waits for a host`;
  const runs = command
    .split(/\s*;\s*/)
    .filter(Boolean)
    .map((step) => /^run ([\w.-]+)$/.exec(step)?.[1]);
  const runsNothing = runs.every((name) => name !== undefined && !variables.has(name));
  return runsNothing ? `has "bootcmd=${command}", but no ${runs.join(' or ')}` : undefined;
}

/** The recipe's own environment for these copies, or else blanking them, after which U-Boot uses its built-in one. */
async function cureFor(exam: Examination, copy: Region, address: number): Promise<Cure> {
  const own = recipePlaces(exam).find((place) => overlaps(place, copy));
  if (own) return { kind: 'writes', writes: [own.write] };
  const sector = sectorAt(copy);
  if (!isBlank(await exam.expected.read(sector))) return exam.expected.rewrite([sector]);
  const steps = [
    `mmc dev ${exam.mmc} ${AREAS.indexOf(copy.area)}`,
    `mw.b ${arg(address)} 0 ${arg(SECTOR_BYTES)}`,
    `mmc write ${arg(address)} ${arg(sector.offset / SECTOR_BYTES)} 1`,
  ];
  return { kind: 'uboot', line: steps.join(' && ') };
}

function reportOf(
  { area, offset, length, crc, variables }: StoredCopy,
  problem: string | undefined,
): EnvironmentReport {
  const state = crc === 'unknown' ? 'unproven' : crc === 'wrong' || problem ? 'damaged' : 'sound';
  const detail =
    crc === 'unknown'
      ? 'this U-Boot cannot work out its CRC'
      : `its CRC is ${crc}${problem ? `, but it ${problem}` : ''}`;
  return { name: 'environment', area, offset, length, state, detail, bootCommand: variables?.get('bootcmd') ?? null };
}

export async function examineEnvironment(exam: Examination, around: Surroundings): Promise<EnvironmentReport[]> {
  const { notes, expected } = exam;
  const own = recipePlaces(exam);
  // A fill may cover more than the environment, so its size says nothing.
  const named = own.map(({ area, offset, length, isBlanked }) =>
    isBlanked ? { area, offset } : { area, offset, length },
  );
  const copies = await findCopies(exam, [
    ...named,
    ...around.met,
    ...(own.length > 0 ? [] : usualPlaces(exam, around)),
  ]);
  const active = activeCopy(copies);
  const problem = active?.variables && bootProblem(active.variables);
  const fallback =
    'U-Boot falls back on its built-in environment, without any address or serial number that was stored.';

  if (active && problem) {
    const message = `the environment at ${placeName(active)} ${problem}`;
    const asShipped = parseEnvironment(await expected.read(active))?.variables;
    if (asShipped && bootProblem(asShipped) === problem)
      notes.warn('environment-damaged', message, "So has the recipe's.");
    else {
      const hint = 'Its other variables, such as a MAC address, go with it: read them from a backup first.';
      const together = active.flag === undefined ? [active] : copies.filter(({ flag }) => flag !== undefined);
      for (const copy of together)
        notes.fault('environment-damaged', message, hint, await cureFor(exam, copy, around.address));
    }
  }
  const lost = own.filter((place) => !place.isBlanked && !copies.some((copy) => overlaps(copy, place)));
  for (const copy of [...copies.filter(({ crc }) => crc === 'wrong'), ...lost]) {
    const message = `the environment at ${placeName(copy)} ${'crc' in copy ? 'fails its CRC' : 'is lost'}`;
    if (active) notes.warn('environment-damaged', message, `U-Boot can use the copy at ${placeName(active)}.`);
    else if (own.some((place) => place.isBlanked && overlaps(place, copy)))
      notes.warn('environment-damaged', message, `${fallback} The recipe relies on that one.`);
    else notes.fault('environment-damaged', message, fallback, await cureFor(exam, copy, around.address));
  }
  if (copies.length === 0 && own.length === 0)
    notes.skip('the environment: none lies in a usual place, and one in a file is not looked for');
  if (!active) notes.skip("the boot command that is built into the board's own U-Boot");
  return copies.map((copy) => reportOf(copy, copy === active ? problem : undefined));
}
