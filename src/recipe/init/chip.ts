/** Works out which chip a build is for: by its loaders' addresses, then by their device trees, then by names. */
import path from 'node:path';
import { InputError } from '../../core/errors.js';
import { findSoc, SOCS } from '../../soc/chips.js';
import type { Soc } from '../../soc/soc.js';
import type { BuildFile } from './folder.js';
import type { FoundLoader } from './loaders.js';
import type { DiskFile } from './survey.js';

/** A chip's name as a word, or as NXP runs it into a board's: `imx8mpevk`, `imx6qsabresd`. */
const CHIP_IN_NAME = /(?<![a-z\d])(i?mx\d[a-z\d]*?)(?:evk|sabre[a-z]*|mek)?(?![a-z\d])/gi;

/** The chips that remain, and the clue that last narrowed them. */
export interface ChipGuess {
  readonly socs: readonly Soc[];
  readonly clue: string;
}

function chipsIn(names: readonly string[]): (Soc | undefined)[] {
  return names.flatMap((name) => [...name.matchAll(CHIP_IN_NAME)].map(([, chip = '']) => findSoc(chip)));
}

/** `loaders` must all be for one chip. A clue that contradicts a stronger one is ignored. */
export function guessChip(
  loaders: readonly FoundLoader[],
  disk: DiskFile | undefined,
  files: readonly BuildFile[],
): ChipGuess {
  const allowed = SOCS.filter((soc) => loaders.every(({ socs }) => socs.includes(soc)));
  if (allowed.length === 0) {
    throw new InputError(
      'loader-wrong-chip',
      `${loaders.map(({ name }) => name).join(' and ')} are for different chips`,
      {
        hint: 'Pass --loader with a U-Boot that was built for this board.',
      },
    );
  }
  const trees = files.map(({ name }) => name).filter((name) => name.endsWith('.dtb'));
  const names = files.flatMap(({ target }) => target.split(path.sep).slice(-2));
  const headerOffset = disk?.header?.offset;
  let guess: ChipGuess = { socs: allowed, clue: "the boot loader's addresses" };
  /** Whether the clue names any chip that is still possible. */
  const narrow = (clue: string, named: readonly (Soc | undefined)[]): boolean => {
    const socs = guess.socs.filter((soc) => named.includes(soc));
    if (socs.length > 0 && socs.length < guess.socs.length) guess = { socs, clue };
    return socs.length > 0;
  };
  narrow(
    'where the disk image has its boot loader',
    SOCS.filter(({ bootOffsets }) => bootOffsets.user.some((offset) => offset === headerOffset)),
  );
  const inLoader = narrow(
    "the boot loader's device tree",
    loaders.flatMap(({ compatibles }) => compatibles.map(findSoc)),
  );
  const inTrees = narrow('the names of the device trees', chipsIn(trees));
  // Device trees for two chips mean a build for both, whatever it is called.
  if (!inLoader && !inTrees) narrow('the names of the files', chipsIn(names));
  return guess;
}
