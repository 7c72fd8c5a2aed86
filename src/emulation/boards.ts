/** Emulated boards that suit a plan, for `--emulate` and the demo. */
import { slotTests } from '../audio/streams.js';
import { GiB, MiB, roundUp } from '../core/bytes.js';
import type { EmulatedBoard } from '../emulator/board.js';
import type { BoardOptions, Start } from '../emulator/options.js';
import { type Area, endOf } from '../image/extents/regions.js';
import type { Plan } from '../job/plan.js';
import type { UnitOptions } from '../job/unit-options.js';
import { loaderObstacles } from '../rom/loader-advice.js';
import { IMAGINARY_DISK_BYTES } from '../storage/plan/plan.js';
import { emulatedCards } from './card.js';
import { foldersFor, readsEmmcRegisters, stepAssumptions } from './steps.js';

/** What is sold as 4 GB. */
const USUAL_EMMC_BYTES = 3728 * MiB;
const USUAL_BOOT_BYTES = 4 * MiB;

/** The board's own partitions that the plan writes to, each with room to spare. */
function namedPartitions({ storage }: Plan): { name: string; offset: number; bytes: number }[] {
  let offset = 0;
  return storage.layout.named.map(({ partition, claims }) => {
    const bytes = roundUp(Math.max(...claims.map(endOf)), 4 * MiB);
    offset += bytes;
    return { name: partition, offset: offset - bytes, bytes };
  });
}

/** Another vendor's program, or a serial port, cannot reach a bus that exists only in this process. */
function startsInRom({ loader, recipe }: Plan): boolean {
  return loader?.kind === 'image' && recipe.loader?.uart === undefined;
}

function startOf(plan: Plan): Start {
  if (!plan.usesUBoot) return 'linux';
  return startsInRom(plan) ? 'rom' : 'fastboot';
}

/** What a board that suits the plan is given, and a blank real one would lack. */
export function assumptionsFor(plan: Plan): string[] {
  const partitions = [...new Set(namedPartitions(plan).map(({ name }) => name))].map(
    (name) =>
      `the emulated board was given a partition "${name}", which this run does not create: a real board that lacks it is refused with partition-unknown`,
  );
  const given = [...partitions, ...stepAssumptions(plan)];
  if (startsInRom(plan) && loaderObstacles(plan.loader).length > 0) {
    return [
      'the emulated board does not run the code of this loader, which would not bring a real one to fastboot',
      ...given,
    ];
  }
  if (startsInRom(plan)) return given;
  if (!plan.usesUBoot) return ['the emulated board is already running, as a real one must be for this run', ...given];
  const fastboot = plan.loader
    ? "the emulated board starts in fastboot, so the recipe's loader is not tried"
    : 'the emulated board starts in fastboot, since this run has no loader: a real board in its boot ROM is refused with loader-needed';
  return [fastboot, ...given];
}

/** A blank, healthy board with the plan's chip, enough storage and the right sound cards. `soundCard` is its slot's. */
export function boardOptionsFor(plan: Plan, soundCard?: string): BoardOptions {
  const { recipe, socs, storage } = plan;
  const { device } = recipe.storage;
  const regions = [...storage.layout.writes.flatMap(({ claims }) => claims), ...storage.layout.partitions];
  const neededBytes = (wanted: readonly Area[]): number =>
    Math.max(
      0,
      ...regions.flatMap((region) =>
        wanted.includes(region.area) && endOf(region) < IMAGINARY_DISK_BYTES / 2 ? endOf(region) : [],
      ),
    );
  const environmentAt = storage.layout.writes.find(({ source }) => source?.content.kind === 'environment')?.claims[0];
  return {
    soc: socs[0]?.id ?? 'imx6q',
    uboot: device.access === 'offset-patch' ? 'offset-patch' : 'mainline',
    features: {
      mtdParts: namedPartitions(plan),
      ...(readsEmmcRegisters(plan) && { mmcReg: true }),
      ...(device.bufferAddress !== undefined && { bufferAddress: device.bufferAddress }),
    },
    storage: {
      mmc: device.mmc ?? 0,
      bytes: device.sizeBytes ?? Math.max(USUAL_EMMC_BYTES, roundUp(neededBytes(['user']) + GiB, GiB)),
      bootBytes: Math.max(USUAL_BOOT_BYTES, roundUp(neededBytes(['boot0', 'boot1']), MiB)),
    },
    folders: foldersFor(plan),
    ...(environmentAt && endOf(environmentAt) < IMAGINARY_DISK_BYTES / 2 && { environmentAt }),
    start: startOf(plan),
    ...(recipe.audio && { sound: emulatedCards(slotTests(recipe.audio, soundCard)) }),
  };
}

/**
 * The board's shell, and the hands that set its boot switches. They stand in for real ones, so the caller must first
 * have made the checks of a real run without them. `warnings` says what the board was given.
 */
export function surroundingsOf(
  board: EmulatedBoard,
  warnings: readonly string[],
): Pick<UnitOptions, 'link' | 'stationShell' | 'fixtureBoot' | 'askOperator' | 'cyclePower' | 'warnings'> {
  const bootNormally = async (): Promise<void> => {
    board.setStraps('emmc');
    board.powerCycle();
  };
  const cyclePower = async (): Promise<void> => board.restartForDownload();
  return {
    link: board.link(),
    stationShell: () => board.station,
    fixtureBoot: bootNormally,
    askOperator: bootNormally,
    cyclePower,
    warnings,
  };
}
