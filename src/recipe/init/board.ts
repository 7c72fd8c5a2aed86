/** Drafts the sections that say which board this is and how to reach its storage: `soc`, `loader` and `storage`. */
import { SOCS } from '../../soc/chips.js';
import type { ChipGuess } from './chip.js';
import { type Draft, quoted } from './draft.js';
import type { FoundLoader } from './loaders.js';
import type { LoaderPlace } from './writes.js';

const IN_SECTION = '  ';
const HOW_TO_BUILD = "Build a U-Boot with flashline's docs/flashing-u-boot.config, and name it as the loader.";

/** Adds `soc`, as a comment unless one chip remains. */
export function addChip(draft: Draft, { socs, clue }: ChipGuess): void {
  const [first] = socs;
  if (first && socs.length === 1) {
    draft.note(`The chip is the ${first.name}, by ${clue}.`);
    draft.add(`soc: ${first.id}`, '');
    return;
  }
  const known =
    socs.length < SOCS.length
      ? `Several chips fit: ${socs.map(({ id }) => id).join(', ')}.`
      : 'Nothing tells the chip.';
  draft.check(`${known} Name yours as "soc", so that a board with another is refused.`);
  draft.add(`# soc: ${first?.id}`, '');
}

function loaderValue(draft: Draft, { paths, socs }: FoundLoader): string {
  const files = paths.map((file) => draft.pathOf(file));
  const rom = socs[0]?.rom;
  if (rom?.protocol !== 'external') return files.length === 1 ? files.join() : `[${files.join(', ')}]`;
  return `{ command: [${rom.command.map((word) => (word === 'FILE' ? files.join() : quoted(word))).join(', ')}] }`;
}

/** Adds `loader`. */
export function addLoader(draft: Draft, loader: FoundLoader | undefined): void {
  if (!loader) {
    draft.check(`No loader was found, so the board must be in fastboot already. ${HOW_TO_BUILD}`);
    draft.add('# loader: u-boot.imx', '');
    return;
  }
  const { name, environment, startsFastboot } = loader;
  draft.note(`The loader, which runs from RAM and serves fastboot, is ${name}.`);
  // NXP's U-Boot runs this variable in place of bootcmd when it came over USB.
  if (!startsFastboot && !environment?.get('bootcmd_mfg')?.includes('fastboot')) {
    const doubt = environment ? 'does not seem to start' : 'may not start';
    draft.check(`${name} ${doubt} fastboot by itself. ${HOW_TO_BUILD} Or type "fastboot usb 0" at its console.`);
  }
  draft.add(`loader: ${loaderValue(draft, loader)}`, '');
}

/** Adds `storage`. Only NXP's `emmc_dev` says which device is the eMMC: `mmcdev` is often the SD slot. */
export function addStorage(draft: Draft, loader: FoundLoader | undefined, place: LoaderPlace | undefined): void {
  const emmc = /^\d$/.exec(loader?.environment?.get('emmc_dev') ?? '')?.[0];
  const listed = '"mmc list" in U-Boot shows the devices.';
  draft.check(
    emmc === undefined
      ? `If the board has more than one eMMC or SD card, set storage.mmc to the one to write. ${listed}`
      : `storage.mmc is the eMMC, by the loader's emmc_dev. ${listed}`,
  );
  const toBoot0 = place?.area === 'boot0';
  draft.add(emmc === undefined && !toBoot0 ? '# storage:' : 'storage:');
  if (emmc !== undefined) draft.add(`  mmc: ${emmc}`);
  else draft.add(toBoot0 ? '  # mmc: 0' : '#   mmc: 0');
  if (toBoot0) {
    draft.check(
      'The boot loader has no place in the user area, so it goes to boot0, which only an eMMC has. "ack" must agree with the chip\'s fuses.',
      IN_SECTION,
    );
    draft.add(`  partconf: { boot: boot0, ack: ${place.ack} }`);
  }
  draft.add('');
}
