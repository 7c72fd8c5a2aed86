// Everything here is refused while planning, before there is a board.
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { BOOTLOADER, FILES, KiB, LOADER, productPlan } from '../job/product.js';
import { noise } from '../support/scratch.js';
import { planOf } from '../support/workbench.js';

async function refusal(planning) {
  const error = await planning.then(
    () => expect.unreachable('it was accepted'),
    (thrown) => thrown,
  );
  expect(error.exitStatus).toBe(2);
  return `[${error.code}] ${error.message.replace(/\S*recipe\.yaml/, 'recipe.yaml')} ${error.hint}`;
}

describe('names the file, the line and the cause', () => {
  const head = 'version: 1\nname: test\nwrite:\n';
  const fill = (keys) => `${head}  - name: a\n    fill: 0\n    ${keys.join('\n    ')}\n`;
  const bomb = Array.from({ length: 9 }, (_, n) => `k${n + 1}: &k${n + 1} [${Array(9).fill(`*k${n}`)}]`);
  it.each([
    [fill(['ofset: 0', 'size: 1K']), /^\[recipe-invalid\] recipe.yaml:6: write\[0\].ofset: .*Did you mean "offset"/],
    [fill(['offset: 0400', 'size: 1K']), /recipe.yaml:6: .*write 400 or 0x400/],
    [fill(['offset: 0', 'size: 4MB']), /recipe.yaml:7: .*write 4MiB, or 4000000/],
    [fill(['offset: 2', 'size: 1K']), /recipe.yaml:6: .*not a multiple of 512/],
    [fill(['offset: -512', 'size: 1K']), /recipe.yaml:6: .*is not a size/],
    [fill(['offset: 3T', 'size: 1K']), /recipe.yaml:6: .*limit of 2 TiB/],
    [fill(['offset: 0']), /recipe.yaml:4: .*needs a "size"/],
    [fill(['size: 1K']), /recipe.yaml:4: .*needs an "offset" or a "partition"/],
    [fill(['offset: ${WHERE}', 'size: 1K']), /^\[variable-unset\] recipe.yaml:6: .*--set WHERE=/],
    [fill(['offset: ${WHERE', 'size: 1K']), /recipe.yaml:6: .*is not a variable/],
    [fill(['offset: ${unit.serial}', 'size: 1K']), /recipe.yaml:6: .*cannot be used here/],
    [fill(['partition: "a; mmc erase 0 1"']), /recipe.yaml:6: write\[0\].partition/],
    [fill(['offset: 0', 'offset: 512']), /recipe.yaml:7: .*unique/],
    [`${head}\t- name: a\n`, /recipe.yaml:4: .*Indent with spaces/],
    ['version:\u00a01\nname: test\n', /recipe.yaml:1: .*no-break space/],
    ['version: 1\nname: test\nstorage:\n\u00a0\u00a0mmc: 0\n', /recipe.yaml:4: .*no-break space/],
    ['version: 2\nname: test\n', /recipe.yaml:1: version: must be 1/],
    ['version: 1\nname: test\nsoc: imx6qq\n', /recipe.yaml:3: .*Did you mean "imx6q"/],
    ['version: 1\nname: test\nverify: requird\n', /recipe.yaml:3: .*Did you mean "required"/],
    ['version: 1\nname: "\\e[2J"\n', /recipe.yaml:2: name: must be one line/],
    ['version: 1\nname: test\n"\\e[2J": 1\n', /recipe.yaml:3: \\x1b\[2J: is not a known key/],
    ['# nothing\n', /the recipe is empty/],
    ['version: 1\nname: test\n', /^\[nothing-to-do\]/],
    [`k0: &k0 x\n${bomb.join('\n')}\n`, /aliases expand past the limit/],
    ['a: &a [*a]\n', /nested deeper than the limit/],
    [`a: ${'['.repeat(100_000)}\n`, /^\[recipe-invalid\]/],
    [`# ${'x'.repeat(300 * KiB)}\n`, /^\[file-too-large\]/],
  ])('%#', async (text, expected) => {
    expect(await refusal(planOf(text))).toMatch(expected);
  });
});

describe('refuses a layout', () => {
  const rootfs = { name: 'rootfs', image: 'rootfs.img' };
  const table = (size, start = '4M', more = {}) => ({
    table: 'mbr',
    entries: [{ name: 'rootfs', start, size }],
    ...more,
  });
  const environment = (keys) => ({ write: [{ name: 'env', environment: keys, offset: '768K', size: '8K' }] });
  const disk = Buffer.concat([Buffer.alloc(0x400), LOADER], 256 * KiB);
  const files = {
    empty: '',
    pointer: 'version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n',
    cut: gzipSync(noise(64 * KiB)).subarray(0, 9000),
    'env.txt': 'bootdelay=0\n',
    'disk.img': disk,
    'big.imx': sampleLoader('imx6q', { bytes: 1024 * KiB }),
  };
  it.each([
    [
      'a missing image',
      { write: [{ ...rootfs, image: 'nope', offset: '1M' }] },
      /file-missing.*recipe.yaml:\d+: .*nope/,
    ],
    ['an empty image', { write: [{ ...rootfs, image: 'empty', offset: '1M' }] }, /empty/],
    ['a Git LFS pointer', { write: [{ ...rootfs, image: 'pointer', offset: '1M' }] }, /LFS/],
    ['a truncated archive', { write: [{ ...rootfs, image: 'cut', offset: '1M' }] }, /gzip/],
    ['a loader that is not one', { loader: 'rootfs.img' }, /loader-invalid/],
    ['overlapping writes', { write: [BOOTLOADER, { ...rootfs, offset: '8K' }] }, /writes-overlap.*at byte 0x2000/],
    [
      'an image too large for its partition',
      { partitions: table('512K'), write: [{ ...rootfs, partition: 'rootfs' }] },
      /image-too-large/,
    ],
    ['an image larger than its size', { write: [{ ...rootfs, offset: '1M', size: '512K' }] }, /image-too-large/],
    [
      'a misspelt partition',
      { partitions: table('4M'), write: [{ ...rootfs, partition: 'rotfs' }] },
      /partition-unknown.*Did you mean "rootfs"/,
    ],
    [
      'a loader that grows into a partition',
      { partitions: table('4M', '1M'), write: [{ ...BOOTLOADER, image: 'big.imx' }] },
      /crosses the edge of partition "rootfs"/,
    ],
    [
      'a loader where the ROM does not look',
      { write: [{ ...BOOTLOADER, offset: '33K' }] },
      /boot-offset.*"offset: 0x400"/,
    ],
    ['a loader at 0', { write: [{ ...BOOTLOADER, name: 'uboot', offset: 0 }] }, /boot-offset/],
    [
      "a disk for another chip's ROM",
      { soc: 'imx8mp', loader: undefined, write: [{ name: 'disk', image: 'disk.img', offset: 0 }] },
      /boot-offset/,
    ],
    [
      'a GPT over the loader',
      { partitions: table('4M', '4M', { table: 'gpt', entriesOffset: 1024 }) },
      /writes-overlap.*entriesOffset/,
    ],
    ['a hole in a boot loader', { keep: [{ offset: '8K', size: 512 }] }, /keep-overlap/],
    [
      "a hole for a disk's boot header",
      { write: [{ name: 'disk', image: 'disk.img', offset: 0 }], keep: [{ offset: '1K', size: 512 }] },
      /keep-overlap/,
    ],
    ['a write to a kept partition', { partitions: table('4M'), keep: ['rootfs'] }, /keep-overlap/],
    ['an environment without defaults', environment({ set: { a: 'b' } }), /needs "from".*bootcmd/],
    [
      'a variable that adds another',
      environment({ from: 'env.txt', set: { a: 'b\nbootcmd=x' } }),
      /environment-invalid/,
    ],
    ['two copies on top of each other', environment({ from: 'env.txt', redundant: '772K' }), /writes-overlap/],
    [
      'an identity that nothing gives',
      environment({ from: 'env.txt', set: { a: '${unit.mac}' } }),
      /variable-unset.*identity/,
    ],
    ['a local shell', { shell: { local: true } }, /audio test/],
    ['audio with no shell', { audio: { card: 'a' } }, /"shell" section/],
    [
      'fuses without the flag',
      { fuses: { permanent: true, burn: [{ bank: 4, word: 6, value: 1 }] } },
      /consent-needed.*--allow-fuses/,
    ],
    ["fuses without the recipe's consent", { fuses: { burn: [{ bank: 4, word: 6, value: 1 }] } }, /fuses.permanent/],
  ])('with %s', async (_, sections, expected) => {
    expect(await refusal(productPlan(sections, files))).toMatch(expected);
  });
});

describe('--only and --skip', () => {
  const sections = {
    partitions: { table: 'mbr', entries: [{ name: 'p', start: '4M', size: '4M' }] },
    shell: { ssh: 'board' },
    audio: { card: 'a' },
  };
  const all = 'partitions bootloader environment rootfs';
  it.each([
    [{}, 'load write verify boot audio', all],
    [{ only: ['Bootloader'] }, 'load write verify', 'bootloader'],
    [{ only: ['partitions', 'rootfs', 'audio'] }, 'load write verify boot audio', 'partitions rootfs'],
    [{ only: ['write'] }, 'load write verify', all],
    [{ only: ['verify'] }, 'load verify', all],
    [{ only: ['load'] }, 'load', ''],
    [{ only: ['audio'] }, 'audio', ''],
    [{ skip: ['rootfs', 'audio'] }, 'load write verify boot', 'partitions bootloader environment'],
    [{ skip: ['boot'] }, 'load write verify', all],
    [{ skip: ['load', 'verify'] }, 'write boot audio', all],
  ])('%j leaves %s', async (options, stages, writes) => {
    const plan = await productPlan(sections, {}, options);
    expect([plan.stages.join(' '), plan.storage.layout.writes.map(({ name }) => name).join(' ')]).toEqual([
      stages,
      writes,
    ]);
  });

  it.each([
    [{ only: ['rotfs'] }, /selection-unknown.*Did you mean "rootfs"/],
    [{ only: ['rootfs'], skip: ['rootfs'] }, /nothing-to-do/],
    [{ only: ['fuses'] }, /nothing-to-do/],
    [{ skip: ['verify'], verify: 'required' }, /cannot be skipped/],
  ])('%j is refused', async (options, expected) => {
    expect(await refusal(productPlan(sections, {}, options))).toMatch(expected);
  });

  it('needs no file of a write that is left out', async () => {
    const plan = await planOf(
      { write: [BOOTLOADER, { name: 'rootfs', image: 'not built yet', offset: '4M' }] },
      FILES,
      { only: ['bootloader'] },
    );
    expect(Object.keys(plan.storage.hashes)).toEqual(['bootloader']);
  });
});
