/** Follows the board on one USB port through its boot stages, and tries again after trouble with the link. */
import { childController } from '../core/abort.js';
import { type FlashlineError, hasCode, RunError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import type { FastbootClient } from '../fastboot/client.js';
import { openFastboot } from '../fastboot/usb.js';
import { returnedToRom } from '../rom/diagnosis.js';
import type { Loader } from '../rom/loader.js';
import { noFastbootHint } from '../rom/loader-advice.js';
import { modeOf } from '../rom/mode.js';
import { type LoadResult, runLoader } from '../rom/run-loader.js';
import { runLoaderOverUart } from '../rom/uart.js';
import { startFastbootFromConsole } from '../shell/autoboot.js';
import type { BoardConsole } from '../shell/console.js';
import { UBOOT_START_MS } from '../uboot/uboot.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { isTransientUsbError } from '../usb/errors.js';
import { type ExplainAbsence, watchOtherPorts } from '../usb/other-ports.js';
import { devicesOn, UsedDevices, waitForDevice } from '../usb/watch.js';
import { DEFAULT_WAIT_MS, isBoard } from './attached.js';
import { noBoard } from './finder.js';

/** For the whole run. A piece that reads back wrong has its own count. */
const MAX_LINK_RETRIES = 8;
/** In a row, with no fastboot in between. */
const MAX_LOADS = 3;
/** Each silence of a ROM lasts 10 s, and a hung board is given up within 30 s. */
const MAX_SILENCES = 2;
/** Nobody swaps two boards faster. A device that is announced twice, or resets, is back sooner. */
const QUICKEST_SWAP_MS = 1000;

type DeviceTest = (device: UsbDevice) => boolean;

/** The one list of errors after which the board is approached afresh. */
export function isLinkTrouble(error: unknown): error is RunError {
  return isTransientUsbError(error) || hasCode(error, 'rom-protocol', 'rom-returned', 'fastboot-protocol');
}

/** Whether the device is a boot ROM or an SPL. */
export function takesLoader(device: UsbDevice): boolean {
  return modeOf(device) === 'rom' || modeOf(device) === 'spl';
}

export interface UsbBoardOptions {
  readonly bus: UsbBus;
  readonly port: string;
  /** How long the board may take to appear, or to return once lost. */
  readonly waitMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly reporter: Reporter;
}

/** What takes a board from its boot ROM to fastboot. */
export interface Loading {
  readonly loader?: Loader | undefined;
  /** The serial port of a ROM that is loaded through one. */
  readonly uart?: string | undefined;
  /** Starts fastboot on a U-Boot that does not do so by itself. */
  readonly console?: BoardConsole | undefined;
}

export class UsbBoard {
  /** What the ROM showed, if this run has seen it. */
  rom: Omit<LoadResult, 'lastDevice'> | undefined;
  /** The device that is being spoken to, or was last. */
  device: UsbDevice | undefined;
  /** The board left unasked, for long enough that the one which came back may be another. */
  mayBeSwapped = false;
  retries = 0;
  /** Boot stages that are over, and that may stay listed for a moment. */
  private readonly used = new UsedDevices();

  constructor(private readonly options: UsbBoardOptions) {}

  /** Loads U-Boot unless it runs already. `trouble` is what ended the last connection. */
  async reachFastboot(loading: Loading, trouble?: FlashlineError): Promise<FastbootClient> {
    const { bus, port, signal } = this.options;
    const { loader } = loading;
    return this.retrying(await this.firstDevice(loading, trouble), isBoard, async (found) => {
      let device = found;
      if (modeOf(device) !== 'fastboot') {
        if (!loader) throw loaderNeeded(port);
        const explain = this.watchForFastboot();
        await this.load(loader, device);
        const startedMs = bus.clock.nowMs();
        device = await this.waitForUBoot(loading, explain);
        if (modeOf(device) !== 'fastboot') {
          this.noteAbsence(startedMs);
          throw returnedToRom(loader, port);
        }
      }
      return openFastboot(bus, device, signal, trouble?.code === 'usb-timeout');
    });
  }

  /** Sends the loader to the ROM or SPL `device` and starts it, without waiting for what it does. */
  startLoader(loader: Loader, device: UsbDevice): Promise<void> {
    return this.retrying(device, takesLoader, (current) => this.load(loader, current));
  }

  /** Runs `attempt` on `first`, and after trouble with the link again, on the device that `accept` then takes. */
  async retrying<T>(first: UsbDevice, accept: DeviceTest, attempt: (device: UsbDevice) => Promise<T>): Promise<T> {
    let loads = 0;
    let silences = 0;
    for (this.device = first; ; ) {
      try {
        return await attempt(this.device);
      } catch (error) {
        if (!isLinkTrouble(error)) throw error;
        if (error.code === 'rom-returned' && ++loads === MAX_LOADS) throw error;
        if (error.code === 'usb-timeout' && ++silences === MAX_SILENCES) throw romHung(this.options.port, error);
        this.countRetry(error);
        if (error.code === 'usb-disconnected') this.used.add(this.device);
        this.device = await this.waitForReturn(accept, error);
      }
    }
  }

  /** Reports another try after trouble with the link, or throws that trouble once there has been too much of it. */
  countRetry(trouble: FlashlineError): void {
    if (this.retries === MAX_LINK_RETRIES) throw trouble;
    this.retries++;
    this.options.reporter.retry(trouble);
  }

  /** The board's next boot stage, other than the one that was last spoken to. */
  nextStage(timeoutMs: number, signal = this.options.signal, accept = isBoard): Promise<UsbDevice | undefined> {
    if (this.device) this.used.add(this.device);
    return this.latest(timeoutMs, accept, signal);
  }

  private async load(loader: Loader, device: UsbDevice): Promise<void> {
    const { bus, signal, reporter } = this.options;
    const { lastDevice, ...rom } = await runLoader(loader, { bus, device, signal, reporter });
    this.rom = rom;
    this.used.add(device, lastDevice);
  }

  private async firstDevice(loading: Loading, trouble: FlashlineError | undefined): Promise<UsbDevice> {
    const { bus, signal, reporter } = this.options;
    const { loader, uart } = loading;
    if (!loader || uart === undefined || (await this.latest(0))) return this.waitForReturn(isBoard, trouble);
    const explain = this.watchForFastboot();
    this.rom = await runLoaderOverUart(loader, { path: uart, clock: bus.clock, signal, reporter });
    return this.waitForUBoot(loading, explain);
  }

  /** The latest boot stage on the port, once there is one. */
  private async latest(
    timeoutMs: number,
    accept = isBoard,
    signal = this.options.signal,
  ): Promise<UsbDevice | undefined> {
    const { bus, port } = this.options;
    const isLive: DeviceTest = (device) => accept(device) && !this.used.has(device);
    this.used.forgetUnplugged(devicesOn(bus, port));
    const found = await waitForDevice(bus, port, isLive, { timeoutMs, signal });
    return devicesOn(bus, port).find((device) => isLive(device) && modeOf(device) === 'fastboot') ?? found;
  }

  private async waitForReturn(accept: DeviceTest, cause: FlashlineError | undefined): Promise<UsbDevice> {
    const { bus, port, waitMs = DEFAULT_WAIT_MS, reporter } = this.options;
    const wasSeen = this.device !== undefined;
    let device = await this.latest(0, accept);
    if (!device) {
      reporter.step(wasSeen ? 'waiting for the board to return' : 'waiting for a board');
      const leftMs = bus.clock.nowMs();
      device = await this.latest(waitMs, accept);
      if (wasSeen) this.noteAbsence(leftMs);
    }
    if (!device) throw wasSeen ? boardLost(port, waitMs, cause) : noBoard(port);
    return device;
  }

  private noteAbsence(sinceMs: number): void {
    this.mayBeSwapped ||= this.options.bus.clock.nowMs() - sinceMs >= QUICKEST_SWAP_MS;
  }

  private watchForFastboot(): ExplainAbsence {
    return watchOtherPorts(this.options.bus, this.options.port, (device) => modeOf(device) === 'fastboot');
  }

  /** Waits for a U-Boot that has just been started, and helps it along on its console if there is one. */
  private async waitForUBoot({ loader, console }: Loading, explain: ExplainAbsence): Promise<UsbDevice> {
    const { bus, port, signal, reporter } = this.options;
    reporter.step('waiting for fastboot');
    const stop = childController(signal);
    let consoleError: unknown;
    const helping =
      console &&
      startFastbootFromConsole(console, bus.clock, { timeoutMs: UBOOT_START_MS, signal: stop.signal }).catch(
        (error: unknown) => {
          consoleError = error;
        },
      );
    try {
      const device = await this.latest(UBOOT_START_MS);
      this.device = device ?? this.device;
      if (device) return device;
      const missing = consoleError ?? noFastboot(port, loader, console !== undefined);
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
