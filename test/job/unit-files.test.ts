// Images that differ by unit, and files in FAT partitions. test/system/sandbox-files.test.ts has fsck.fat judge those.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { drawPlan, planDocument } from '../../src/cli/views/plan.js';
import { buildMbr } from '../../src/image/tables/mbr.js';
import { openRecords } from '../../src/records/store.js';
import { withSectors } from '../image/samples.js';
import { blankFat, fileOn } from '../support/fat.js';
import { noise, scratch } from '../support/scratch.js';
import { firstDifference, padded, stageOf, workbench } from '../support/workbench.js';
import { BOOTLOADER, KiB, LOADER, MiB, productPlan } from './product.js';

const [BOOT, FACTORY] = [256 * KiB, 512 * KiB];
const SERIAL = `\${unit.serial}`;
const CAL = noise(3000, 'calibration');
const CERT = Buffer.from(noise(900, 'certificate').toString('base64'));

function diskWith(filesystem) {
  const disk = Buffer.alloc(FACTORY + 64 * KiB);
  disk.set(LOADER, 0x400);
  disk.set(filesystem, BOOT);
  const partitions = [
    { name: 'boot', startBytes: BOOT, sizeBytes: 256 * KiB, type: 0x01 },
    { name: 'factory', startBytes: FACTORY, sizeBytes: 64 * KiB },
  ];
  return withSectors(disk, buildMbr({ partitions }));
}

const DISK = { name: 'disk', image: 'disk.img', offset: 0 };
const CALIBRATION = { name: 'calibration', image: `cal/${SERIAL}.bin`, partition: '2', overlay: true };
const CERTIFICATE = {
  name: 'certificate',
  image: `${SERIAL}.pem`,
  partition: '1',
  path: '/certs/Device Certificate.pem',
};
const FILES = { 'disk.img': diskWith(blankFat(256 * KiB)), 'cal/A1.bin': CAL, 'A1.pem': CERT };
const identity = { serial: { prefix: 'A', first: 1, count: 9, digits: 1 } };

function plan({ files, write = [DISK, CALIBRATION, CERTIFICATE], sections, ...options } = {}) {
  return productPlan({ identity, write, ...sections }, { ...FILES, ...files }, options);
}

async function line(boardOptions) {
  const records = await openRecords(`${scratch()}/records.sqlite`, { spoolDir: scratch() });
  onTestFinished(() => records.close());
  const { board, run } = workbench({ straps: 'serial', ...boardOptions });
  const again = async (planned, options) => {
    board.powerCycle();
    board.emmc.journal.length = 0;
    return run(await planned, { records, ...options });
  };
  return { board, run: again, flash: async (planned, options) => (await again(planned, options)).result };
}

const PASS = { verdict: 'pass', verified: true };
const certificateOn = (board) => fileOn(board, BOOT, CERTIFICATE.path);
const hasBootHeader = (board) => board.emmc.read('user', 0x400, 1)[0] === 0xd1;

describe("a unit's own files", () => {
  it.each(['mainline', 'nxp'])('are written before the boot header, and recorded by hash alone: %s', async (uboot) => {
    const { board, run } = await line({ uboot });
    const atOffset = { name: 'key', image: `${SERIAL}.pem`, area: 'boot1', offset: '4KiB' };
    const planned = await plan({ write: [DISK, CALIBRATION, CERTIFICATE, atOffset] });
    const { result, record } = await run(planned);
    expect(result).toMatchObject(PASS);
    expect(certificateOn(board)).toEqual(CERT);
    const expected = [
      { offset: FACTORY, bytes: padded(CAL) },
      { area: 'boot1', offset: 4 * KiB, bytes: padded(CERT) },
    ];
    expect(firstDifference(board, expected)).toBeUndefined();
    expect(board.emmc.journal.at(-1)).toMatchObject({ offset: 0x400, bytes: 512 });
    expect(record.imageHashes.certificate).toBe(createHash('sha256').update(CERT).digest('hex'));
    expect(JSON.stringify([result, record])).not.toContain(String(CERT).slice(0, 12));
  });

  it.each([
    ['file-missing', `none/${SERIAL}.bin`, CAL],
    ['image-empty', CALIBRATION.image, ''],
    ['image-too-large', CALIBRATION.image, noise(65 * KiB)],
    ['image-unsupported', CALIBRATION.image, gzipSync(CAL)],
    ['image-wrong-file', CALIBRATION.image, '404 Not Found'],
  ])('stop the unit before any write: %s', async (code, image, content) => {
    const { board, flash } = await line();
    const result = await flash(plan({ write: [DISK, { ...CALIBRATION, image }], files: { 'cal/A1.bin': content } }));
    expect(result).toMatchObject({ verdict: 'error', error: { code } });
    expect(board.emmc.journal).toEqual([]);
  });

  it('are not looked for in another folder', async () => {
    const { board, flash } = await line();
    const write = [DISK, { ...CALIBRATION, image: `cal/${SERIAL}.pem` }];
    const result = await flash(plan({ write, sections: { identity: { serial: { scan: true } } } }), {
      scannedSerial: 'x/../../A1',
    });
    expect(result.error.code).toBe('unit-value-unsafe');
    expect(board.emmc.journal).toEqual([]);
  });

  it('may be the boot loader, whose header still comes last', async () => {
    const { board, flash } = await line();
    const write = [{ ...BOOTLOADER, image: `${SERIAL}.imx` }];
    expect(await flash(plan({ write, files: { 'A1.imx': LOADER } }))).toMatchObject(PASS);
    expect(board.emmc.journal.at(-1)).toMatchObject({ offset: 0x400, bytes: 512 });
  });

  it('fail the unit where they read back wrong, which is told no closer than a sector', async () => {
    const { board, flash } = await line({ faults: [{ kind: 'stuck-bit', offset: FACTORY + 700 }] });
    const { error } = await flash(plan());
    expect(error).toMatchObject({ code: 'verify-mismatch', details: { write: 'calibration', offset: FACTORY + 512 } });
    expect(hasBootHeader(board)).toBe(false);
  });

  it('are left alone by a reflash, renewed alone, and stepped over by a comparison', async () => {
    const { board, flash } = await line();
    await flash(plan());
    expect(stageOf(await flash(plan()), 'write').writtenBytes).toBe(0);

    const renewed = Buffer.from(CERT).reverse();
    expect(await flash(plan({ only: ['certificate'], files: { 'A1.pem': renewed } }))).toMatchObject(PASS);
    expect(certificateOn(board)).toEqual(renewed);
    expect(board.emmc.journal).toHaveLength(1);

    const comparison = await plan({ only: ['verify'], skip: ['certificate', 'calibration'] });
    expect(await flash(comparison)).toMatchObject(PASS);
    board.emmc.write('user', BOOT + 600, Buffer.of(1));
    expect((await flash(comparison)).error).toMatchObject({ code: 'verify-mismatch', details: { offset: BOOT + 600 } });
  });

  it('are looked at on a board that has passed, when the files are gone', async () => {
    const { board, run } = await line();
    const planned = await plan();
    const { record } = await run(planned);
    fs.rmSync(`${planned.recipe.dir}/A1.pem`);
    const look = async () => {
      const sightings = [];
      await run(planned, { admit: async (_, lookAt) => sightings.push(await lookAt(record)) === 0 });
      return sightings[0];
    };
    expect(await look()).toEqual({ kind: 'unchanged' });
    board.emmc.write('user', board.emmc.read('user', 0, MiB).indexOf(CERT) + 1000, Buffer.of(0));
    expect(await look()).toEqual({ kind: 'changed', what: '"certificate"' });
  });
});

describe('a file in FAT', () => {
  const NOTE = { name: 'note', image: 'note.gz', partition: '1', path: '/README.TXT' };
  const files = { 'note.gz': gzipSync(CAL) };

  it("joins the board's own files as it is, and after a cut at any write they are whole", async () => {
    const { board, flash } = await line();
    await flash(plan());
    const before = board.emmc.read('user', BOOT, 256 * KiB);
    const adding = await plan({ write: [{ ...NOTE, path: '/a/b/note.gz' }], files });
    expect(await flash(adding)).toMatchObject(PASS);
    const after = board.emmc.read('user', BOOT, 256 * KiB);
    const writes = [...board.emmc.journal];
    for (let count = 0; count <= writes.length; count++) {
      board.emmc.write('user', BOOT, before);
      for (const { offset, bytes } of writes.slice(0, count))
        board.emmc.write('user', offset, after.subarray(offset - BOOT, offset - BOOT + bytes));
      expect(await flash(adding)).toMatchObject(PASS);
      expect([certificateOn(board), fileOn(board, BOOT, '/a/b/note.gz')]).toEqual([CERT, files['note.gz']]);
    }
  });

  it.each([
    ['filesystem-unusable', {}, {}],
    ['partition-unknown', {}, { partition: '3' }],
    ['uboot-unsuitable', { features: { setexpr: false } }, {}],
  ])('is refused by a board, before any write: %s', async (code, options, change) => {
    const { board, flash } = await line(options);
    board.emmc.write('user', 0, diskWith(noise(KiB)));
    expect((await flash(plan({ write: [{ ...NOTE, ...change }], files }))).error.code).toBe(code);
    expect(board.emmc.journal).toEqual([]);
  });

  it.each([
    [/holds no FAT filesystem/, [{ ...NOTE, partition: '2' }]],
    [/no partition "3"/, [{ ...NOTE, partition: '3' }]],
    [/too full/, [{ ...CERTIFICATE, size: '256KiB' }]],
    [/is a file in/, [NOTE, { ...CERTIFICATE, path: '/readme.txt/a' }]],
    [/is a folder in/, [CERTIFICATE, { ...NOTE, path: '/CERTS' }]],
    [/written twice/, [NOTE, { ...CERTIFICATE, path: '/readme.txt' }]],
    [/path from the root/, [{ ...NOTE, path: '/../a' }]],
    [/cannot go with "path"/, [{ ...NOTE, offset: 0 }]],
    [/differs by unit/, [{ ...CERTIFICATE, sha256: 'a'.repeat(64) }]],
    [/"keep" protects/, [NOTE], { keep: [{ offset: BOOT + 64 * KiB, size: 512 }] }],
  ])('is refused by the plan: %s', async (message, write, sections) => {
    await expect(plan({ write: [DISK, ...write], files, sections })).rejects.toThrow(message);
  });

  it('is drawn in the plan, which warns of a run that loses it', async () => {
    expect(drawPlan(planDocument(await plan()))).toContain(`certificate  1:${CERTIFICATE.path}  ${SERIAL}.pem`);
    expect((await plan({ only: ['disk'] })).warnings).toContainEqual(expect.stringContaining('will lack /certs/'));
  });
});
