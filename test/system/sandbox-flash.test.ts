// Every way of writing and of checking, on a real U-Boot over USB. The card's bytes are the judge.
import { beforeAll, expect, it } from 'vitest';
import { EXPECTED, FILES, MiB, RECIPE } from '../job/product.js';
import { noise } from '../support/scratch.js';
import { cardWith, differences } from './support/cards.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot());

const JUNK = noise(16 * MiB, 'used card');
const TEXT = Buffer.alloc(2 * MiB, 'a line that packs well\n');
const PRODUCT = { ...RECIPE, write: [...RECIPE.write, { name: 'text', image: 'text.img', offset: '8MiB' }] };
const PRODUCT_FILES = { ...FILES, 'text.img': TEXT };
const FLASHED = cardWith(JUNK, [...EXPECTED, { offset: 8 * MiB, bytes: TEXT }]);

function flashProduct(uboot, storage = {}) {
  return uboot.flash({ ...PRODUCT, storage: { mmc: 0, ...storage } }, PRODUCT_FILES);
}

it('flashes a used card exactly, and sends little the second time', async () => {
  const uboot = await startUBoot({ card: JUNK });
  const first = await flashProduct(uboot);
  expect(first).toMatchObject({ exitCode: 0, unit: { verdict: 'pass', verified: true, retries: [] } });
  expect(differences(uboot.card(), FLASHED)).toEqual([]);

  const second = await flashProduct(uboot);
  expect(second).toMatchObject({ exitCode: 0, unit: { verified: true } });
  expect(second.write.sentBytes).toBeLessThan(first.write.sentBytes / 10);
  expect(differences(uboot.card(), FLASHED)).toEqual([]);
});
