/** Picks up a ROM or an SPL that an earlier attempt left in the middle of something. */
import { MiB } from '../core/bytes.js';
import { hasCode } from '../core/errors.js';
import type { Soc } from '../soc/soc.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { isSameDevice } from '../usb/watch.js';
import type { HabState } from './protocol/hab.js';
import type { HidLink } from './protocol/hid-link.js';
import type { Sdp } from './protocol/sdp.js';
import type { DramSetup } from './send-program.js';

/** What one enumeration of a ROM or an SPL has taken from a loader, and must not be given again. */
export interface RomProgress {
  readonly dram: DramSetup;
  /** Of an SDPS or mxs stream. Undefined until it has been announced. */
  streamedBytes: number | undefined;
  /** For an SPL: what the ROM before it showed. */
  rom?: { readonly soc: Soc; readonly hab: HabState | undefined };
}

interface Unfinished {
  readonly device: UsbDevice;
  readonly sha256: string;
  readonly progress: RomProgress;
  readonly atMs: number;
}

/** Only a prompt retry is trusted: in time, another board gets the same port and address. */
const MEMORY_MS = 15_000;
const PROBE_TIMEOUT_MS = 1000;

/** The most that flashline or uuu asks a ROM to take in one command. */
const MAX_FILLER_BYTES = 2 * MiB;

const unfinished = new WeakMap<UsbBus, Map<string, Unfinished>>();

/** Runs `attempt` with what a failed attempt of the same loader has just achieved on the same enumeration. */
export async function withProgress<T>(
  bus: UsbBus,
  device: UsbDevice,
  sha256: string,
  attempt: (progress: RomProgress) => Promise<T>,
): Promise<T> {
  const ports = unfinished.get(bus) ?? new Map<string, Unfinished>();
  unfinished.set(bus, ports);
  const last = ports.get(device.port);
  ports.delete(device.port);
  const isRetry =
    last?.sha256 === sha256 && isSameDevice(last.device, device) && bus.clock.nowMs() - last.atMs < MEMORY_MS;
  const progress = isRetry ? last.progress : { dram: { stepsDone: 0, isDone: false }, streamedBytes: undefined };
  try {
    return await attempt(progress);
  } catch (error) {
    if (!hasCode(error, 'usb-disconnected'))
      ports.set(device.port, { device, sha256, progress, atMs: bus.clock.nowMs() });
    throw error;
  }
}

async function answers(link: HidLink, sdp: Sdp): Promise<boolean> {
  await link.discardReplies();
  try {
    await sdp.status(PROBE_TIMEOUT_MS);
    return true;
  } catch (error) {
    if (hasCode(error, 'rom-protocol', 'usb-stall', 'usb-timeout')) return false;
    throw error;
  }
}

/**
 * Makes sure that the device is waiting for a command. One that is not has replies that nobody read, or waits for the
 * rest of a download. That gets zeros: they make no valid DCD, and a program is sent again in full.
 */
export async function getInStep(link: HidLink, sdp: Sdp): Promise<void> {
  if (await answers(link, sdp)) return;
  // Whatever state its interrupt endpoint is in, an SPL takes a command by SET_REPORT (U-Boot's f_sdp.c).
  if (link.fallBackToControl() && (await answers(link, sdp))) return;
  const filler = new Uint8Array(link.reportBytes);
  for (let bytes = 0; bytes < MAX_FILLER_BYTES && !(await link.discardReplies()); bytes += filler.length) {
    await link.sendData(filler);
  }
  await sdp.status(PROBE_TIMEOUT_MS);
}
