// Real binaries for the benchmarks' images.
import fs from 'node:fs';
import { execa } from 'execa';

/** Copies about `bytes` of this machine's programs and libraries into a new folder. */
export async function gatherPrograms(dir, bytes) {
  fs.mkdirSync(dir);
  const kinds = ['(', '-executable', '-o', '-name', '*.so*', ')'];
  const { stdout } = await execa('find', ['/usr/bin', '/usr/sbin', '/usr/lib', '-type', 'f', '-readable', ...kinds]);
  let left = bytes;
  for (const file of stdout.split('\n').sort()) {
    const { size } = fs.statSync(file);
    if (size > left) continue;
    fs.copyFileSync(file, `${dir}/${left}`);
    left -= size + 1;
  }
}
