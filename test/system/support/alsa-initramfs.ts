// Builds a small x86 Linux from Debian's packages: the kernel, BusyBox, alsa-utils and the Dropbear SSH server.
import fs from 'node:fs';
import path from 'node:path';
import { debianPackages } from './debian.js';
import { debianKernel, packInitramfs } from './debian-kernel.js';

const PACKAGES = [
  'busybox-static',
  'alsa-utils',
  'libasound2',
  'libasound2-data',
  'libc6',
  'dropbear-bin',
  'libcrypt1',
  'libgmp10',
  'libtomcrypt1',
  'libtommath1',
  'zlib1g',
];
const PROGRAMS = ['bin/busybox', 'usr/bin/aplay', 'usr/bin/arecord', 'usr/bin/amixer', 'usr/sbin/dropbear'];
const LIBRARIES = /^(ld-linux-x86-64|lib(c|m|asound|crypt|gmp|tomcrypt|tommath|z))\.so\.\d+$/;
const MODULES = ['snd-aloop', 'snd-dummy', 'virtio_pci', 'virtio_net', 'virtio_snd'];

const INIT = `#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mkdir /dev/pts
mount -t devpts devpts /dev/pts
mount -t tmpfs tmpfs /tmp
modprobe virtio_pci
modprobe virtio_net
ip link set eth0 up
ip addr add 10.0.2.15/24 dev eth0
dropbear -R -s
while true; do setsid getty -L 115200 ttyS0 vt100; done
`;

const FILES = {
  init: INIT,
  'etc/passwd': 'root::0:0:root:/root:/bin/sh\n',
  'etc/group': 'root:x:0:\naudio:x:29:\n',
};

function copy(from, to) {
  fs.cpSync(from, to, { recursive: true, dereference: true });
}

/** Writes an initramfs into `dir` that lets `publicKey` in over SSH. Resolves with it and its kernel. */
export async function buildGuest(dir, { suite = 'bookworm', publicKey }) {
  const [linux, packages] = await Promise.all([debianKernel(MODULES, suite), debianPackages(PACKAGES)]);
  const root = path.join(dir, 'root');
  for (const folder of ['proc', 'sys', 'dev', 'tmp', 'var/run', 'etc/dropbear', 'root/.ssh']) {
    fs.mkdirSync(path.join(root, folder), { recursive: true, mode: 0o755 });
  }
  for (const file of [...PROGRAMS, 'usr/share/alsa']) copy(path.join(packages, file), path.join(root, file));
  for (const folder of ['lib/x86_64-linux-gnu', 'usr/lib/x86_64-linux-gnu']) {
    for (const name of fs.readdirSync(path.join(packages, folder)).filter((name) => LIBRARIES.test(name))) {
      copy(path.join(packages, folder, name), path.join(root, name.startsWith('ld-') ? 'lib64' : folder, name));
    }
  }
  copy(`${linux}/lib/modules`, `${root}/lib/modules`);
  for (const [name, text] of Object.entries({ ...FILES, 'root/.ssh/authorized_keys': publicKey })) {
    fs.writeFileSync(path.join(root, name), text, { mode: name === 'init' ? 0o755 : 0o644 });
  }
  const initrd = path.join(dir, 'initrd.cpio');
  await packInitramfs(root, initrd);
  return { kernel: `${linux}/vmlinuz`, initrd };
}
