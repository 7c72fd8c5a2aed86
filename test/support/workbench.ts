// A recipe, its files and an emulated board on a virtual clock: the real job, with nothing of ours faked.
import path from 'node:path';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { planRecipe } from '../../src/job/planner.js';
import { runUnit } from '../../src/job/run.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { closeWithScratch, scratch } from './scratch.js';

export const PORT = '1-2.3';

/** Plans `recipe` (YAML text, or an object that needs no version or name) among `files`. */
export async function planOf(recipe, files = {}, { variables, ...options } = {}) {
  const text = typeof recipe === 'string' ? recipe : JSON.stringify({ version: 1, name: 'test', ...recipe }, null, 1);
  const dir = scratch({ ...files, 'recipe.yaml': text });
  const loaded = await loadRecipe(path.join(dir, 'recipe.yaml'), variables);
  const plan = await planRecipe(loaded, { cacheDir: path.join(dir, 'cache'), ...options });
  closeWithScratch(plan);
  return plan;
}

/** A board that is plugged in, with junk on its eMMC. `flash` resolves with the unit's result. */
export function workbench(boardOptions = {}) {
  const clock = new VirtualClock();
  const bus = new EmulatedBus({ clock });
  const board = emulateBoard(boardOptions);
  board.emmc.fillWithJunk();
  bus.plug(PORT, board);
  const run = (plan, options = {}) => runUnit(plan, { place: { kind: 'usb', bus, port: PORT }, ...options });
  return { clock, bus, board, run, flash: async (plan, options) => (await run(plan, options)).result };
}

/** The first place where the board differs from `expected`, a list of `{ area?, offset, bytes }`. */
export function firstDifference(board, expected) {
  for (const { area = 'user', offset, bytes } of expected) {
    const found = board.emmc.read(area, offset, bytes.length);
    if (!found.equals(bytes)) return `${area}@${offset + found.findIndex((byte, index) => byte !== bytes[index])}`;
  }
  return undefined;
}

/** The first of U-Boot's writes and erases that is not wholly inside `expected`. */
export function firstStrayChange(board, expected) {
  const named = expected.toSorted((a, b) => a.offset - b.offset);
  return board.emmc.journal.find((change) => {
    let at = change.offset;
    for (const { area = 'user', offset, bytes } of named) {
      if (area === change.area && offset <= at) at = Math.max(at, offset + bytes.length);
    }
    return at < change.offset + change.bytes;
  });
}

/** `bytes`, padded with zeros to whole sectors. */
export function padded(bytes) {
  return Buffer.concat([bytes], Math.ceil(bytes.length / 512) * 512);
}

export function stageOf(result, name) {
  return result.stages.find((stage) => stage.name === name);
}
