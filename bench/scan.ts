// Times scanning a 2 GiB and a 20 GiB ext4 image that hold the same programs and libraries, in each form.
// Usage: npm run build && npx tsx bench/scan.ts [MEGABYTES_OF_FILES] [CASE...]
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import { gatherPrograms } from './programs.js';

const [megabytes = '480', ...only] = process.argv.slice(2);
const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'flashline-bench-scan-'));
const sh = (script) => execa('sh', ['-ec', script], { cwd: dir, env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });

// Each scan has a process of its own, so that the peak memory is its alone.
const SCAN = `
  const { scanImage } = await import(${JSON.stringify(new URL('../dist/image/extents/scan.js', import.meta.url))});
  const start = performance.now();
  const image = await scanImage(JSON.parse(process.argv[1]), { cacheDir: 'cache' });
  const ms = performance.now() - start;
  const { userCPUTime, systemCPUTime, maxRSS: peakKiB } = process.resourceUsage();
  const cpuMs = (userCPUTime + systemCPUTime) / 1000;
  const data = image.extents.filter((extent) => extent.kind === 'data');
  const sum = (size) => data.reduce((total, extent) => total + size(extent), 0);
  const ratio = sum((extent) => extent.gzipBytes ?? extent.length) / sum((extent) => extent.length);
  console.log(JSON.stringify({ ms, cpuMs, peakKiB, ratio, extents: image.extents.length }));`;

const CASES = {
  raw: { source: { path: 'disk.img' }, unpack: 'cat' },
  bmap: { source: { path: 'disk.img', bmap: 'map' }, make: 'bmaptool -q create disk.img -o map', unpack: 'cat' },
  'free-blocks': { source: { path: 'disk.img', unused: 'free-blocks' }, unpack: 'cat' },
  sparse: { source: { path: 'disk.simg' }, make: 'img2simg disk.img disk.simg' },
  gzip: { source: { path: 'disk.img.gz' }, make: 'gzip -1k disk.img', unpack: 'gzip -dc' },
  zip: { source: { path: 'disk.zip' }, make: 'zip -q1 disk.zip disk.img', unpack: 'gzip -dc <' },
  zstd: { source: { path: 'disk.img.zst' }, make: 'zstd -qf disk.img', unpack: 'zstd -dc' },
  'zstd-free-blocks': {
    source: { path: 'disk.img.zst', unused: 'free-blocks' },
    make: 'zstd -qf disk.img',
    unpack: 'zstd -dc',
  },
  xz: { source: { path: 'disk.img.xz' }, make: 'xz -0kT0 disk.img', unpack: 'xz -dc' },
  bzip2: { source: { path: 'disk.img.bz2' }, make: 'pbzip2 -k disk.img', unpack: 'bzip2 -dc' },
  'raw-20GiB': { source: { path: 'large.img' }, make: 'mke2fs -qt ext4 -d files large.img 20G' },
  'zstd-20GiB': {
    source: { path: 'large.img.zst' },
    make: 'rm -f large.img; mke2fs -qt ext4 -d files large.img 20G; zstd -q large.img',
  },
};

async function scan(source) {
  const { stdout } = await execa('node', ['--input-type=module', '-e', SCAN, JSON.stringify(source)], { cwd: dir });
  return JSON.parse(stdout);
}

try {
  await gatherPrograms(`${dir}/files`, Number(megabytes) * 1e6);
  await sh('mke2fs -qt ext4 -d files disk.img 2G');
  console.log(
    '| Form | Cold | Its CPU time | Unpack, piped to `gzip -1` | Warm | Peak memory | Extents | Data shrinks to |',
  );
  console.log('|---|---|---|---|---|---|---|---|');
  for (const [name, { source, make, unpack }] of Object.entries(CASES)) {
    if (only.length > 0 && !only.includes(name)) continue;
    await sh(`rm -rf cache; ${make ?? ''}`);
    const [cold, warm] = [await scan(source), await scan(source)];
    const tools = unpack && (await sh(`${unpack} ${source.path} | gzip -1 | wc -c`));
    const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
    const cells = [
      name,
      seconds(cold.ms),
      seconds(cold.cpuMs),
      tools ? seconds(tools.durationMs) : '',
      `${warm.ms.toFixed(0)} ms`,
    ];
    cells.push(`${Math.round(cold.peakKiB / 1024)} MiB`, cold.extents, `${Math.round(cold.ratio * 100)}%`);
    console.log(`| ${cells.join(' | ')} |`);
  }
} finally {
  fs.rmSync(dir, { recursive: true, force: true });
}
