// What must be true of a board before its fuses are burnt, and what a plan says about them.
import { describe, expect, it, onTestFinished } from 'vitest';
import { drawPlan, planDocument } from '../../src/cli/views/plan.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { openRecords } from '../../src/records/store.js';
import { keyHashOf } from '../support/key-hash.js';
import { scratch } from '../support/scratch.js';
import { planOf, stageOf, workbench } from '../support/workbench.js';
import { BOOTLOADER, LOADER, MiB, productPlan, RECIPE } from './product.js';

const CONSENT = { allowFuses: true };
const CLOSE = { bank: 0, word: 6, value: 2 };
const SIGNED = sampleLoader('imx6q', { signed: 'storage' });
const burning = (...burn) => ({ fuses: { permanent: true, burn } });

const KEY_HASH = keyHashOf(SIGNED, 3, 8);
const WRONG_HASH = KEY_HASH.with(7, { ...KEY_HASH[7], value: 1 });

function burnByHand(board, words) {
  for (const { bank, word, value } of words) board.fuses.burn(bank, word, value);
  board.powerCycle('rom');
}

describe('closing a chip', () => {
  const STORED = { ...BOOTLOADER, image: 'stored.imx' };
  const planFor = (stored, words, write = [STORED]) =>
    productPlan({ write, ...(words && burning(...words)) }, { 'stored.imx': stored }, CONSENT);
  const patched = Buffer.from(SIGNED).fill(0x55, 5000, 5001);

  it.each([
    ['an unsigned loader and no key hash', LOADER, [CLOSE], /is not signed/],
    ['an unsigned loader', LOADER, [...KEY_HASH, { ...CLOSE, value: 0x1a }], /is not signed/],
    ['the hash of other keys', SIGNED, [...WRONG_HASH, CLOSE], /bank 3 word 7 is 0x00000001/],
    ['a loader that changed after signing', patched, [...KEY_HASH, CLOSE], /does not match its signature/],
    ['a loader signed for USB', sampleLoader('imx6q', { signed: 'usb' }), [...KEY_HASH, CLOSE], /does not match/],
  ])('is refused when planning, with %s', async (_, stored, words, message) => {
    await expect(planFor(stored, words)).rejects.toMatchObject({
      code: 'recipe-invalid',
      message: expect.stringMatching(message),
    });
  });

  it('is refused with no stored loader, or a signed one that an overlay replaces', async () => {
    const words = [...KEY_HASH, CLOSE];
    await expect(planFor(SIGNED, words, [])).rejects.toThrow(/stores no boot loader/);
    const overlay = { ...BOOTLOADER, name: 'other', overlay: true };
    await expect(planFor(SIGNED, words, [STORED, overlay])).rejects.toThrow(/is not signed/);
  });

  it.each([
    ['blank', []],
    ['of other keys', WRONG_HASH],
  ])('neither writes nor burns where the key hash on the chip is %s', async (_, burnt) => {
    const { board, flash } = workbench();
    burnByHand(board, burnt);
    expect((await flash(await planFor(SIGNED, [CLOSE]))).error.code).toBe('fuse-conflict');
    expect([board.emmc.journal, board.fuses.burns]).toEqual([[], burnt]);
  });

  it.each([
    ['is on the chip', KEY_HASH, [CLOSE]],
    ['follows the closing word in the recipe', [], [CLOSE, ...KEY_HASH]],
  ])('leaves a board that boots where the key hash %s', async (_, burnt, words) => {
    const { board, flash } = workbench();
    burnByHand(board, burnt);
    expect((await flash(await planFor(SIGNED, words))).verdict).toBe('pass');
    expect([board.fuses.burns, board.wouldBoot()]).toEqual([[...KEY_HASH, CLOSE], true]);
  });

  it.each([
    ['imx7d', 0x400],
    ['imx8mm', 0x8400],
    ['imx8mp', 0x8000],
  ])('knows the fuses of the %s', async (soc, offset) => {
    const signed = sampleLoader(soc, { signed: 'storage' });
    const words = [...keyHashOf(signed, 6, 4), { bank: 1, word: 3, value: 0x2000000 }];
    const recipe = { soc, loader: 'usb', storage: { mmc: 0 }, write: [{ ...STORED, offset }], ...burning(...words) };
    const plan = (stored) => planOf(recipe, { usb: sampleLoader(soc), 'stored.imx': stored }, CONSENT);
    await expect(plan(sampleLoader(soc))).rejects.toThrow(/is not signed/);
    const { board, flash } = workbench({ soc });
    expect((await flash(await plan(signed))).verdict).toBe('pass');
    expect([board.fuses.enforcedKeyHash()?.length, board.wouldBoot()]).toEqual([32, true]);
  });

  it.each([
    ['an unsigned loader', LOADER, KEY_HASH],
    ['a blank key hash', SIGNED, []],
    ['the hash of other keys', SIGNED, WRONG_HASH],
  ])('stops an emulated board from booting, with %s', async (_, stored, keyHash) => {
    const { board, flash } = workbench();
    const plan = await planFor(stored);
    await flash(plan);
    expect(board.wouldBoot()).toBe(true);
    burnByHand(board, [...keyHash, CLOSE]);
    expect(board.wouldBoot()).toBe(false);
    expect((await flash(plan)).error.code).toBe('hab-refused');
  });
});

const IDENTITY = {
  serial: { prefix: 'T-', first: 1, count: 9, digits: 3 },
  mac: { first: '02:00:00:00:00:01', count: 9 },
};

describe('a selection that burns fuses', () => {
  const environment = { from: 'env.txt', set: { 'serial#': '${unit.serial}' } };
  const recipe = {
    identity: IDENTITY,
    partitions: { table: 'gpt', entries: [{ name: 'data', start: '8M', size: '1M' }] },
    write: RECIPE.write.with(1, { name: 'environment', environment, offset: '768K', size: '8K' }),
    ...burning({ bank: 4, word: 6, value: 7 }),
  };
  async function bench() {
    const records = await openRecords(`${scratch()}/records.sqlite`, { spoolDir: scratch() });
    const { board, flash } = workbench();
    const run = async (selection) => {
      board.powerCycle('rom');
      return flash(await productPlan(recipe, { 'env.txt': 'a=b\n' }, { ...CONSENT, ...selection }), { records });
    };
    onTestFinished(() => records.close());
    return { board, run };
  }
  const SELECTIONS = [
    { skip: ['write', 'verify'] },
    { only: ['fuses'] },
    { only: ['verify', 'fuses'] },
    { only: ['rootfs', 'fuses'] },
    { skip: ['bootloader'] },
  ];

  it.each(SELECTIONS)('burns nothing on a blank board, and burns a flashed one: %j', async (selection) => {
    const { board, run } = await bench();
    expect([(await run(selection)).error.code, board.fuses.burns]).toEqual(['verify-mismatch', []]);
    const { serial } = await run({ skip: ['fuses'] });
    const result = await run(selection);
    expect([result.verdict, result.serial, stageOf(result, 'fuses').burntWords]).toEqual(['pass', serial, 1]);
  });

  it('burns nothing where one sector of a write has changed since', async () => {
    const { board, run } = await bench();
    await run({ skip: ['fuses'] });
    board.emmc.write('user', 4 * MiB + 512, Buffer.alloc(512, 1));
    expect((await run({ only: ['fuses'] })).error.message).toMatch(/^no fuse was burnt, since "rootfs"/);
    expect(board.fuses.burns).toEqual([]);
  });
});

describe('a plan', () => {
  const sections = {
    identity: IDENTITY,
    ...burning({ mac: '${unit.mac}' }, { ...CLOSE, value: 0x100002 }, ...KEY_HASH),
  };
  const documentOf = async (options) =>
    planDocument(await productPlan(sections, { 'u-boot.imx': SIGNED }, { ...CONSENT, ...options }));

  it('lists every word in the order of burning, with what its bits mean', async () => {
    const document = await documentOf();
    expect(document.fuses).toMatchObject([
      ...KEY_HASH.map((word) => ({ ...word, meanings: [expect.stringContaining('key hash')] })),
      { bank: 4, word: 2, value: null, unitValues: ['mac'], meanings: ['MAC address 1'] },
      { bank: 4, word: 3, value: null },
      {
        value: 0x100002,
        meanings: [/^closes/, /^boot configuration/, /JTAG off/].map((text) => expect.stringMatching(text)),
      },
    ]);
    expect(drawPlan(document)).toMatch(/bank 0 word 6 +0x00100002 +closes the chip/);
  });

  it('lists none where they are skipped', async () => {
    expect((await documentOf({ skip: ['fuses'] })).fuses).toEqual([]);
  });
});

it('needs consent for a permanent boot command, and warns of it', async () => {
  const boot = { via: 'command', command: 'if fiohab_close; then reset; fi' };
  const plan = (options) => productPlan({ shell: { serial: '/dev/null' }, boot }, {}, options);
  await expect(plan()).rejects.toMatchObject({ code: 'consent-needed' });
  expect((await plan(CONSENT)).warnings).toEqual([expect.stringContaining('fiohab_close')]);
  expect((await plan({ skip: ['boot'] })).warnings).toEqual([]);
});
