// Build folders as Buildroot and Yocto leave them, through init and plan to an emulated board's eMMC.
import fs from 'node:fs';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { KiB, MiB } from '../../src/core/bytes.js';
import { boardOptionsFor } from '../../src/emulation/boards.js';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { planRecipe } from '../../src/job/planner.js';
import { quoted } from '../../src/recipe/init/draft.js';
import { importBuild } from '../../src/recipe/init/import-build.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { substitute } from '../../src/recipe/variables.js';
import { bmapText, mutationsOf, outcome, sparseFile } from '../image/samples.js';
import { diskImage, extImage, fatImage, mxsDiskImage, zstdFile } from '../images/made-up.js';
import { flashline } from '../support/cli.js';
import { closeWithScratch, noise, scratch } from '../support/scratch.js';
import { firstDifference, padded, workbench } from '../support/workbench.js';

const rootfs = extImage();
const plainDisk = diskImage();
const withText = (loader, ...strings) => Buffer.concat([loader, Buffer.from(`\0${strings.join('\0')}\0\0`)]);

/** Imports `from`, a folder below `dir`, for a recipe in `dir`. */
async function init(dir, from = '.', options = {}) {
  const cacheDir = path.join(dir, '.cache');
  const recipe = await importBuild(path.join(dir, from), {
    recipeDir: dir,
    schema: 'schema.json',
    cacheDir,
    ...options,
  });
  return { ...recipe, data: parse(recipe.text), checks: recipe.checks.join('\n'), dir, cacheDir };
}

/** Flashes what `init` wrote, and expects these bytes on a board that then starts its stored boot loader. */
async function expectFlashed({ text, dir, cacheDir }, expected) {
  fs.writeFileSync(path.join(dir, 'recipe.yaml'), text);
  const plan = await planRecipe(await loadRecipe(path.join(dir, 'recipe.yaml')), { cacheDir });
  closeWithScratch(plan);
  const { board, flash } = workbench(boardOptionsFor(plan));
  const result = await flash(plan);
  expect(result.error).toBeUndefined();
  expect(result).toMatchObject({ verdict: 'pass', verified: true, warnings: [] });
  expect(
    firstDifference(
      board,
      expected.map((each) => ({ ...each, bytes: padded(each.bytes) })),
    ),
  ).toBeUndefined();
}

function link(dir, links) {
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, path.join(dir, name));
}

function age(file, hours) {
  const time = new Date(Date.now() - hours * 3_600_000);
  fs.utimesSync(file, time, time);
}

describe('a Buildroot folder', () => {
  it('gives its sdcard.img, whatever the folder and the files are called', async () => {
    const loader = sampleLoader('imx6ull');
    const disk = diskImage({ loader });
    const images = `é $${'{'}X} #1: "a"/output/images`;
    const dir = scratch({
      [`${images}/first`]: loader,
      [`${images}/second, too`]: disk,
      [`${images}/rootfs.ext2`]: rootfs,
      [`${images}/rootfs.tar`]: Buffer.concat([Buffer.alloc(257), Buffer.from('ustar\0')]),
      [`${images}/imx6ull-14x14-evk.dtb`]: 'tree',
      [`${images}/zImage`]: noise(KiB),
    });
    const recipe = await init(dir, path.dirname(images));
    expect(recipe.data).toMatchObject({ soc: 'imx6ull', write: [{ name: 'disk', offset: 0 }] });
    expect(recipe.checks).toMatch(/first may not start fastboot by itself.*\n.*storage\.mmc/);
    await expectFlashed(recipe, [{ offset: 0, bytes: disk }]);
  });

  it('lays out an SPL, its U-Boot and two filesystems', async () => {
    const { SPL, 'u-boot.img': uboot } = sampleLoaderFiles('imx6q', { form: 'spl-legacy' });
    const kernel = sampleLoaderFiles('imx6q', { form: 'spl-legacy', seed: 1 })['u-boot.img'];
    const dir = scratch({
      SPL,
      'u-boot-dtb.img': uboot,
      uImage: kernel,
      'boot.vfat': fatImage(),
      'rootfs.ext2.gz': gzipSync(extImage(1, MiB + KiB)),
      'data.ext4': extImage(5),
    });
    const recipe = await init(dir);
    expect(recipe.data.loader).toEqual(['SPL', 'u-boot-dtb.img']);
    expect(recipe.data.soc).toBeUndefined();
    expect(recipe.checks).toContain('Several chips fit: imx6q, imx6dl.');
    expect(recipe.data.partitions.entries).toMatchObject([{ type: 'fat16', size: '1MiB' }, { size: '2MiB' }]);
    await expectFlashed(recipe, [
      { offset: 0x400, bytes: SPL },
      { offset: 69 * KiB, bytes: uboot },
      { offset: 8 * MiB, bytes: fatImage() },
      { offset: 9 * MiB, bytes: extImage(1, MiB + KiB) },
    ]);
  });

  it('runs the U-Boot that starts fastboot, and stores the other', async () => {
    const stored = withText(sampleLoader('imx6dl', { seed: 1 }), 'bootcmd=bootz', 'fsl,imx6q-uart', 'fsl,imx6dl');
    const dir = scratch({
      'a.imx': withText(sampleLoader('imx6dl'), 'bootcmd=fastboot usb 0'),
      'u-boot.imx': stored,
      'rootfs.ext4': rootfs,
    });
    const recipe = await init(dir);
    expect(recipe.data).toMatchObject({ soc: 'imx6dl', loader: 'a.imx' });
    expect(recipe.checks).not.toContain('fastboot by itself');
    await expectFlashed(recipe, [
      { offset: 0x400, bytes: stored },
      { offset: 8 * MiB, bytes: rootfs },
    ]);
  });

  it("puts an i.MX28's u-boot.sd in its partition, and loads the .sb", async () => {
    const stored = sampleLoader('imx28', { form: 'sd' });
    const dir = scratch({
      'u-boot.sb': sampleLoader('imx28'),
      'u-boot.sd': stored,
      'rootfs.ext4': rootfs,
      'imx28-evk.dtb': 'tree',
    });
    const recipe = await init(dir);
    expect(recipe.data).toMatchObject({ soc: 'imx28', loader: 'u-boot.sb' });
    await expectFlashed(recipe, [
      { offset: MiB, bytes: stored },
      { offset: 8 * MiB, bytes: rootfs },
    ]);
  });

  it('keeps the padding of a barebox image off the partition table', async () => {
    const barebox = sampleLoader('imx6q', { form: 'barebox' });
    const recipe = await init(scratch({ 'barebox.img': barebox, 'rootfs.ext4': rootfs }));
    await expectFlashed(recipe, [{ area: 'boot0', offset: 0, bytes: barebox }]);
  });

  it('loads an Allwinner board with sunxi-fel', async () => {
    const { data } = await init(scratch({ ...sampleLoaderFiles('sun5i-r8'), 'rootfs.ext4': rootfs }));
    expect(data.loader.command).toEqual([
      'sunxi-fel',
      '--dev',
      '{bus}:{address}',
      'uboot',
      'u-boot-sunxi-with-spl.bin',
    ]);
    expect(data.write[0]).toMatchObject({ name: 'bootloader', offset: 0x2000 });
  });
});

describe('a Yocto folder', () => {
  it('gives the latest image by its links, in its quickest form, with its bmap', async () => {
    const machine = 'tmp/deploy/images/imx8mpevk';
    const loader = withText(sampleLoader('imx8mp'), 'bootcmd_mfg=fastboot 0', 'emmc_dev=2', 'bootcmd=booti');
    const [image, dated] = ['core-image-imx8mpevk.rootfs', 'core-image-imx8mpevk.rootfs-20240102030405'];
    const other = gzipSync(diskImage({ seed: 9 }));
    const files = {
      'imx-boot-imx8mpevk-sd.bin-flash_evk': loader,
      'imx-boot-fspi': sampleLoader('imx8mp', { seed: 1 }),
      [`${dated}.wic.zst`]: zstdFile(plainDisk),
      [`${dated}.wic.gz`]: gzipSync(plainDisk),
      [`${dated}.wic.bmap`]: bmapText(plainDisk, [
        [0, 0],
        [512, 527],
      ]),
      'unpacked-by-hand.wic': diskImage({ seed: 8 }),
      'older-image-20230101000000.wic.gz': other,
      'mfgtool-initramfs-20250101000000.wic.gz': other,
    };
    const dir = scratch(
      Object.fromEntries(Object.entries(files).map(([name, bytes]) => [`${machine}/${name}`, bytes])),
    );
    link(path.join(dir, machine), {
      'imx-boot': 'imx-boot-imx8mpevk-sd.bin-flash_evk',
      'older-image.wic.gz': 'older-image-20230101000000.wic.gz',
      'mfgtool-initramfs.wic.gz': 'mfgtool-initramfs-20250101000000.wic.gz',
      'dangling.wic': 'nowhere',
      ...Object.fromEntries(['zst', 'gz', 'bmap'].map((end) => [`${image}.wic.${end}`, `${dated}.wic.${end}`])),
    });
    age(path.join(dir, machine, 'older-image.wic.gz'), 24);
    const recipe = await init(dir, 'tmp/deploy');
    expect(recipe.data).toMatchObject({
      name: 'imx8mpevk',
      soc: 'imx8mp',
      loader: `${machine}/imx-boot`,
      storage: { mmc: 2, partconf: { boot: 'boot0' } },
      write: [{ area: 'boot0' }, { image: `${machine}/${image}.wic.zst`, bmap: `${machine}/${image}.wic.bmap` }],
    });
    expect(recipe.checks).toContain('was chosen over older-image.wic.gz, unpacked-by-hand.wic, mfgtool');
    expect(recipe.checks).toContain('passed over: imx-boot-fspi');
    await expectFlashed(recipe, [
      { area: 'boot0', offset: 0, bytes: loader },
      { offset: 2 * MiB, bytes: plainDisk.subarray(2 * MiB) },
    ]);
  });

  it('passes over a form that an earlier build left', async () => {
    const dir = scratch({ 'a.wic': plainDisk, 'a.wic.gz': gzipSync(plainDisk) });
    age(path.join(dir, 'a.wic'), 2);
    expect((await init(dir)).data.write[0].image).toBe('a.wic.gz');
  });

  it('sees into a sparse image, and says that it has no loader', async () => {
    const { data, checks } = await init(scratch({ card: sparseFile([{ raw: mxsDiskImage() }]) }));
    expect(data).toMatchObject({ write: [{ name: 'disk', image: 'card' }] });
    expect(checks).toMatch(/Nothing tells the chip.*\nNo loader was found/);
  });

  it.each([
    ['imx6qsabresd', 'imx6q'],
    ['imx6qdlsabresd', undefined],
    ['imx6sabresd', undefined],
    ['acme-imx6dl', 'imx6dl'],
    ['imx8mpevk', undefined],
  ])('takes the machine %s for the chip %s, if its loader is for an i.MX6Q or DL', async (machine, soc) => {
    const { data } = await init(scratch({ [`${machine}/u-boot.imx`]: sampleLoader('imx6q') }), machine);
    expect(data.soc).toBe(soc);
  });
});

describe('refusals', () => {
  it.each([
    [{ 'notes.txt': 'text' }, '.', 'init-nothing-found', 'no disk image'],
    [{ 'a.wic': 'version https://git-lfs.github.com/spec/v1' }, '.', 'init-nothing-found', 'Git LFS pointer'],
    [{ 'rootfs.ubi': 'UBI#' }, '.', 'init-nothing-found', 'is for NAND'],
    [{ 'images/a/x': 'x', 'images/b/x': 'x' }, '.', 'init-folder', 'several machines: a, b'],
    [{ 'u-boot-sunxi-with-spl.bin': '....eGON.BT0\0allwinner,sun7i-a20\0' }, '.', 'init-nothing-found', 'sun7i-a20'],
    [{ file: 'x' }, 'file', 'init-folder', 'not a folder'],
    [{}, 'missing', 'file-missing', 'does not exist'],
  ])('%j', async (files, from, code, words) => {
    await expect(init(scratch(files), from)).rejects.toMatchObject({ code, message: expect.stringContaining(words) });
  });

  it('refuses a named loader that is none, or is for another chip', async () => {
    const dir = scratch({ 'out/u-boot.imx': sampleLoader('imx6q'), 'other.imx': sampleLoader('imx7d'), text: 'text' });
    const withLoader = (name) => init(dir, 'out', { loader: [path.join(dir, name)] });
    await expect(withLoader('text')).rejects.toMatchObject({ code: 'loader-invalid' });
    await expect(withLoader('other.imx')).rejects.toMatchObject({ code: 'loader-wrong-chip' });
  });

  it('gives a recipe or its own error for damaged files', async () => {
    const samples = [sampleLoader('imx6q'), gzipSync(plainDisk.subarray(0, 4 * KiB)), fatImage()];
    const property = fc.asyncProperty(
      fc.tuple(...samples.map((sample) => mutationsOf(sample, 600))),
      async ([a, b, c]) => {
        await outcome(() => init(scratch({ a, b, c })));
      },
    );
    await fc.assert(property, { numRuns: 25 });
  });
});

it('quotes any text so that a recipe reads it back', () => {
  const pieces = [
    '$',
    '{',
    '}',
    '"',
    "'",
    '\\',
    ' ',
    '#',
    ':',
    ',',
    '[',
    '-',
    '.',
    'é',
    '\u2028',
    '\u202e',
    '1',
    'e',
    'null',
    '0x',
    '/',
  ];
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...pieces), minLength: 1 }), (text) => {
      const { block, flow } = parse(`block: ${quoted(text)}\nflow: [${quoted(text)}]`);
      expect([block, ...flow].map((value) => substitute(value, {}, 'here', false))).toEqual([text, text]);
    }),
    { numRuns: 300 },
  );
});

it('prints, writes and replaces a recipe only as it is told', async () => {
  const cwd = scratch({
    'out/images/sdcard.img': diskImage({ loader: sampleLoader('imx7d') }),
    'fast boot.imx': sampleLoader('imx7d'),
    'line/r.yaml': 'mine',
  });
  const run = (...args) => flashline(['init', 'out', '--loader', 'fast boot.imx', ...args], { cwd });
  const recipe = () => fs.readFileSync(path.join(cwd, 'line/r.yaml'), 'utf8');
  const [printed, refused] = await Promise.all([run(), run('--output', 'line/r.yaml', '--json')]);
  expect(parse(printed.stdout)).toMatchObject({ soc: 'imx7d', loader: 'fast boot.imx' });
  expect(printed.stderr).toContain('storage.mmc');
  expect([refused.exitCode, JSON.parse(refused.stdout).error.code, recipe()]).toEqual([2, 'file-exists', 'mine']);
  expect((await run('--output', 'line/r.yaml', '--force')).stdout).toContain('The chip is the i.MX7D');
  expect(parse(recipe())).toMatchObject({ loader: '../fast boot.imx', write: [{ image: '../out/images/sdcard.img' }] });
  expect(fs.existsSync(new URL(/^# yaml-language-server: \$schema=(.*)/.exec(recipe())[1]))).toBe(true);
});
