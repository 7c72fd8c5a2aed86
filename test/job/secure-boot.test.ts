// `secureBoot`, and the masks that let it share a word with other fuses.
import { describe, expect, it } from 'vitest';
import { drawPlan, planDocument } from '../../src/cli/views/plan.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { fuseFileOf, keyHashOf } from '../support/key-hash.js';
import { noise } from '../support/scratch.js';
import { planOf, stageOf, workbench } from '../support/workbench.js';
import { BOOTLOADER, LOADER, productPlan } from './product.js';

const CONSENT = { allowFuses: true };
const SIGNED = sampleLoader('imx6q', { signed: 'storage' });
const KEY_HASH = keyHashOf(SIGNED, 3, 8);
const SECURE = { srk: 'fuse.bin', close: true, permanent: true };
const burning = (...burn) => ({ fuses: { permanent: true, burn } });

function securePlan(sections = {}, files = {}, options = CONSENT) {
  const recipe = { write: [{ ...BOOTLOADER, image: 'stored.imx' }], secureBoot: SECURE, ...sections };
  return productPlan(recipe, { 'stored.imx': SIGNED, 'fuse.bin': fuseFileOf(SIGNED), ...files }, options);
}

function benchWith(word6, options) {
  const bench = workbench(options);
  bench.board.fuses.burn(0, 6, word6);
  bench.board.powerCycle('rom');
  bench.board.fuses.burns.length = 0;
  return bench;
}

describe('a mask', () => {
  const planFor = (...burn) => productPlan({ write: [BOOTLOADER], ...burning(...burn) }, {}, CONSENT);
  const JTAG = { bank: 0, word: 6, value: 0x40_0000, mask: 0xc0_0000 };

  it('burns its bits once, beside those that are there', async () => {
    const { board, flash } = benchWith(0x8000_0010);
    const plan = await planFor(JTAG);
    expect(stageOf(await flash(plan), 'fuses')).toMatchObject({ status: 'pass', burntWords: 1 });
    board.powerCycle('rom');
    expect(stageOf(await flash(plan), 'fuses')).toMatchObject({ status: 'pass', burntWords: 0 });
    expect([board.fuses.sense(0, 6), board.fuses.burns]).toEqual([
      0x8040_0010,
      [{ bank: 0, word: 6, value: 0x40_0000 }],
    ]);
    expect(drawPlan(planDocument(plan))).toContain('0x00400000 in mask 0x00c00000');
  });

  it.each([0x80_0000, 0xc0_0010])('neither writes nor burns where its bits are %i', async (word) => {
    const { board, flash } = benchWith(word);
    expect((await flash(await planFor(JTAG))).error.code).toBe('fuse-conflict');
    expect([board.emmc.journal, board.fuses.burns]).toEqual([[], []]);
  });

  it.each([
    [/outside its mask/, [{ ...JTAG, value: 1 }]],
    [/given twice/, [JTAG, { ...JTAG, value: 0, mask: 0x80_0000 }]],
    [/key hash, which is burnt whole/, [{ bank: 3, word: 0, value: 1, mask: 1 }]],
    [/closes the chip, but .* is not signed/, [{ bank: 0, word: 6, value: 2, mask: 2 }]],
  ])('is refused: %s', async (message, burn) => {
    await expect(planFor(...burn)).rejects.toThrow(message);
  });
});

describe('secureBoot', () => {
  it('burns the key hash, the other words, the closing bit and the locks, in that order', async () => {
    const [lock, other] = [
      { bank: 0, word: 0, value: 0x4000 },
      { bank: 4, word: 6, value: 7 },
    ];
    const plan = await securePlan(burning({ ...lock, mask: 0x4000 }, { bank: 0, word: 6, value: 8, mask: 8 }, other));
    const { board, flash } = benchWith(0x10);
    expect([(await flash(plan)).verdict, plan.warnings, board.wouldBoot()]).toEqual(['pass', [], true]);
    expect(board.fuses.burns).toEqual([...KEY_HASH, other, { bank: 0, word: 6, value: 0xa }, lock]);
  });

  it('leaves the chip open without "close", for a later run to close', async () => {
    const { board, flash } = benchWith(0x10);
    await flash(await securePlan({ secureBoot: { ...SECURE, close: undefined } }));
    expect(board.fuses.burns).toEqual(KEY_HASH);
    board.powerCycle('rom');
    await flash(await securePlan());
    expect([board.fuses.burns.slice(8), board.wouldBoot()]).toEqual([[{ bank: 0, word: 6, value: 2 }], true]);
  });

  it('does not close a chip whose key hash does not read back', async () => {
    const { board, flash } = workbench();
    const burn = board.fuses.burn.bind(board.fuses);
    board.fuses.burn = (bank, word, value) => burn(bank, word, bank === 3 && word === 7 ? value >>> 1 : value);
    expect((await flash(await securePlan())).error.code).toBe('fuse-failed');
    expect(board.fuses.enforcedKeyHash()).toBeUndefined();
  });

  it.each([
    ['imx7d', 0x400],
    ['imx8mp', 0x8000],
  ])('closes the %s', async (soc, offset) => {
    const signed = sampleLoader(soc, { signed: 'storage' });
    const write = [{ name: 'bootloader', image: 'signed', offset }];
    const files = { usb: sampleLoader(soc), signed, 'fuse.bin': fuseFileOf(signed) };
    const { board, flash } = workbench({ soc });
    await flash(await planOf({ soc, loader: 'usb', storage: { mmc: 0 }, write, secureBoot: SECURE }, files, CONSENT));
    expect([board.fuses.enforcedKeyHash(), board.wouldBoot()]).toEqual([fuseFileOf(signed), true]);
  });

  it.each([
    [/key table needs/, {}, { 'fuse.bin': noise(32) }],
    [/is not signed/, {}, { 'stored.imx': LOADER }],
    [
      /burns the key hash, but .* key table needs/,
      { secureBoot: { ...SECURE, close: false } },
      { 'fuse.bin': noise(32) },
    ],
    [/not a HABv4 fuse file: it has 64 bytes/, {}, { 'fuse.bin': noise(64) }],
    [/cannot secure the i.MX93/, { soc: 'imx93' }, {}],
    [/needs "soc"/, { soc: undefined }, {}],
    [/must be true/, { secureBoot: { ...SECURE, permanent: false } }, {}],
  ])('is refused when planning: %s', async (message, sections, files) => {
    await expect(securePlan(sections, files)).rejects.toThrow(message);
  });

  it('needs the consent of the command line', async () => {
    await expect(securePlan({}, {}, {})).rejects.toMatchObject({ code: 'consent-needed' });
  });
});
