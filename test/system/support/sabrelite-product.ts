// A product for QEMU's sabrelite: its images and recipe, and the card that other tools make of the same parts.
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { KiB, MiB } from '../../../src/core/bytes.js';
import { noise, scratch } from '../../support/scratch.js';
import { sparse } from './fastboot-exchanges.js';
import { MMC_DEVICE } from './uboot-build.js';

export const ENVIRONMENT_OFFSET = 0xc0000;

const RECIPE = `version: 1
name: sabrelite
soc: imx6q
storage: { mmc: ${MMC_DEVICE} }
identity:
  serial: { prefix: "UQ7-", first: 1, count: 10, digits: 5 }
partitions:
  table: mbr
  diskId: 0x12345678
  entries:
    - { name: boot, start: 1MiB, size: 8MiB, type: "0x0c" }
    - { name: data, start: 9MiB, size: 6MiB }
    - { name: text, start: 16MiB, size: 4MiB }
write:
  - { name: bootloader, image: u-boot.imx, offset: 0x400 }
  - name: environment
    environment: { from: env.txt, set: { "serial#": "\${unit.serial}" } }
    offset: ${ENVIRONMENT_OFFSET}
    size: 8KiB
  - { name: kernel, image: boot.vfat.gz, partition: boot }
  - { name: data, image: data.simg, partition: data }
  - { name: text, image: text.bin, partition: text }
  - { name: zeros, fill: 0, offset: 0x1400200, size: 5MiB }
  - { name: odd, image: odd.bin, offset: 0x1fff600 }
`;
const TABLE = 'label: dos\nlabel-id: 0x12345678\n1MiB,8MiB,c\n9MiB,6MiB,83\n16MiB,4MiB,83\n';

const load = (address, file) => `load mmc ${MMC_DEVICE}:1 ${address} ${file}`;
// Without bootm_size the kernel panics before its console is up.
const ENVIRONMENT = `baudrate=115200
bootcmd=setenv bootargs console=ttymxc1,115200 unit=\${serial#}; run loadall; bootz 12000000 13000000:$filesize 18000000
bootdelay=2
bootm_size=0x10000000
loadall=${load(12000000, 'zImage')}; ${load(18000000, 'board.dtb')}; ${load(13000000, 'initrd')}
`;

const INIT = `#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /dev /tmp
mount -t proc proc /proc
mount -t devtmpfs devtmpfs /dev
while :; do setsid getty -L 115200 ttymxc1 vt100; done
`;

/** What U-Boot's own tool makes of `text`. */
export async function environmentImage(text) {
  const dir = scratch({ 'env.txt': text });
  await execa('mkenvimage', ['-s', '0x2000', '-o', 'env.bin', 'env.txt'], { cwd: dir });
  return fs.readFileSync(`${dir}/env.bin`);
}

async function bootPartition(linux) {
  const dir = scratch({
    init: INIT,
    'bin/busybox': fs.readFileSync(`${linux}/busybox`),
    'etc/passwd': 'root::0:0::/:/bin/sh\n',
    'etc/group': 'root:x:0:\n',
  });
  const run = execa({ cwd: dir });
  await run('chmod', ['755', 'init', 'bin/busybox']);
  const input = fs.readdirSync(dir, { recursive: true }).join('\n');
  await run('cpio', ['-o', '-H', 'newc', '-R', '0:0', '-O', 'initrd'], { input });
  await run('/sbin/mkfs.vfat', ['-C', 'boot.vfat', '8192']);
  await run('mcopy', ['-i', 'boot.vfat', `${linux}/zImage`, `${linux}/board.dtb`, 'initrd', '::']);
  return fs.readFileSync(`${dir}/boot.vfat`);
}

/** `dir` holds recipe.yaml, its images, and `junk` as card.img. `expected` is what that card must become. */
export async function makeProduct({ built, linux, junk }) {
  const loader = fs.readFileSync(`${built}/product.imx`);
  const boot = await bootPartition(linux);
  const [head, tail, odd] = [noise(64 * KiB, 'head'), noise(8 * KiB, 'tail'), noise(1000, 'odd')];
  const text = Buffer.alloc(4 * MiB, noise(5000).toString('hex'));
  const chunks = [
    ['raw', 16, head],
    ['skip', 240],
    ['fill', 256, Buffer.from('fill')],
    ['fill', 256, Buffer.alloc(4)],
    ['skip', 1],
    ['raw', 2, tail],
    ['skip', 765],
  ];
  const dir = scratch({
    'recipe.yaml': RECIPE,
    'env.txt': ENVIRONMENT,
    'u-boot.imx': loader,
    'boot.vfat.gz': gzipSync(boot, { level: 1 }),
    'data.simg': sparse(4096, chunks),
    'text.bin': text,
    'odd.bin': odd,
    'card.img': junk,
    'expected.img': Buffer.concat([Buffer.alloc(512), junk.subarray(512)]),
  });
  await execa('/sbin/sfdisk', ['--wipe', 'never', `${dir}/expected.img`], { input: TABLE });
  const expected = fs.readFileSync(`${dir}/expected.img`);
  const parts = [
    [0x400, loader],
    [ENVIRONMENT_OFFSET, await environmentImage(`${ENVIRONMENT}serial#=UQ7-00001\n`)],
    [MiB, boot],
    [9 * MiB, head],
    [10 * MiB, Buffer.alloc(MiB, 'fill')],
    [11 * MiB, Buffer.alloc(MiB)],
    [12 * MiB + 4096, tail],
    [16 * MiB, text],
    [0x1400200, Buffer.alloc(5 * MiB)],
    [0x1fff600, Buffer.concat([odd], 1024)],
  ];
  for (const [offset, bytes] of parts) bytes.copy(expected, offset);
  return { dir, expected };
}
