// One disk image, and every form of it, made by the real tools.
import fs from 'node:fs';
import { execa } from 'execa';
import { noise, scratch } from '../../support/scratch.js';

/** Runs a shell script in `dir`, with the system administration programs on the path. */
export function shell(dir, script, options = {}) {
  return execa('sh', ['-ec', script], { cwd: dir, env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` }, ...options });
}

/** Files for a filesystem: some compress, some do not, and one holds zeros that must be written. */
export const FILES = {
  'files/random': noise(700_000),
  'files/text': noise(600_000, 1).toString('hex'),
  'files/zeros-inside': Buffer.concat([noise(5000, 2), Buffer.alloc(600_000), noise(5000, 3)]),
  ...Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`files/etc/${n}/file`, noise(n * 300 + 100, n)])),
};

/** Where the ext4 partition of the disk image lies. */
export const ROOTFS = { offset: 4 * 1024 * 1024, length: 16 * 1024 * 1024 };

/** Each script makes `image` from ../disk.img. Forms with `skips` leave some of the disk unwritten. */
const FORMS = {
  raw: { format: ['raw'], make: 'cp ../disk.img image' },
  gzip: { format: ['gzip'], make: 'gzip -c ../disk.img > image' },
  'gzip-members': { format: ['gzip'], make: 'split -b 3000001 --filter=gzip ../disk.img > image' },
  zstd: { format: ['zstd'], make: 'zstd -c ../disk.img > image' },
  pzstd: { format: ['zstd'], make: 'pzstd -q -1 -p 2 -c ../disk.img > image' },
  xz: { format: ['xz'], make: 'xz -0 -T2 --check=crc32 -c ../disk.img > image' },
  'xz-streams': { format: ['xz'], make: "split -b 9000001 --filter='xz -0' ../disk.img > image" },
  pbzip2: { format: ['bzip2'], make: 'pbzip2 -c ../disk.img > image' },
  zip: { format: ['zip'], make: 'echo hello > README.txt; zip -qj a.zip README.txt ../disk.img; mv a.zip image' },
  zip64: { format: ['zip'], make: 'zip -qj -fz -Z bzip2 a.zip ../disk.img; mv a.zip image' },
  'zip-streamed': { format: ['zip', 'zstd'], make: 'zstd -c ../disk.img | zip -q | cat > image' },
  sparse: { format: ['sparse'], make: 'img2simg ../disk.img image' },
  'sparse-zstd': { format: ['zstd', 'sparse'], make: 'img2simg ../disk.img a 1024; zstd -c a > image' },
  bmap: { format: ['raw'], skips: true, make: 'cp ../disk.img image; cp ../map image.bmap' },
  'bmap-zstd': { format: ['zstd'], skips: true, make: 'zstd -c ../disk.img > image; cp ../map image.bmap' },
  'free-blocks': { format: ['raw'], skips: true, unused: 'free-blocks', make: 'cp ../disk.img image' },
  'free-blocks-gzip': { format: ['gzip'], skips: true, unused: 'free-blocks', make: 'gzip -c ../disk.img > image' },
};

/** For `it.each`. */
export const FORM_NAMES = Object.keys(FORMS);

/**
 * Makes a 24 MiB GPT disk with a FAT and an ext4 partition, and no boot loader. Resolves with its `bytes`, and with
 * `form(name)`, which makes that form and gives `{ path, format, skips?, unused? }`: `skips` says that some ranges are
 * unused, and `unused` is the option that the write needs.
 */
export async function imageForms() {
  const dir = scratch(FILES);
  await shell(
    dir,
    `truncate -s 24M disk.img
     sgdisk -n 1:2048:+3M -t 1:0700 -c 1:boot -n 2:8192:+16M -c 2:rootfs disk.img
     mkfs.vfat -C boot.vfat 3072
     dd if=boot.vfat of=disk.img bs=1M seek=1 conv=notrunc
     mke2fs -q -t ext4 -L root -d files -E offset=${ROOTFS.offset},nodiscard disk.img ${ROOTFS.length / 1024}k
     bmaptool create disk.img -o map`,
  );
  async function form(name) {
    const { make, ...traits } = FORMS[name];
    fs.mkdirSync(`${dir}/${name}`, { recursive: true });
    await shell(`${dir}/${name}`, make);
    return { path: `${dir}/${name}/image`, ...traits };
  }
  return { dir, bytes: fs.readFileSync(`${dir}/disk.img`), form };
}
