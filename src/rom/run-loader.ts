/** Takes a board from its boot ROM, or from an SPL, through each stage of a loader until U-Boot has been started. */
import { InputError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { socOfRom } from '../soc/chips.js';
import type { Soc } from '../soc/soc.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { runCommand } from './command-loader.js';
import { LoadReporter } from './load-progress.js';
import { checkLoaderFits, type ImageLoader, type Loader } from './loader.js';
import { modeOf } from './mode.js';
import type { HabState } from './protocol/hab.js';
import { withProgress } from './resume.js';
import { loadRom, romBytesOf, splStageOf } from './rom-stage.js';
import { loadSpl, waitForSpl } from './spl-stage.js';

export interface RunLoaderOptions {
  readonly bus: UsbBus;
  /** The board's boot ROM or SPL. */
  readonly device: UsbDevice;
  readonly signal?: AbortSignal | undefined;
  readonly reporter?: Reporter | undefined;
}

export interface LoadResult {
  /** Undefined if no known ROM was seen and the loader suits several chips. */
  readonly soc: Soc | undefined;
  /** Undefined where no ROM said. */
  readonly hab: HabState | undefined;
  /** The last device spoken to. It may stay listed for a moment. */
  readonly lastDevice: UsbDevice;
}

function onlySocOf({ socs }: Loader): Soc | undefined {
  return socs.length === 1 ? socs[0] : undefined;
}

async function runFromRom(loader: ImageLoader, soc: Soc, options: RunLoaderOptions): Promise<LoadResult> {
  const { bus, device, signal } = options;
  const stage = splStageOf(loader, soc);
  const reporter = new LoadReporter(romBytesOf(loader, soc) + (stage?.bytes.length ?? 0), options.reporter);
  const run = { bus, loader, reporter, signal };
  const { hab, lastDevice } = await loadRom(run, device, soc);
  const spl = stage && (await waitForSpl(run, lastDevice));
  if (!spl) return { soc, hab, lastDevice };
  await withProgress(bus, spl, loader.sha256, (progress) => {
    progress.rom = { soc, hab };
    return loadSpl(run, spl, stage, soc);
  });
  return { soc, hab, lastDevice: spl };
}

async function runFromSpl(loader: ImageLoader, options: RunLoaderOptions): Promise<LoadResult> {
  const { bus, device, signal } = options;
  const stage = loader.secondStage;
  if (modeOf(device) !== 'spl' || !stage) {
    throw new InputError(
      'loader-wrong-chip',
      `${loader.name} needs an i.MX boot ROM, and port ${device.port} has none`,
      {
        hint: 'Power-cycle the board in serial download mode: it may have stopped in the SPL of another loader.',
      },
    );
  }
  const reporter = new LoadReporter(stage.bytes.length, options.reporter);
  return withProgress(bus, device, loader.sha256, async ({ rom }) => {
    // The chips that one second stage suits have their DRAM at the same address.
    await loadSpl({ bus, loader, reporter, signal }, device, stage, rom?.soc ?? loader.socs[0]);
    return { soc: rom?.soc ?? onlySocOf(loader), hab: rom?.hab, lastDevice: device };
  });
}

/**
 * Sends the loader and starts it, without waiting for fastboot. A loader for another chip is refused before anything
 * is sent. After a transient USB error, call it again with whatever is then on the port: it goes on where it can,
 * and does not run the DCD a second time.
 */
export async function runLoader(loader: Loader, options: RunLoaderOptions): Promise<LoadResult> {
  const { device, signal } = options;
  const soc = socOfRom(device);
  if (soc) checkLoaderFits(loader, soc);
  if (loader.kind === 'image') return soc ? runFromRom(loader, soc, options) : runFromSpl(loader, options);
  options.reporter?.step(`running ${loader.name}`);
  await runCommand(loader, device, signal);
  return { soc: soc ?? onlySocOf(loader), hab: undefined, lastDevice: device };
}
