// Debian's x86 kernel, and the packing of an initramfs, for the guests that tests boot in QEMU.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { cached, unpackDebs, withApt } from './debian.js';

/** A folder with `vmlinuz`, the newest kernel of `suite`, and in `lib/modules` only the named modules and what they need. */
export function debianKernel(moduleNames, suite = 'bookworm') {
  return cached(`kernel-${suite}-${moduleNames.join('+')}`, async (dir) => {
    const full = path.join(dir, 'full');
    fs.mkdirSync(full);
    await withApt({ suites: [suite] }, async (apt) => {
      const { stdout } = await apt('apt-cache', ['depends', 'linux-image-amd64']);
      await apt('apt-get', ['download', /linux-image-\d\S+/.exec(stdout)[0]], full);
    });
    await unpackDebs(full);
    const base = fs.existsSync(`${full}/usr/lib/modules`) ? `${full}/usr` : full;
    const [version] = fs.readdirSync(`${base}/lib/modules`);
    const modules = `${dir}/lib/modules/${version}`;
    fs.mkdirSync(modules, { recursive: true });
    await execa('/sbin/depmod', ['-b', base, version]);
    for (const name of moduleNames) {
      const { stdout } = await execa('/sbin/modprobe', ['-d', base, '-S', version, '-D', name], { reject: false });
      for (const [, file] of stdout.matchAll(/^insmod (\S+)/gm))
        fs.copyFileSync(file, `${modules}/${path.basename(file)}`);
    }
    for (const file of fs.readdirSync(modules).filter((name) => name.endsWith('.xz'))) {
      await execa('xz', ['-d', file], { cwd: modules });
    }
    await execa('/sbin/depmod', ['-b', dir, version]);
    fs.renameSync(`${full}/boot/vmlinuz-${version}`, `${dir}/vmlinuz`);
    fs.rmSync(full, { recursive: true });
  });
}

/** Packs the folder `root` into the file `initrd`. */
export async function packInitramfs(root, initrd) {
  await execa('cpio', ['-o', '-H', 'newc', '-R', '0:0', '--quiet', '-O', initrd], {
    cwd: root,
    input: ['.', ...fs.readdirSync(root, { recursive: true })].join('\n'),
  });
}
