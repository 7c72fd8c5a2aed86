// Partition tables and environments are byte for byte those of sfdisk, sgdisk and mkenvimage.
import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { GiB, KiB, MiB } from '../../src/core/bytes.js';
import { buildEnvironment, parseEnvironment } from '../../src/image/environment.js';
import { buildGpt, relocateGpt } from '../../src/image/tables/gpt.js';
import { buildMbr } from '../../src/image/tables/mbr.js';
import { readPartitionTable } from '../../src/image/tables/partition-table.js';
import { scratch } from '../support/scratch.js';
import { shell } from './support/image-forms.js';

function write(path, sizeBytes, sectors) {
  const fd = fs.openSync(path, fs.existsSync(path) ? 'r+' : 'w');
  fs.ftruncateSync(fd, sizeBytes);
  for (const { offset, bytes } of sectors) fs.writeSync(fd, bytes, 0, bytes.length, offset);
  fs.closeSync(fd);
}

const reader = (path) => async (offset, length) => {
  const [fd, bytes] = [fs.openSync(path), Buffer.alloc(length)];
  fs.readSync(fd, bytes, 0, length, offset);
  fs.closeSync(fd);
  return bytes;
};

async function expectSectorsIn(path, sectors) {
  for (const { offset, bytes } of sectors) {
    expect((await reader(path)(offset, bytes.length)).toString('hex'), `at ${offset}`).toBe(
      Buffer.from(bytes).toString('hex'),
    );
  }
}

describe('MBR', () => {
  const types = ['fat32', 'mxs-boot', 'swap', 'linux', 'efi', 0x42];
  const partitions = types.map((type, n) => ({
    name: `p${n}`,
    type,
    startBytes: 2 * n * GiB + MiB,
    sizeBytes: GiB,
    bootable: n === 0,
  }));

  it("equals sfdisk's with primary partitions", async () => {
    const dir = scratch();
    const input = 'label-id: 0xfeedf00d\n2048,1G,c,*\n4196352,1G,53\n8390656,1G,82\n12584960,1G,83\n';
    await shell(dir, 'truncate -s 16G disk; sfdisk disk', { input });
    await expectSectorsIn(`${dir}/disk`, buildMbr({ diskId: 0xfeedf00d, partitions: partitions.slice(0, 4) }));
  });

  it('is read by sfdisk with logical partitions', async () => {
    const dir = scratch();
    write(`${dir}/disk`, 16 * GiB, buildMbr({ partitions }));
    expect((await shell(dir, 'sfdisk --verify disk')).stdout).toContain('No errors detected');
    const listed = JSON.parse((await shell(dir, 'sfdisk --json disk')).stdout).partitiontable.partitions;
    expect(listed.map(({ type }) => type)).toEqual(['c', '53', '82', '5', '83', 'ef', '42']);
    expect(listed.toSpliced(3, 1).map(({ start, size }) => [start * 512, size * 512])).toEqual(
      partitions.map(({ startBytes, sizeBytes }) => [startBytes, sizeBytes]),
    );
  });

  it("reads sfdisk's logical partitions", async () => {
    const dir = scratch();
    await shell(dir, 'truncate -s 64M disk; sfdisk disk', { input: '1M,1M\n2M,,f\n3M,2M,82\n6M,3M\n10M,4M,c\n' });
    const table = await readPartitionTable(reader(`${dir}/disk`), 64 * MiB);
    expect(
      table.partitions.map(
        ({ number, startBytes, sizeBytes, type }) => `${number} ${startBytes / MiB}+${sizeBytes / MiB} ${type}`,
      ),
    ).toEqual(['1 1+1 linux', '5 3+2 swap', '6 6+3 linux', '7 10+4 fat32']);
  });
});

describe('GPT', () => {
  const guid = (n) => `01234567-89ab-4cde-8f01-23456789abc${n}`;

  it.each([KiB, MiB])("equals sgdisk's with the entries at %i", async (entriesOffsetBytes) => {
    const dir = scratch();
    const { primary, backup } = buildGpt(
      {
        diskGuid: guid(0),
        entriesOffsetBytes,
        partitions: [
          { name: 'bööt', startBytes: 2 * MiB, sizeBytes: 5 * GiB, type: 'efi', guid: guid(1), bootable: true },
          { name: 'root', startBytes: 6 * GiB, guid: guid(2), attributes: 1n << 60n },
        ],
      },
      7 * GiB,
    );
    await shell(
      dir,
      `truncate -s 7G disk
       LC_ALL=C.UTF-8 sgdisk -j ${entriesOffsetBytes / 512} -U ${guid(0)} -n 1:2M:+5G -t 1:ef00 -c 1:bööt -u 1:${guid(1)} -A 1:set:2 \
         -n 2:6G:+${GiB / KiB - 20}K -c 2:root -u 2:${guid(2)} -A 2:set:60 disk`,
    );
    await expectSectorsIn(`${dir}/disk`, [...primary, ...backup]);
  });

  it.each([2, 2048])('is relocated as sgdisk does it, with the entries in sector %i', async (sector) => {
    const dir = scratch();
    await shell(
      dir,
      `truncate -s 8M ours; sgdisk -j ${sector} -n 1:2M:+4M ours; cp ours theirs; truncate -s 30G theirs; sgdisk -e theirs`,
    );
    const { primary, backup } = await relocateGpt(reader(`${dir}/ours`), 8 * MiB, 30 * GiB);
    // With moved entries, sgdisk gives up as much room at the end of the disk as at its start. We do not.
    if (sector === 2) await expectSectorsIn(`${dir}/theirs`, [...primary, ...backup]);
    write(`${dir}/ours`, 30 * GiB, [...primary, ...backup]);
    expect((await shell(dir, 'sgdisk --verify ours')).stdout).toContain('No problems found');
  });
});

describe.each([false, true])('an environment, redundant: %s', (redundant) => {
  it.each([
    'a=1\n',
    '\n# comment\nbootcmd=run a; echo "é" ${b} # kept\n\n\nempty=\nlast=no line feed',
    'a=one\\\n  two\\\n# dropped\nthree\nb=c\\d\n',
    'a=1\n\tb=2 \n  # indented\na=3\\',
    'a=1\\\n\nb=2\\\n',
  ])("equals mkenvimage's for %j", async (text) => {
    const dir = scratch({ text });
    await shell(dir, `mkenvimage ${redundant ? '-r' : ''} -s 8192 -o env text`);
    const theirs = fs.readFileSync(`${dir}/env`);
    expect(buildEnvironment({ from: { text, path: 'text' }, sizeBytes: 8192, redundant })).toEqual(theirs);
    expect(parseEnvironment(theirs).redundant).toBe(redundant);
  });
});
