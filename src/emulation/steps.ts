/** What an emulated board is given for a plan's steps, and what it cannot show about them. */
import { posix } from 'node:path';
import { LINUX_PROGRAMS } from '../emulator/linux/index.js';
import type { Plan } from '../job/plan.js';
import { fixedText } from '../recipe/steps-section.js';

/** The writable folders that `put` steps need. One that is named after the unit is on no real board either. */
export function foldersFor({ steps }: Plan): string[] {
  const folders = steps.flatMap((step) => {
    if (step.kind !== 'put') return [];
    const folder = posix.dirname(step.to.map((part) => (typeof part === 'string' ? part : '\0')).join(''));
    return folder.includes('\0') || folder === '/tmp' || folder === '/run' ? [] : folder;
  });
  return [...new Set(folders)];
}

export function readsEmmcRegisters({ steps }: Plan): boolean {
  return steps.some(
    (step) => step.kind === 'uboot' && /\bmmc\s+reg\b/.test([...step.line, ...(step.unless ?? [])].join(' ')),
  );
}

export function stepAssumptions(plan: Plan): string[] {
  const { steps, recipe } = plan;
  const lacksConsole = recipe.console === undefined && recipe.shell?.kind !== 'serial';
  const readsOutput = steps.some(({ kind, expect, measure }) => kind === 'uboot' && (expect || measure));
  const missing = steps.flatMap((step) => {
    const program = step.kind === 'run' && fixedText(step.argv[0]);
    if (!program || LINUX_PROGRAMS.includes(program)) return [];
    return `the emulated board does not run the code of its image, so it has no ${program}: pass --skip ${step.name}`;
  });
  return [
    ...foldersFor(plan).map((folder) => `the emulated board was given a writable folder ${folder}`),
    ...(readsEmmcRegisters(plan) ? ['the emulated U-Boot was given "mmc reg", which needs CONFIG_CMD_MMC_REG'] : []),
    ...(readsOutput && lacksConsole
      ? ["the emulated board was given a serial console: without one, not every U-Boot's output can be judged"]
      : []),
    ...missing,
  ];
}
