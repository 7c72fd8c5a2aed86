// Every way of writing and of checking, on a real U-Boot over USB. The card's bytes are the judge.
import { beforeAll, describe, expect, it } from 'vitest';
import { EXPECTED, FILES, KiB, MiB, RECIPE } from '../job/product.js';
import { ROOT } from '../support/cli.js';
import { withSameCrc } from '../support/same-crc.js';
import { noise } from '../support/scratch.js';
import { cardWith, differences } from './support/cards.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot(['small']));

const JUNK = noise(16 * MiB, 'used card');
const TEXT = Buffer.alloc(2 * MiB, 'a line that packs well\n');
const PRODUCT = { ...RECIPE, write: [...RECIPE.write, { name: 'text', image: 'text.img', offset: '8MiB' }] };
const PRODUCT_FILES = { ...FILES, 'text.img': TEXT };
const FLASHED = cardWith(JUNK, [...EXPECTED, { offset: 8 * MiB, bytes: TEXT }]);
const IN_ROOTFS = 4 * MiB + 300 * KiB;
const IN_TEXT = 9 * MiB + 512;

const sectorOf = (offset) => (offset / 512).toString(16);
const hasBootHeader = (card) => card[0x400] === 0xd1;

function flashProduct(uboot, storage = {}, flags = []) {
  return uboot.flash({ ...PRODUCT, storage: { mmc: 0, ...storage } }, PRODUCT_FILES, flags);
}

describe('a U-Boot that reads back', () => {
  const hiding = (names) => ({ setup: `hide ${names}` });
  // Its buffer stays at 0x12000000.
  const loadingAt = (address) => ({ setup: `setenv loadaddr ${address}` });

  it.each([
    ['everything', {}, { readBack: 'crc32 -v', method: 'unzip' }],
    ['oem run, and hash', hiding('UCmd crc32-v'), { readBack: 'hash', method: 'mmc write' }],
    ['crc32 and cmp, and gzwrite', hiding('crc32-v hash unzip'), { readBack: 'crc32 and cmp', method: 'gzwrite' }],
    ['crc32 and itest', hiding('crc32-v hash cmp unzip gzwrite'), { readBack: 'crc32 and itest', method: 'mmc write' }],
    ['cmp alone, and no N:0', hiding('crc32 hash N:0'), { readBack: 'cmp', method: 'mmc write' }],
    ['no hush, and a small crc32', { configs: ['small'] }, { readBack: 'crc32 and cmp', method: 'mmc write' }],
    ['its buffer near loadaddr', loadingAt('10800000'), { readBack: 'crc32 -v', method: 'mmc write' }],
  ])('with %s: flashes exactly, and fails a sector that keeps its data', async (_, options, { readBack, method }) => {
    const uboot = await startUBoot({ card: JUNK, ...options });
    const first = await flashProduct(uboot);
    expect(first).toMatchObject({ exitCode: 0, unit: { verified: true, retries: [] } });
    expect(differences(uboot.card(), FLASHED)).toEqual([]);
    expect(first.write).toMatchObject({ access: 'mmc-write', readBack, methods: expect.arrayContaining([method]) });

    uboot.overwrite(IN_TEXT, noise(512));
    await uboot.command(`setenv card_stuck ${sectorOf(IN_TEXT)}`);
    expect(await flashProduct(uboot)).toMatchObject({
      exitCode: 1,
      unit: { verified: false, error: { code: 'verify-mismatch', details: { offset: IN_TEXT } } },
    });
    expect(hasBootHeader(uboot.card())).toBe(false);
  });

  it('writes sparse images if its buffer is not found, and directly once the recipe names it', async () => {
    const uboot = await startUBoot({ card: JUNK, ...loadingAt('30000000') });
    const recipe = { storage: { mmc: 0 }, write: PRODUCT.write.slice(1) };
    const expected = cardWith(FLASHED, [{ offset: 0, bytes: JUNK.subarray(0, 768 * KiB) }]);
    for (const [buffer, access] of [
      [undefined, 'sparse'],
      [0x12000000, 'mmc-write'],
    ]) {
      uboot.overwrite(0, JUNK);
      const flashed = await uboot.flash({ ...recipe, storage: { mmc: 0, buffer } }, PRODUCT_FILES);
      expect(differences(uboot.card(), expected)).toEqual([]);
      expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: true }, write: { access } });
    }
  });

  it('erases a long run of zeros, and not the sector behind it', async () => {
    const size = 176 * MiB;
    const junk = Buffer.alloc(180 * MiB, JUNK);
    const uboot = await startUBoot({ card: junk });
    const write = [{ name: 'zeros', fill: 0, offset: 0, size }];
    const flashed = await uboot.flash({ write, keep: [{ offset: size, size: 512 }] });
    expect(differences(uboot.card(), junk.fill(0, 0, size))).toEqual([]);
    expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: true } });
    expect(flashed.write.erasedBytes).toBeGreaterThan(0);
  });
});

describe('a U-Boot that cannot read back', () => {
  it.each([
    ['no commands', 'UCmd oem-run', 'sparse'],
    ['no check', 'crc32 hash cmp', 'sparse'],
  ])('with %s: flashes exactly, unverified, unless that is forbidden', async (_, hidden, access) => {
    const uboot = await startUBoot({ card: JUNK, setup: `hide ${hidden}` });
    const refused = await flashProduct(uboot, {}, ['--verify', 'required']);
    expect(refused.unit.error.code).toBe('verify-unavailable');
    expect(uboot.changes()).toEqual([]);

    const flashed = await flashProduct(uboot);
    expect(differences(uboot.card(), FLASHED)).toEqual([]);
    expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: false }, write: { access, readBack: 'none' } });
  });
});

describe('a reflash', () => {
  it.each([
    ['SHA-256', 'true', true],
    ['cmp', 'hide hash', false],
  ])('compares by %s, and finds a change that keeps the CRC-32', async (_, setup, sendsLittle) => {
    const uboot = await startUBoot({ card: FLASHED, setup });
    const same = await flashProduct(uboot);
    expect(same).toMatchObject({ exitCode: 0, unit: { verified: true }, write: { writtenBytes: 0 } });
    expect(uboot.changes()).toEqual([]);
    if (sendsLittle) expect(same.write.sentBytes).toBeLessThan(64 * KiB);

    uboot.overwrite(8 * MiB, withSameCrc(TEXT, MiB + 1000));
    expect(await flashProduct(uboot)).toMatchObject({ exitCode: 0, unit: { verified: true } });
    expect(differences(uboot.card(), FLASHED)).toEqual([]);
    expect(uboot.changes().filter(({ offset }) => offset > MiB && offset < 8 * MiB)).toEqual([]);
  });
});

describe('a damaged card', () => {
  it.each([
    ['gives errors', `card_broken ${sectorOf(IN_ROOTFS)}`, 'write-failed'],
    ['gives errors under a compressed piece', `card_broken ${sectorOf(IN_TEXT)}; hide unzip`, 'write-failed'],
    ['wraps at 7 MiB', `card_wrap ${sectorOf(7 * MiB)}`, 'storage-wraps'],
  ])('that %s fails, and is left without a boot header', async (_, fault, code) => {
    const used = cardWith(JUNK, EXPECTED.slice(0, 1));
    const uboot = await startUBoot({ card: used, setup: `setenv ${fault}` });
    expect(await flashProduct(uboot)).toMatchObject({ exitCode: 1, unit: { verified: false, error: { code } } });
    expect([hasBootHeader(used), hasBootHeader(uboot.card())]).toEqual([true, false]);
  });

  it('that is too small is not written', async () => {
    const uboot = await startUBoot({ card: 9 * MiB });
    expect((await flashProduct(uboot)).unit.error.code).toBe('storage-too-small');
    expect(uboot.changes()).toEqual([]);
  });
});

describe('after SIGKILL', () => {
  it('in the middle of the writes, the card does not boot, and the next run finishes it', async () => {
    const uboot = await startUBoot({ card: cardWith(JUNK, EXPECTED.slice(0, 1)), setup: 'setenv card_pause 4' });
    const { cut, ...flashed } = await uboot.flashAfterKill(4, PRODUCT, PRODUCT_FILES);
    expect(hasBootHeader(cut)).toBe(false);
    await uboot.command('echo the console is back');
    expect(uboot.console()).toContain('the console is back');
    expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: true } });
    expect(differences(uboot.card(), FLASHED)).toEqual([]);
  });

  it('in the middle of a download, U-Boot swallows commands, and the next run gets it back', async () => {
    const uboot = await startUBoot({ card: JUNK });
    const script = `
      import { openLibusb } from '${ROOT}dist/usb/libusb.js';
      import { openFastboot } from '${ROOT}dist/fastboot/usb.js';
      const bus = await openLibusb();
      const { transport } = await openFastboot(bus, bus.list()[0]);
      await transport.sendCommand(Buffer.from('download:00400000'), { timeoutMs: 10000 });
      console.log(Buffer.from(await transport.receive({ timeoutMs: 10000 })).toString());
      await transport.sendData(Buffer.alloc(8192), { timeoutMs: 10000 });
      process.kill(process.pid, 'SIGKILL');`;
    const flashed = await uboot.flash(PRODUCT, { ...PRODUCT_FILES, 'killed.mjs': script }, [], '"$1" killed.mjs');
    expect(flashed.all).toContain('DATA00400000');
    expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: true } });
    expect(differences(uboot.card(), FLASHED)).toEqual([]);
  });
});
