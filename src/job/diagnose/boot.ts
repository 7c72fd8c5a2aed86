/** Looks for a boot loader as the ROM does, and where it has none, for one that the ROM would miss. */
import { hex } from '../../core/bytes.js';
import { type BootHeader, bootHeaderAt } from '../../image/boot/header.js';
import { mxsPartitionOffset } from '../../image/boot/mxs.js';
import { AREAS, type Area, placeName } from '../../image/extents/regions.js';
import type { Soc } from '../../soc/soc.js';
import { BOOT_VALUES } from '../../storage/media/mmc/boot-config.js';
import { romSectors } from '../../storage/plan/boot-headers.js';
import { type Disk, type Place, sectorAt } from './disk.js';
import type { Examination } from './examination.js';
import { followLoader, type StoredLoader } from './loader-parts.js';
import type { Cure } from './notes.js';
import type { NeededFile, Part } from './report.js';

/** Where another chip's offset, a wrong `bs`, or an offset on top of a file's own padding puts a header. */
const WRONG_OFFSETS = [0, 0x200, 0x400, 0x800, 0x1000, 0x2000, 0x8000, 0x8400, 0x8800, 0x1_0000, 0x1_0800];
const CUT_SHORT = 'If a flash was cut short, run that flash again instead.';

interface Found extends StoredLoader {
  readonly at: Place;
}

export interface BootFacts {
  /** Undefined if this U-Boot cannot tell. */
  readonly area: Area | undefined;
  readonly isClosed: boolean | undefined;
}

function areaName(area: Area): string {
  return area === 'user' ? 'the user area' : area;
}

function isWhole({ parts }: Found): boolean {
  return parts.every(({ state }) => state !== 'damaged');
}

function headerFor(socs: readonly Soc[], sector: Uint8Array): BootHeader | undefined {
  const header = bootHeaderAt(sector, 0);
  return socs.some((soc) => (soc.header === 'mxs' ? 'mxs-sd' : soc.header) === header?.kind) ? header : undefined;
}

async function romPlaces(disk: Disk, socs: readonly Soc[]): Promise<Place[]> {
  const isMxs = socs.some(({ header }) => header === 'mxs');
  const partition = isMxs ? mxsPartitionOffset(await disk.read({ area: 'user', offset: 0 })) : undefined;
  const places: Place[] = romSectors(socs).filter((sector) => disk.holds(sector));
  return partition === undefined ? places : [{ area: 'user', offset: partition }, ...places];
}

async function loadersAt({ disk, socs }: Examination, places: readonly Place[]): Promise<Found[]> {
  const found: Found[] = [];
  for (const at of places) {
    // A ROM's later offsets, and a set's later containers, may lie inside the loader that has been found.
    if (found.some((each) => each.at.area === at.area)) continue;
    const header = headerFor(socs, await disk.read(at));
    if (header) found.push({ at, ...(await followLoader(disk, at, header.kind, socs)) });
  }
  return found;
}

function loaderFile({ area, offset }: Place): NeededFile {
  return { kind: 'boot-loader', area, offset };
}

/** Writing a first stage to `at`. An i.MX28 finds its own through the MBR, and has no place without one. */
function rewriteFirstStage({ expected }: Examination, at: Place | undefined): Cure {
  const { bootSectors } = expected.layout;
  return at ? expected.rewrite(bootSectors, loaderFile(at)) : expected.rewrite([sectorAt({ area: 'user', offset: 0 })]);
}

/** Only the user area of a 32-bit chip commonly has U-Boot in a file of its own. */
function fileFor(damaged: Part, { at, parts }: Found, socs: readonly Soc[]): NeededFile {
  const second = parts[0]?.name === 'SPL' && damaged !== parts[0] ? parts[1] : undefined;
  const isSeparate = second?.area === 'user' && socs.every(({ bits }) => bits === 32);
  return isSeparate ? { kind: 'u-boot', area: 'user', offset: second.offset } : loaderFile(at);
}

/** U-Boot cannot tell whether the eMMC acknowledges a boot, so that follows the recipe, or else is off as with uuu. */
function bootFrom({ expected, mmc }: Examination, area: Area): Cure {
  const ack = Number(expected.plan.spec.bootConfig.partconf?.ack ?? false);
  return { kind: 'uboot', line: `mmc partconf ${mmc} ${ack} ${BOOT_VALUES[area]} 0` };
}

function judgeLoader(exam: Examination, found: Found, isClosed: boolean | undefined): void {
  const { at, parts, isSigned, lacksUBoot } = found;
  const { notes, expected, socs } = exam;
  const hint =
    'The ROM starts it all the same, so the board hangs instead of showing on USB. Write the boot loader again.';
  for (const each of parts.filter(({ state }) => state === 'damaged')) {
    const message = `${each.name} at ${placeName(each)} is damaged: ${each.detail}`;
    notes.fault('boot-loader-damaged', message, hint, expected.rewrite([sectorAt(each)], fileFor(each, found, socs)));
    notes.damaged.push(each);
  }
  if (lacksUBoot) {
    const message = `no U-Boot lies behind the SPL at ${placeName(at)}, in any of the usual places`;
    // Only the 32-bit chips' SPLs commonly load a file.
    if (socs.every(({ bits }) => bits === 64))
      notes.fault('boot-loader-damaged', message, hint, expected.rewrite([sectorAt(at)], loaderFile(at)));
    else
      notes.warn(
        'boot-loader-damaged',
        message,
        'That is the fault, unless this SPL loads u-boot.img from a filesystem.',
      );
  }
  if (isClosed && isSigned === false) {
    const message = `the chip is closed, and the boot loader at ${placeName(at)} is not signed`;
    notes.fault('boot-loader-damaged', message, 'Write a signed build.', { kind: 'file', file: loaderFile(at) });
  } else if (isClosed) {
    notes.skip("whether the boot loader's signature is valid for this chip's keys");
  }
}

/** Explains an area in which the ROM finds no header. Resolves with the parts of a misplaced loader. */
async function explainAbsence(exam: Examination, areas: readonly Area[], places: readonly Place[]): Promise<Part[]> {
  const { disk, notes, socs } = exam;
  const looked = places.filter(({ area }) => areas.includes(area));
  const where = looked.length > 0 ? `at ${looked.map(placeName).join(' or ')}` : 'in a partition of type 0x53';
  const cure = rewriteFirstStage(exam, looked[0]);
  notes.damaged.push(...exam.expected.layout.bootSectors);

  for (const at of looked) {
    if (
      !headerFor(
        socs,
        (await disk.read(at)).map((byte) => ~byte),
      )
    )
      continue;
    const message = `the boot header at ${placeName(at)} was disabled by a flash that did not finish`;
    notes.fault('no-boot-loader', message, 'Run that flash again.', cure);
    notes.also({ kind: 'writes', writes: exam.expected.plan.loaderWrites });
    return [];
  }
  const elsewhere = areas.flatMap((area) => WRONG_OFFSETS.map((offset) => ({ area, offset })));
  for (const at of elsewhere) {
    // Behind a container whose header is lost lie the other containers of its set.
    const isInsideSet = looked.some(
      ({ area, offset }) => area === at.area && [0x400, 0x800].includes(at.offset - offset),
    );
    const header = headerFor(socs, await disk.read(at));
    if (!header || (header.kind === 'container' && isInsideSet)) continue;
    const message = `a boot header lies at ${placeName(at)}, but the ROM looks ${where}`;
    notes.fault('boot-loader-misplaced', message, "It was written with another chip's offset, or with none.", cure);
    return [
      { ...sectorAt(at), name: 'boot header', state: 'damaged', detail: `the ROM does not look at ${hex(at.offset)}` },
    ];
  }
  notes.fault(
    'no-boot-loader',
    `there is no boot header ${where}, where the ROM looks`,
    `Write the boot loader. ${CUT_SHORT}`,
    cure,
  );
  return [];
}

/** Resolves with the parts of every boot loader that was found. */
export async function examineBoot(exam: Examination, { area, isClosed }: BootFacts): Promise<Part[]> {
  const { disk, notes, socs, expected } = exam;
  const places = await romPlaces(disk, socs);
  const found = await loadersAt(exam, places);
  const parts = found.flatMap((each) => each.parts);
  const intended = expected.layout.bootSectors.map((sector) => sector.area);
  if (area === undefined)
    notes.skip('the area that the eMMC boots from: U-Boot tells it from 2021.07, with CONFIG_SUPPORT_EMMC_BOOT');
  const areas = area ? [area] : intended.length > 0 ? intended : AREAS;
  const candidates = found.filter(({ at }) => areas.includes(at.area));
  const started = candidates.find(isWhole) ?? candidates[0];

  // The recipe says where the loader belongs. Without one, a whole loader is the best sign.
  const spare = found.find((each) => each !== started && isWhole(each));
  const better = intended[0] ?? (started ? undefined : spare?.at.area);
  if (area && better && !intended.includes(area)) {
    const holds = started ? 'an old boot loader' : 'no boot loader';
    const whose = intended.length > 0 ? "the recipe's belongs" : 'there is one';
    const message = `the eMMC boots from ${areaName(area)}, which holds ${holds}; ${whose} in ${areaName(better)}`;
    notes.fault('stale-boot-partition', message, `Make it boot from ${areaName(better)}.`, bootFrom(exam, better));
    const next = found.find(({ at }) => at.area === better);
    if (next) judgeLoader(exam, next, isClosed);
    return next ? parts : [...parts, ...(await explainAbsence(exam, [better], places))];
  }
  if (!started) return [...parts, ...(await explainAbsence(exam, areas, places))];

  judgeLoader(exam, started, isClosed);
  if (area && spare && !intended.includes(spare.at.area)) {
    const message = `${areaName(spare.at.area)} holds a boot loader too, but the eMMC boots from ${areaName(area)}`;
    notes.note('stale-boot-partition', message, 'An update of that loader has no effect.');
  }
  return parts;
}
