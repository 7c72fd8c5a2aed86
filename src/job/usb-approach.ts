/** Takes the board on one USB port from wherever it is to fastboot, as often as it has to. */
import { childController } from '../core/abort.js';
import { type FlashlineError, RunError } from '../core/errors.js';
import type { FastbootClient } from '../fastboot/client.js';
import { openFastboot } from '../fastboot/usb.js';
import { returnedToRom } from '../rom/diagnosis.js';
import type { LoadEvent } from '../rom/events.js';
import type { Loader } from '../rom/loader.js';
import { noFastbootHint } from '../rom/loader-advice.js';
import { type LoadResult, runLoader } from '../rom/run-loader.js';
import { stageOf } from '../rom/stage.js';
import { runLoaderOverUart } from '../rom/uart.js';
import { startFastbootFromConsole } from '../shell/autoboot.js';
import type { BoardConsole } from '../shell/console.js';
import { UBOOT_START_MS } from '../storage/board/uboot.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { type ExplainAbsence, watchOtherPorts } from '../usb/other-ports.js';
import { devicesOn, isSameDevice, waitForDevice } from '../usb/watch.js';
import { isCandidate, noBoard } from './candidates.js';
import { isLinkTrouble } from './link-trouble.js';
import type { Tracker } from './tracker.js';

/** In a row, with no fastboot in between. */
const MAX_LOADS = 3;
/** Each silence of a ROM lasts 10 s, and a hung board is given up within 30 s. */
const MAX_SILENCES = 2;

/** Nobody swaps two boards faster. A device that is announced twice, or resets, is back sooner. */
const QUICKEST_SWAP_MS = 1000;

export interface ApproachOptions {
  readonly bus: UsbBus;
  readonly port: string;
  readonly loader: Loader | undefined;
  /** The serial port of a ROM that is loaded through one. */
  readonly uart: string | undefined;
  readonly console: BoardConsole | undefined;
  readonly waitMs: number;
  readonly signal: AbortSignal | undefined;
  readonly tracker: Tracker;
}

export class UsbApproach {
  /** What the ROM showed, if this run has seen it. */
  rom: Omit<LoadResult, 'lastDevice'> | undefined;
  /** The fastboot device last opened. */
  device: UsbDevice | undefined;
  /** The board left unasked, for long enough that the one which came back may be another. */
  mayBeSwapped = false;
  /** Stages that are over, and that may stay listed for a moment. */
  private spent: UsbDevice[] = [];
  private seen = false;

  constructor(private readonly options: ApproachOptions) {}

  /** `trouble` is what ended the last connection. */
  async reachFastboot(trouble?: FlashlineError): Promise<FastbootClient> {
    const { bus, port, loader, signal, tracker } = this.options;
    let loads = 0;
    let silences = 0;
    for (let device = await this.first(trouble); ; ) {
      try {
        if (stageOf(device) === 'fastboot') {
          const client = await openFastboot(bus, device, signal, trouble?.code === 'usb-timeout');
          this.device = device;
          return client;
        }
        if (!loader) throw loaderNeeded(port);
        const explain = this.watchForFastboot();
        const { lastDevice, ...rom } = await runLoader(loader, { bus, device, signal, onEvent: this.onLoadEvent });
        this.rom = rom;
        this.spent.push(device, lastDevice);
        const startedMs = bus.clock.nowMs();
        device = await this.afterStart(explain);
        if (stageOf(device) === 'fastboot') continue;
        this.noteAbsence(startedMs);
        throw returnedToRom(loader, port);
      } catch (error) {
        if (!isLinkTrouble(error)) throw error;
        if (error.code === 'rom-returned' && ++loads === MAX_LOADS) throw error;
        if (error.code === 'usb-timeout' && ++silences === MAX_SILENCES) throw romHung(port, error);
        tracker.retryLink(error);
        if (error.code === 'usb-disconnected') this.spent.push(device);
        device = await this.present(error);
      }
    }
  }

  /** A stage that appears from now on, other than the U-Boot that was used. */
  waitForOther(timeoutMs: number, signal: AbortSignal | undefined): Promise<UsbDevice | undefined> {
    if (this.device) this.spent.push(this.device);
    return this.next(timeoutMs, signal);
  }

  private readonly onLoadEvent = (event: LoadEvent): void => {
    const { tracker } = this.options;
    if (event.kind === 'step') tracker.step(event.text);
    else tracker.progress(event.sentBytes, event.totalBytes);
  };

  private async first(trouble: FlashlineError | undefined): Promise<UsbDevice> {
    const { bus, loader, uart, signal } = this.options;
    if (!loader || uart === undefined || (await this.next(0, signal))) return this.present(trouble);
    const explain = this.watchForFastboot();
    this.rom = await runLoaderOverUart(loader, { path: uart, clock: bus.clock, signal, onEvent: this.onLoadEvent });
    return this.afterStart(explain);
  }

  /** The latest stage on the port, once there is one. */
  private async next(timeoutMs: number, signal: AbortSignal | undefined): Promise<UsbDevice | undefined> {
    const { bus, port } = this.options;
    const isLive = (device: UsbDevice): boolean =>
      isCandidate(device) && !this.spent.some((each) => isSameDevice(each, device));
    // Addresses come round again.
    this.spent = this.spent.filter((each) => devicesOn(bus, port).some((device) => isSameDevice(each, device)));
    const found = await waitForDevice(bus, port, isLive, { timeoutMs, signal });
    return devicesOn(bus, port).find((device) => isLive(device) && stageOf(device) === 'fastboot') ?? found;
  }

  private async present(cause?: FlashlineError): Promise<UsbDevice> {
    const { port, waitMs, signal, tracker } = this.options;
    let device = await this.next(0, signal);
    if (!device) {
      tracker.step(this.seen ? 'waiting for the board to return' : 'waiting for a board');
      const leftMs = this.options.bus.clock.nowMs();
      device = await this.next(waitMs, signal);
      if (this.seen) this.noteAbsence(leftMs);
    }
    if (!device) throw this.seen ? boardLost(port, waitMs, cause) : noBoard(port);
    this.seen = true;
    return device;
  }

  private watchForFastboot(): ExplainAbsence {
    return watchOtherPorts(this.options.bus, this.options.port, (device) => stageOf(device) === 'fastboot');
  }

  private noteAbsence(sinceMs: number): void {
    this.mayBeSwapped ||= this.options.bus.clock.nowMs() - sinceMs >= QUICKEST_SWAP_MS;
  }

  /** Waits for a U-Boot that has just been started, and helps it along on its console if there is one. */
  private async afterStart(explain: ExplainAbsence): Promise<UsbDevice> {
    const { bus, port, console, signal, tracker } = this.options;
    tracker.step('waiting for fastboot');
    const stop = childController(signal);
    let consoleError: unknown;
    const helping = console
      ? startFastbootFromConsole(console, bus.clock, { timeoutMs: UBOOT_START_MS, signal: stop.signal }).catch(
          (error: unknown) => {
            consoleError = error;
          },
        )
      : undefined;
    try {
      const device = await this.next(UBOOT_START_MS, signal);
      if (device) return device;
      const missing = consoleError ?? noFastboot(port, this.options.loader, console !== undefined);
      throw missing instanceof RunError ? await explain(missing) : missing;
    } finally {
      stop.abort();
      await helping;
    }
  }
}

function loaderNeeded(port: string): RunError {
  return new RunError(
    'loader-needed',
    `the board on port ${port} is in its boot ROM, and this run has no loader for it`,
    {
      hint: 'Name a U-Boot with fastboot as "loader" in the recipe or with --loader, and do not skip the stage "load".',
    },
  );
}

function romHung(port: string, cause: unknown): RunError {
  return new RunError('board-hung', `the board on port ${port} stopped answering while its loader was being sent`, {
    hint: 'Power-cycle it and try again. If it hangs again, suspect its power supply, or a chain of hubs.',
    cause,
  });
}

function boardLost(port: string, waitMs: number, cause: unknown): RunError {
  return new RunError('board-lost', `the board left port ${port} and did not return within ${waitMs / 1000} s`, {
    hint: 'Check its cable and power supply, and flash it again.',
    cause,
  });
}

function noFastboot(port: string, loader: Loader | undefined, hasConsole: boolean): RunError {
  return new RunError(
    'no-fastboot',
    `the loader was started on port ${port}, but fastboot did not appear within ${UBOOT_START_MS / 1000} s`,
    { hint: noFastbootHint(loader, hasConsole) },
  );
}
