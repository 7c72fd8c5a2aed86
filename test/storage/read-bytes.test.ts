import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { readBytes } from '../../src/storage/read.js';
import { probed } from './probed.js';

const REGION = { area: 'boot0', offset: 0x2000, length: 0x2000 };
const data = createHash('shake256', { outputLength: 700 }).update('data').digest();
const BYTES = Buffer.concat([data, Buffer.alloc(0x1000 - data.length), Buffer.alloc(0x1000, 0xff)]);

it.each([
  ['mainline', {}],
  ['a build without hush', { features: { hush: false } }],
  ['a build that can only compare', { features: { crc32: false } }],
  ['a build with no checker', { uboot: 'nxp', features: { crc32: false, cmp: false } }],
  ['a 64-bit build of 2020', { soc: 'imx8mm', uboot: 'nxp', features: { version: '2020.04' } }],
])('reads stored bytes through %s', async (_, options) => {
  const { board, medium } = await probed(options);
  board.emmc.write(REGION.area, REGION.offset, BYTES);
  expect(await readBytes(medium.reader, REGION)).toEqual(BYTES);
});

it.each([{ setexpr: false }, { ucmd: false }])('gives nothing where U-Boot has %o', async (features) => {
  const { medium } = await probed({ features });
  expect(await readBytes(medium.reader, REGION)).toBeUndefined();
});

it('fails where the storage cannot be read', async () => {
  const { medium } = await probed();
  await expect(readBytes(medium.reader, { ...REGION, offset: 2 ** 30 })).rejects.toMatchObject({ code: 'read-failed' });
});
