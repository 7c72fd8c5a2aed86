// Images that end before their filesystems do, made by the real tools.
import { beforeAll, expect, it } from 'vitest';
import { scanImage } from '../../src/image/extents/scan.js';
import { noise, scratch } from '../support/scratch.js';
import { shell } from './support/image-forms.js';

const dir = scratch({ 'files/data': noise(1_500_000) });

async function notesOf(script, name, options = {}) {
  await shell(dir, script);
  const image = await scanImage({ path: `${dir}/${name}`, ...options }, { cacheDir: `${dir}/cache` });
  await image.close();
  return image.notes;
}

beforeAll(() =>
  shell(
    dir,
    `mke2fs -q -t ext4 -b 4096 -O ^has_journal -d files ext 16M
    mkfs.vfat -C fat 4096
    truncate -s 21M disk
    printf '1M,4M,c\\n5M,16M,83\\n' | sfdisk -q disk
    dd if=fat of=disk bs=1M seek=1 conv=notrunc
    dd if=ext of=disk bs=1M seek=5 conv=notrunc,sparse`,
  ),
);

it.each([
  ['a disk cut in half', 'head -c 10752K disk', 'the filesystem in partition 2 ends 10.5 MiB after it'],
  ['a disk cut in its files', 'head -c 6M disk', 'the filesystem in partition 2 ends 15 MiB after it'],
  ['a disk cut in its FAT', 'head -c 3M disk', 'the filesystem in partition 1 ends 2 MiB after it'],
  ['a disk that was cut and then compressed', 'head -c 6M disk | gzip -1', 'partition 2 ends 15 MiB after it'],
  ['ext4 alone', 'head -c 1M ext', 'its filesystem ends 15 MiB after it'],
  ['FAT alone', 'head -c 1M fat', 'its filesystem ends 3 MiB after it'],
])('refuses %s', async (_, command, message) => {
  await expect(notesOf(`${command} >cut`, 'cut')).rejects.toMatchObject({
    code: 'image-damaged',
    message: expect.stringContaining(message),
  });
});

it('takes an image that is meant to be short', async () => {
  const note = [expect.stringContaining('may be cut short')];
  expect(await notesOf('true', 'disk')).toEqual([]);
  expect(await notesOf('head -c 6M disk >part', 'part', { raw: true })).toEqual([]);
  expect(await notesOf('head -c 5M disk >first', 'first')).toEqual(note);
  const withBmap = 'cp --sparse=always disk mapped; truncate -s 12M mapped; bmaptool -q create -o mapped.bmap mapped';
  expect(await notesOf(withBmap, 'mapped')).toEqual(note);
  const firstFree = `$(dumpe2fs ext | sed -n 's/^  Free blocks:.* \\([0-9]*\\)-4095$/\\1/p')`;
  expect(await notesOf(`head -c $((4096 * ${firstFree})) ext >trimmed`, 'trimmed')).toEqual(note);
});
