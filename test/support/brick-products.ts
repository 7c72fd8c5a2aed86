// Products whose images are made by real tools, and those tools' judgement of whether a board that holds one would boot.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { KiB, MiB } from '../../src/core/bytes.js';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { noise, scratch } from './scratch.js';

export const DISK_BYTES = 32 * MiB;
export const BOOT = { offset: 8 * MiB, bytes: 2 * MiB };
export const ROOT = { offset: 12 * MiB, bytes: 12 * MiB };
export const INIT = noise(40 * KiB, 'init');
const KERNEL = noise(100 * KiB, 'kernel');
const BOOTCMD = 'bootcmd=run mmcboot';
const ENV = `${BOOTCMD}\nmmcboot=load mmc 0:1 \${loadaddr} zImage && bootz \${loadaddr}\nbootdelay=1\n`;
const ENV_BYTES = 8 * KiB;

export const sh = (cwd, script) => execFileSync('sh', ['-ec', script], { cwd, stdio: 'pipe', encoding: 'latin1' });

let made;

/** `boot.vfat`, `rootfs.ext4`, `env.txt` and `env.bin`. */
export function realImages() {
  if (made) return made;
  const dir = scratch({ zImage: KERNEL, 'tree/sbin/init': INIT, 'env.txt': ENV });
  sh(
    dir,
    `mkfs.vfat -C -n BOOT boot.vfat ${BOOT.bytes / KiB}; mcopy -i boot.vfat zImage ::
     mke2fs -q -t ext4 -b 1024 -L root -d tree rootfs.ext4 ${ROOT.bytes / KiB}
     mkenvimage -s ${ENV_BYTES} -o env.bin env.txt`,
  );
  const names = ['boot.vfat', 'rootfs.ext4', 'env.txt', 'env.bin'];
  made = Object.fromEntries(names.map((name) => [name, fs.readFileSync(`${dir}/${name}`)]));
  return made;
}

const dd = (file, offset) => `dd if=${file} of=disk.img bs=512 seek=${offset / 512} conv=notrunc,sparse`;
const span = ({ offset, bytes }) => `${offset / 512}:+${bytes / KiB}K`;

/** A whole disk with a GPT by sgdisk. */
export function sgdiskImage(extras = []) {
  const dir = scratch({ ...realImages(), ...Object.fromEntries(extras.map(({ bytes }, index) => [index, bytes])) });
  sh(
    dir,
    `truncate -s ${DISK_BYTES} disk.img
     sgdisk -n 1:${span(BOOT)} -t 1:ef00 -c 1:boot -n 2:${span(ROOT)} -c 2:rootfs disk.img
     ${[dd('boot.vfat', BOOT.offset), dd('rootfs.ext4', ROOT.offset)].join(';')}
     ${extras.map(({ offset }, index) => dd(index, offset)).join(';')}`,
  );
  return fs.readFileSync(`${dir}/disk.img`);
}

/** A whole disk with an MBR by genimage, laid out as Buildroot's i.MX boards are. */
export function genimageImage(loader, loaderOffset, envOffset) {
  const raw = (name, offset) =>
    `partition ${name} {\nin-partition-table = "no"\nimage = "${name}"\noffset = ${offset}\n}`;
  const listed = (name, type, { offset }) =>
    `partition ${name} {\npartition-type = ${type}\nimage = "${name}"\noffset = ${offset}\n}`;
  const parts = [
    raw('loader', loaderOffset),
    raw('env.bin', envOffset),
    listed('boot.vfat', '0xc', BOOT),
    listed('rootfs.ext4', '0x83', ROOT),
  ];
  const dir = scratch({
    ...realImages(),
    loader,
    'genimage.cfg': `image disk.img {\nhdimage {\n}\n${parts.join('\n')}\n}\n`,
  });
  sh(dir, 'mkdir root; genimage --inputpath . --outputpath out --tmppath tmp --rootpath root');
  return fs.readFileSync(`${dir}/out/disk.img`);
}

const table = (kind) => ({
  table: kind,
  entries: [
    { name: 'boot', start: BOOT.offset, size: BOOT.bytes, type: kind === 'gpt' ? 'efi' : 'fat32' },
    { name: 'rootfs', start: ROOT.offset, size: ROOT.bytes },
  ],
});
const FILESYSTEMS = [
  { name: 'kernel', image: 'boot.vfat', partition: 'boot' },
  { name: 'rootfs', image: 'rootfs.ext4', partition: 'rootfs' },
];
const environment = (offset) => ({ name: 'environment', environment: { from: 'env.txt' }, offset, size: ENV_BYTES });
const WHOLE_DISK = { name: 'disk', image: 'disk.img', offset: 0 };
const stored = (soc, options) => sampleLoader(soc, { seed: 1, bytes: 96 * KiB, ...options });

/**
 * `loader` is where the stored loader lies, and `second` the offset in it of U-Boot behind an SPL. `isSummed` says that
 * this board's U-Boot can check that part without a recipe.
 */
export const PRODUCTS = {
  'i.MX6Q, MBR': () => {
    const bytes = stored('imx6q');
    return {
      board: { soc: 'imx6q' },
      ...{ loader: { area: 'user', offset: KiB, bytes }, env: 768 * KiB, table: 'mbr' },
      files: { 'u-boot.imx': bytes },
      recipe: {
        partitions: table('mbr'),
        write: [{ name: 'bootloader', image: 'u-boot.imx', offset: KiB }, environment(768 * KiB), ...FILESYSTEMS],
      },
    };
  },
  'i.MX6ULL, SPL and GPT': () => {
    const files = sampleLoaderFiles('imx6ull', { seed: 1, bytes: 96 * KiB, form: 'spl-legacy' });
    const bytes = Buffer.concat([Buffer.concat([files.SPL], 68 * KiB), files['u-boot.img']]);
    return {
      board: { soc: 'imx6ull', uboot: 'nxp' },
      ...{
        loader: { area: 'user', offset: KiB, bytes, second: 68 * KiB, isSummed: true },
        env: 896 * KiB,
        table: 'gpt',
      },
      files,
      recipe: {
        partitions: table('gpt'),
        write: [
          { name: 'bootloader', image: 'SPL', offset: KiB },
          { name: 'u-boot', image: 'u-boot.img', offset: 69 * KiB },
          environment(896 * KiB),
          ...FILESYSTEMS,
        ],
      },
    };
  },
  'i.MX8MP, boot0 and sgdisk': () => {
    const bytes = stored('imx8mp');
    return {
      board: { soc: 'imx8mp', uboot: 'nxp', features: { hash: true } },
      ...{ loader: { area: 'boot0', offset: 0, bytes, second: 0x58000, isSummed: true }, env: 7 * MiB, table: 'gpt' },
      files: { 'flash.bin': bytes, 'disk.img': sgdiskImage() },
      recipe: {
        storage: { partconf: { boot: 'boot0', ack: false } },
        write: [WHOLE_DISK, { name: 'bootloader', image: 'flash.bin', area: 'boot0', offset: 0 }],
      },
    };
  },
  'i.MX8MM, genimage': () => {
    const bytes = stored('imx8mm');
    return {
      board: { soc: 'imx8mm' },
      ...{ loader: { area: 'user', offset: 33 * KiB, bytes, second: 0x57c00 }, env: 4 * MiB, table: 'mbr' },
      files: { 'disk.img': genimageImage(bytes, 33 * KiB, 4 * MiB) },
      recipe: { write: [WHOLE_DISK] },
    };
  },
  'i.MX93, containers': () => {
    const bytes = stored('imx93');
    return {
      board: { soc: 'imx93', features: { hash: true } },
      loader: { area: 'user', offset: 32 * KiB, bytes, second: bytes.length - 97 * KiB },
      ...{ env: 7 * MiB, table: 'gpt' },
      files: { 'flash.bin': bytes },
      recipe: {
        partitions: table('gpt'),
        write: [{ name: 'bootloader', image: 'flash.bin', offset: 32 * KiB }, environment(7 * MiB), ...FILESYSTEMS],
      },
    };
  },
};

/** What keeps the board whose `user.img` is in `dir` from booting, by the emulated ROM and by real tools. */
export function obstacle(product, board, dir) {
  const run = (script) => spawnSync('sh', ['-c', script], { cwd: dir, encoding: 'latin1' });
  const { area, offset, bytes } = product.loader;
  if (!board.wouldBoot()) return 'the ROM';
  if (
    !board.emmc
      .bootMedium()
      .read(offset, 512)
      .equals(board.emmc.read(area, offset, 512))
  )
    return 'an old loader';
  if (!board.emmc.read(area, offset, 512).equals(bytes.subarray(0, 512))) return 'another loader';

  fs.writeFileSync(`${dir}/fw_env.config`, `${dir}/user.img ${product.env} 0x${ENV_BYTES.toString(16)}\n`);
  const usesBuiltIn = board.emmc.read('user', product.env, 512).every((byte) => byte === 0);
  const printed = usesBuiltIn ? ENV : run('fw_printenv -c fw_env.config').stdout;
  if (!ENV.split('\n').every((line) => printed.split('\n').includes(line))) return 'fw_printenv';

  const listing = run('sfdisk --json user.img');
  const partitions =
    listing.status === 0 &&
    !listing.stderr.includes('primary GPT table is corrupt') &&
    JSON.parse(listing.stdout).partitiontable.partitions;
  const isListed = ({ offset, bytes }, index) =>
    partitions?.[index]?.start === offset / 512 && partitions[index].size >= bytes / 512;
  if (![BOOT, ROOT].every(isListed)) return 'sfdisk';
  if (run(`mtype -i user.img@@${BOOT.offset} ::zImage`).stdout !== KERNEL.toString('latin1')) return 'mtype';
  const root = `'user.img?offset=${ROOT.offset}'`;
  const superblock = run(`dumpe2fs -h ${root}`);
  if (superblock.status !== 0 || superblock.stdout.includes('with errors') || run(`e2fsck -fn ${root}`).status !== 0)
    return 'e2fsck';
  return run(`debugfs -R 'cat /sbin/init' ${root}`).stdout === INIT.toString('latin1') ? undefined : 'debugfs';
}
