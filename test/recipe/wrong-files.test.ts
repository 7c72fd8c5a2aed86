// Files that are named in place of an image, on each route by which one can arrive.
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { plan } from '../../src/index.js';
import { importBuild } from '../../src/recipe/init/import-build.js';
import { bmapText } from '../image/samples.js';
import { diskImage, extImage } from '../images/made-up.js';
import { LOADER } from '../job/product.js';
import { flashline } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { planOf, workbench } from '../support/workbench.js';
import { fastboot, prepare, script } from '../uuu/support.js';

const DISK = diskImage({ loader: LOADER });
const BMAP = bmapText(DISK, [[0, 527]]);
const PAGE = '<!DOCTYPE html><html lang="en"><body>Sign in to download</body></html>\n';
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
const recipeFor = (image, more = {}) => ({ write: [{ name: 'data', image, partition: 'data', ...more }] });
const planFile = (name, bytes, more) => planOf(recipeFor(name, more), { [name]: bytes });

const ROUTES = {
  recipe: (name, files) => planOf(recipeFor(name), files),
  library(name, files) {
    const dir = scratch({ ...files, 'r.json': JSON.stringify({ version: 1, name: 'r', ...recipeFor(name) }) });
    return plan(path.join(dir, 'r.json'), { cacheDir: path.join(dir, 'cache') });
  },
  'uuu flash': (name, files) => prepare(['s.uuu'], { ...files, 's.uuu': script(`FB: flash data ${name}`, 'FB: done') }),
  'uuu write': (name, files) => prepare(['s.uuu'], { ...files, 's.uuu': script(`FB: write -f ${name}`, 'FB: done') }),
  'uuu emmc_all': (name, files) => prepare(['-b', 'emmc_all', 'u-boot.imx', name], { ...files, 'u-boot.imx': LOADER }),
  fastboot: (name, files) => fastboot(workbench({ start: 'fastboot' }), `flash 0x100000 ${name}`, files),
};

describe.each(Object.entries(ROUTES))('by %s', (_, route) => {
  it('a bmap is refused, with the name of its image', async () => {
    const files = { 'disk.img.bmap': BMAP, 'disk.img.gz': gzipSync(DISK), 'disk.img.sha256': 'a' };
    await expect(route('disk.img.bmap', files)).rejects.toMatchObject({
      code: 'image-wrong-file',
      hint: expect.stringContaining('disk.img.gz'),
    });
  });

  it.each([
    ['page.ext4.gz', PAGE],
    ['rootfs.img', PAGE],
    ['rootfs.ext4.xz', noise(5000)],
  ])('the failed download %s is refused', async (name, bytes) => {
    await expect(route(name, { [name]: bytes })).rejects.toMatchObject({ code: 'image-wrong-file' });
  });
});

it.each([
  ['a bmap in UTF-16, under another name', 'disk.img', utf16(BMAP)],
  ['a compressed bmap', 'map.gz', gzipSync(BMAP)],
  ['a page after a BOM, blank lines and a comment', 'a.bin', '\ufeff\r\n\r\n<!-- proxy -->\r\n<HTML><HEAD>'],
  ['a page in UTF-16', 'a.img', utf16(PAGE)],
  ['a page in Latin-1', 'a.img', Buffer.from('<html><body>Accès refusé', 'latin1')],
  ['a page of 3 MiB', 'rootfs', PAGE + 'x'.repeat(3 << 20)],
  ['a page that the server compressed', 'a.img.gz', gzipSync(PAGE)],
  ["an object store's error", 'a.img', '<?xml version="1.0"?>\n<Error><Code>AccessDenied</Code></Error>'],
  ["an API's error", 'a.img', '{"errors": [{"status": 401, "message": "Bad credentials"}]}'],
  ["an API's message", 'a.img', '{"message":"404 Project Not Found"}'],
  ['a status line', 'a.img', '404: Not Found'],
  ['an image behind its HTTP headers', 'a.img', Buffer.concat([Buffer.from('HTTP/1.1 200 OK\r\n\r\n'), DISK])],
  ['any text in place of a filesystem', 'ROOTFS.EXT4', 'This link has expired.\n'],
  ['any text in place of a disk', 'a.wic.gz', gzipSync('Quota exceeded')],
  ['a file that was allocated and never filled', 'a.wic.zst', Buffer.alloc(100_000)],
])('refuses %s, unless the write says raw', async (_, name, bytes) => {
  await expect(planFile(name, bytes)).rejects.toMatchObject({ code: 'image-wrong-file' });
  expect((await planFile(name, bytes, { raw: true })).storage.sources).toHaveLength(1);
});

it.each([
  ['serial.bin', 'UQ7-00404\n'],
  ['config.img', 'error=not found\nmode=2\n'],
  ['settings', '<?xml version="1.0"?><settings><html>no</html></settings>'],
  ['calibration.bin', '{"gain": 1.5, "error": 0.01}'],
  ['banner.bin', '{"message": "Welcome"}'],
  ['index.html', PAGE],
  ['index.html.gz', gzipSync(PAGE)],
  ['unpacked-by-the-browser.img.gz', DISK],
  ['unpacked-by-the-browser.ext4.gz', extImage()],
  ['encrypted.ext4', noise(5000)],
  ['packed-otherwise.img.xz', gzipSync(noise(5000))],
])('takes %s without a word', async (name, bytes) => {
  expect((await planFile(name, bytes)).warnings).toEqual([]);
});

it('warns of a filesystem that is not the one in its name', async () => {
  expect((await planFile('rootfs.ext4', Buffer.alloc(5000))).warnings).toEqual([expect.stringContaining('".ext4"')]);
});

it('blames the page, not the bmap beside it', async () => {
  const planned = planOf(recipeFor('a.wic.gz'), { 'a.wic.gz': PAGE, 'a.wic.bmap': BMAP });
  await expect(planned).rejects.toMatchObject({ code: 'image-wrong-file' });
});

it('refuses a page as the text of an environment', async () => {
  const write = [{ name: 'env', environment: { from: 'env.txt' }, offset: '1MiB', size: '8KiB' }];
  await expect(planOf({ write }, { 'env.txt': PAGE })).rejects.toMatchObject({ code: 'image-wrong-file' });
});

it('init says that it left a failed download out', async () => {
  const dir = scratch({ 'new.wic.gz': PAGE, 'old.wic': DISK, 'old.wic.bmap': BMAP });
  const { checks } = await importBuild(dir, { recipeDir: dir, schema: 's', cacheDir: path.join(dir, '.cache') });
  expect(checks.filter((check) => check.startsWith('Left out'))).toEqual([expect.stringContaining('new.wic.gz')]);
});

it('flash --loader names the image of a bmap', async () => {
  const cwd = scratch({ 'u-boot.imx': LOADER, 'disk.img.bmap': BMAP, 'disk.img.gz': gzipSync(DISK) });
  const { exitCode, stderr } = await flashline(['flash', '--loader', 'u-boot.imx', 'disk.img.bmap', '--emulate'], {
    cwd,
  });
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining('disk.img.gz')]);
});
