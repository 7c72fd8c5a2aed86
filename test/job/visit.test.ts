import path from 'node:path';
import { expect, test } from 'vitest';
import { planVisit } from '../../src/job/planner.js';
import { visitBoard } from '../../src/job/visit.js';
import { recipeFrom } from '../../src/recipe/load.js';
import { readBytes } from '../../src/storage/read.js';
import { scratch } from '../support/scratch.js';
import { PORT, workbench } from '../support/workbench.js';
import { LOADER, RECIPE } from './product.js';

test("a visit needs none of the recipe's images, and reads without writing", async () => {
  const dir = scratch({ 'u-boot.imx': LOADER });
  const recipe = recipeFrom({ version: 1, name: 'test', ...RECIPE }, 'test', dir);
  const plan = await planVisit(recipe, { cacheDir: path.join(dir, 'cache') });
  const { bus, board } = workbench();
  const sector = await visitBoard(plan, { place: { kind: 'usb', bus, port: PORT } }, ({ media }) =>
    readBytes(media.card.reader, { area: 'user', offset: 1024, length: 512 }),
  );
  expect(sector).toEqual(board.emmc.read('user', 1024, 512));
  expect(board.emmc.journal).toEqual([]);
});
