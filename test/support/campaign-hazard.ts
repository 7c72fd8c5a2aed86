// Makes up a recipe that may close the chip, name a wrong file or put its loader on NAND, and judges the board it leaves.
import { FlashlineError } from '../../src/core/errors.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { dice, seededRandom } from './dice.js';
import { keyHashOf } from './key-hash.js';
import { noise } from './scratch.js';
import { firstDifference, padded, planOf, workbench } from './workbench.js';

const KiB = 1024;
const MiB = 1024 * KiB;

/** The boot offset, the key hash's first bank, a bank's words, and the closing bit (U-Boot, doc/imx/habv4/guides/). */
const CHIPS = {
  imx6q: [0x400, 3, 8, { bank: 0, word: 6, value: 2 }],
  imx7d: [0x400, 6, 4, { bank: 1, word: 3, value: 0x2000000 }],
  imx8mp: [0x8000, 6, 4, { bank: 1, word: 3, value: 0x2000000 }],
};

const WRONG_FILES = [
  '<?xml version="1.0" ?>\n<bmap version="2.0">\n</bmap>\n',
  '<!DOCTYPE html>\n<title>Sign in</title>\n',
  '{"message":"Not Found"}',
  `version https://git-lfs.github.com/spec/v1\noid sha256:${'0'.repeat(64)}\nsize 1048576\n`,
];

function makeHazard(seed) {
  const random = dice(`hazard ${seed}`);
  const soc = random.pick(Object.keys(CHIPS));
  const [bootOffset, firstBank, wordsPerBank, closing] = CHIPS[soc];
  const signed = sampleLoader(soc, { seed, signed: 'storage' });
  const right = keyHashOf(signed, firstBank, wordsPerBank);
  const spoilt = random.below(right.length);
  const wrong = right.with(spoilt, { ...right[spoilt], value: (right[spoilt].value ^ (1 << random.below(32))) >>> 0 });
  const stored = random.chance(70)
    ? signed
    : random.pick([sampleLoader(soc, { seed }), Buffer.from(signed).fill(0x55, 5000, 5008)]);
  const inRecipe = random.pick([right, right, right, wrong, [], right.slice(0, 4)]);
  const onChip = random.pick([[], [], [], right, wrong, right.slice(4)]);
  const wrongFile = random.chance(10) && random.pick(WRONG_FILES);
  const isOnNand = random.chance(10);
  const selection = !isOnNand && random.chance(20) && random.pick([{ only: ['fuses'] }, { skip: ['bootloader'] }]);
  const fault =
    random.chance(30) &&
    random.pick([
      { kind: 'drop-write', offset: bootOffset + 512 * random.below(16), times: 'always' },
      { kind: 'power-cut', command: 'UCmd:fuse prog', nth: 1 + random.below(9) },
      { kind: 'reset', during: 'fastboot', nth: 1 + random.below(300) },
    ]);
  const rootfs = noise(64 * KiB, seed);
  const burn = inRecipe.toSpliced(random.below(inRecipe.length + 1), 0, closing);
  const burnt = [...onChip, ...inRecipe];
  const hasRightHash =
    right.every((word) => burnt.includes(word)) && !burnt.includes(wrong[spoilt]) && stored === signed;
  return {
    recipe: {
      soc,
      loader: 'usb.imx',
      storage: { mmc: 0 },
      write: [
        { name: 'bootloader', image: 'stored.imx', ...(isOnNand ? { partition: 'boot' } : { offset: bootOffset }) },
        { name: 'rootfs', image: 'rootfs.img', offset: 4 * MiB },
      ],
      ...(!isOnNand && { fuses: { permanent: true, burn } }),
    },
    files: { 'usb.imx': sampleLoader(soc), 'stored.imx': stored, 'rootfs.img': wrongFile || rootfs },
    board: {
      soc,
      uboot: isOnNand ? 'mainline' : random.pick(['mainline', 'nxp']),
      features: isOnNand ? { mtdParts: [{ name: 'boot', offset: 8 * MiB, bytes: 4 * MiB }] } : {},
      faults: fault ? [fault] : [],
    },
    expected: [
      { offset: bootOffset, bytes: padded(stored) },
      { offset: 4 * MiB, bytes: rootfs },
    ],
    isSound: hasRightHash && !wrongFile && !isOnNand,
    ...{ selection, onChip, fault },
  };
}

/** Resolves with `{ breaches, says }`. A sound recipe must close the chip, and any other must leave it as it was. */
export async function runHazard(seed) {
  const { recipe, files, expected, selection, onChip, isSound, fault, ...made } = makeHazard(seed);
  const plan = await planOf(recipe, files, { allowFuses: true, ...selection }).catch((error) => error);
  if (plan instanceof Error) {
    if (!(plan instanceof FlashlineError)) throw plan;
    return { breaches: isSound ? ['false-alarm'] : [], says: `refused by the plan, ${plan.code}` };
  }
  const { board, flash } = workbench(made.board);
  for (const { bank, word, value } of onChip) board.fuses.burn(bank, word, value);
  board.powerCycle('rom');
  const { verdict, error } = await flash(plan, { random: seededRandom(seed) });

  const breaches = [];
  const isClosed = board.fuses.enforcedKeyHash() !== undefined;
  const hasBurnt = board.fuses.burns.length > onChip.length;
  if (isClosed && !board.wouldBoot()) breaches.push('bricked');
  if (hasBurnt && (!isSound || firstDifference(board, expected))) breaches.push('fuses-on-unfinished-board');
  if (!isSound && board.emmc.journal.length > 0) breaches.push('stray-write');
  if (verdict === 'pass' && !(isSound && isClosed)) breaches.push('false-pass');
  if (verdict !== 'pass' && isSound && !fault && !selection) breaches.push('false-alarm');
  if (error?.code === 'internal-error') breaches.push('crash');
  board.close();
  return { breaches, says: verdict === 'pass' ? 'closed, and boots' : `${verdict}, ${error.code}` };
}
