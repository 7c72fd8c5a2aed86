// A real station, with the real job and records, on an emulated bus that the test plugs boards into.
import { afterEach, vi } from 'vitest';
import { EmulatedBus, emulateBoard } from '../../src/emulator/index.js';
import { planRecipe } from '../../src/job/planner.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { openRecords } from '../../src/records/store.js';
import { Station } from '../../src/station/station.js';
import { DEFAULT_CONFIG, loadStationFile } from '../../src/station/station-file.js';
import { scratch } from '../support/scratch.js';
import { productFiles } from './product.js';

const running = [];
afterEach(() => Promise.all(running.splice(0).map((line) => line.stop())));

/** Waits until `check` stops throwing. */
export function eventually(check) {
  return vi.waitFor(check, { timeout: 30_000, interval: 10 });
}

/** `product` changes the recipe; `file` is the station file's content; `dir` reuses an earlier line's folder. */
export async function startLine({ product = {}, file = undefined, files = {}, dir = undefined, ...options } = {}) {
  dir ??= scratch({ ...productFiles(product), ...files, 'station.yaml': JSON.stringify({ version: 1, ...file }) });
  const recipe = await loadRecipe(`${dir}/recipe.yaml`, {});
  const needs = { usesShell: false, bootsByFixture: false };
  const config = file ? await loadStationFile(`${dir}/station.yaml`, needs, process.env) : DEFAULT_CONFIG;
  const { skip, allowFuses, verify = 'required', records: recordsOptions = {} } = options;
  const plan = await planRecipe(recipe, { cacheDir: `${dir}/cache`, verify, skip, allowFuses });
  const records = await openRecords(`${dir}/records.sqlite`, { spoolDir: `${dir}/spool`, ...recordsOptions });
  const bus = options.busFor?.(plan, dir) ?? new EmulatedBus();
  const controller = new AbortController();
  const { signal } = controller;
  const station = new Station({ waitMs: 0, ...options, plan, bus, records, config, env: process.env, signal });
  const units = [];
  station.subscribe((event) => event.kind === 'unit' && units.push(event.unit));
  const ended = station.run();
  const slot = (name) => station.snapshot().slots.find((each) => each.name === name);
  const line = {
    ...{ dir, bus, station, records, units, ended, slot },
    warnings: () => station.snapshot().warnings,
    /** Takes out whatever is on the port, and puts in `board`: a board, or the options of a new one. */
    plug(port, board = {}) {
      bus.unplug(port);
      return bus.plug(port, 'emmc' in board ? board : emulateBoard(board));
    },
    async unit(number) {
      await eventually(() => {
        if (units.length < number) throw new Error(`unit ${number} never ended: ${JSON.stringify(station.snapshot())}`);
      });
      return units[number - 1];
    },
    async stop() {
      controller.abort();
      await ended;
      await Promise.all([records.close(), plan.close()]);
    },
  };
  running.push(line);
  return line;
}
