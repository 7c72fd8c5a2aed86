// The first of the campaign's flashes that the real U-Boot can stage, judged by its card and the log of its changes.
import { beforeAll, expect, it } from 'vitest';
import { FLAVOURS } from '../../src/emulator/uboot/features.js';
import { makeCase } from '../support/campaign-case.js';
import { noise } from '../support/scratch.js';
import { cardWith, differences } from './support/cards.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

const MiB = 2 ** 20;
const COUNT = 16;
const LARGEST_BYTES = 64 * MiB;

/** What `hide` takes away, for each feature that the case's U-Boot lacks. */
const HIDDEN = {
  ucmd: 'UCmd',
  oemRun: 'oem-run',
  crc32Verify: 'crc32-v',
  crc32: 'crc32',
  hash: 'hash',
  cmp: 'cmp cp md mw',
  unzip: 'unzip',
  gzwrite: 'gzwrite',
  mmc0: 'mmc0',
};

const sectors = (bytes) => Math.floor(bytes / 512).toString(16);
const failing = (variable) => (fault) => fault.offset !== undefined && `setenv ${variable} ${sectors(fault.offset)}`;
/** The card's nearest fault to each of the emulator's. It lasts, where the emulator's may pass. */
const FAULTS = {
  'drop-write': failing('card_stuck'),
  'stuck-bit': failing('card_stuck'),
  'write-error': failing('card_broken'),
  'read-error': failing('card_broken'),
  wrap: ({ bytes }) => `setenv card_wrap ${sectors(bytes)}`,
};

/** The commands that turn the real U-Boot into the case's board, if there are any. */
function setupFor({ board, endBytes, bootSector, stopAtChange }) {
  const [fault] = board.faults;
  const features = { ...FLAVOURS[board.uboot], ...board.features };
  const isThisBoard = features.dialect === 'mainline' && bootSector.area === 'user';
  const breakCard = fault ? FAULTS[fault.kind]?.(fault) : `setenv card_pause ${(stopAtChange ?? 0).toString(16)}`;
  if (!isThisBoard || !breakCard || features.wrongChecks || endBytes > LARGEST_BYTES) return undefined;
  const hidden = Object.entries(HIDDEN).flatMap(([feature, names]) => (features[feature] ? [] : names));
  return `hide ${hidden.join(' ')}; ${breakCard}`;
}

function firstCases() {
  const cases = [];
  for (let seed = 0; cases.length < COUNT; seed++) {
    const made = makeCase(seed, ['imx6q']);
    const setup = setupFor(made);
    // Most of the campaign's cases have a fault, so healthy cards get half of the places.
    const alike = cases.filter(([, , other]) => other.board.faults.length === made.board.faults.length);
    if (setup && alike.length < COUNT / 2) cases.push([seed, setup, made]);
  }
  return cases;
}

/** The changes that reach beyond the bytes that the case names. */
function strays(changes, expected) {
  const named = expected.toSorted((a, b) => a.offset - b.offset);
  const namedUpTo = (from) =>
    named.reduce((at, { offset, bytes }) => (offset <= at ? Math.max(at, offset + bytes.length) : at), from);
  return changes.filter(({ offset, length }) => namedUpTo(offset) < offset + length);
}

beforeAll(() => buildUBoot());

it.each(firstCases())('seed %i: %s', async (_, setup, made) => {
  const { recipe, files, expected, blind, stopAtChange } = made;
  const [fault] = made.board.faults;
  const used = cardWith(noise((Math.ceil(made.endBytes / MiB) + 2) * MiB, 'used card'), made.before);
  const wanted = cardWith(used, expected);
  const uboot = await startUBoot({ card: used, setup });
  const flags = made.only ? ['--only', made.only.join()] : [];
  const hasBootHeader = (card) => card[made.bootSector.offset] === 0xd1;

  const { exitCode, unit, cut } = await (stopAtChange
    ? uboot.flashAfterKill(stopAtChange, recipe, files, flags)
    : uboot.flash(recipe, files, flags));
  if (cut && hasBootHeader(cut)) expect(differences(cut, wanted)).toEqual([]);
  expect(strays(uboot.changes(), expected)).toEqual([]);
  if (!fault) expect(unit).toMatchObject({ verdict: 'pass', verified: !blind });
  if (blind) expect(unit.verified).toBe(false);

  if (exitCode !== 0) {
    expect(unit.verdict, JSON.stringify(unit.error)).toBe('fail');
    if (uboot.changes().length > 0 && fault.kind !== 'wrap') expect(hasBootHeader(uboot.card())).toBe(false);
  } else if (fault?.kind === 'wrap') {
    const shown = Buffer.alloc(used.length, uboot.card().subarray(0, fault.bytes));
    if (!blind) expect(differences(shown, cardWith(shown, expected))).toEqual([]);
  } else if (!(blind && made.corrupts)) {
    expect(differences(uboot.card(), wanted)).toEqual([]);
  }
});
