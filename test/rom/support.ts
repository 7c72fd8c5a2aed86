// Loaders from bytes, and emulated boards to run them on.
import path from 'node:path';
import { sleep } from '../../src/core/clock.js';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { modeOf } from '../../src/rom/mode.js';
import { prepareLoader } from '../../src/rom/prepare-loader.js';
import { runLoader } from '../../src/rom/run-loader.js';
import { scratch } from '../support/scratch.js';

/** Prepares `files` (name to content), in their order. */
export function loaderOf(files, options = {}) {
  const dir = scratch(files);
  return prepareLoader({ files: Object.keys(files).map((name) => path.join(dir, name)), ...options });
}

/** A board in its boot ROM, on a bus of its own with virtual time. */
export async function bench(options) {
  const clock = new VirtualClock();
  const bus = new EmulatedBus({ clock });
  const board = bus.plug('1-2', emulateBoard(options));
  const settle = () => sleep(clock, 1000);
  await settle();
  return {
    bus,
    board,
    settle,
    /** Runs the loader on the newest stage, and gives the board time to start. */
    async run(loader, more = {}) {
      const device = bus.list().findLast((each) => modeOf(each) !== 'fastboot');
      try {
        return await runLoader(loader, { bus, device, ...more });
      } finally {
        await settle();
      }
    },
  };
}
