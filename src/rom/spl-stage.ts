/** The second stage: U-Boot's SPL appears as a USB device of its own and takes U-Boot proper. */
import { formatBytes, hex } from '../core/bytes.js';
import { RunError } from '../core/errors.js';
import type { SecondStage } from '../image/boot/second-stage.js';
import type { Soc } from '../soc/soc.js';
import type { UsbDevice } from '../usb/bus.js';
import { watchOtherPorts } from '../usb/other-ports.js';
import { isSameDevice, waitForDevice } from '../usb/watch.js';
import { returnedToRom, splMissing, writeToDram } from './diagnosis.js';
import { hidInterfaceOf, modeOf } from './mode.js';
import { describeHabStatus, isHabFailure } from './protocol/hab.js';
import { HidLink } from './protocol/hid-link.js';
import { Sdp } from './protocol/sdp.js';
import { getInStep } from './resume.js';
import type { LoadRun } from './rom-stage.js';
import { splAddressOf } from './spl-address.js';

const SPL_TIMEOUT_MS = 30_000;
/** A ROM can be announced once more as it goes. Only one that stays this long has really come back. */
const ROM_ECHO_MS = 2000;

/** The SPL that follows `rom`, or undefined if it found a U-Boot on its own and fastboot came in its place. */
export async function waitForSpl(run: LoadRun, rom: UsbDevice): Promise<UsbDevice | undefined> {
  const { bus, loader, reporter, signal } = run;
  reporter.step('waiting for the SPL');
  let newRom: { readonly device: UsbDevice; readonly sinceMs: number } | undefined;
  const isNext = (device: UsbDevice): boolean => {
    if (isSameDevice(device, rom)) return false;
    // On this port any HID device is the SPL, whatever ids its maker gave it.
    if (modeOf(device) !== 'rom') return modeOf(device) === 'fastboot' || hidInterfaceOf(device) !== undefined;
    if (!newRom || !isSameDevice(newRom.device, device)) newRom = { device, sinceMs: bus.clock.nowMs() };
    return bus.clock.nowMs() - newRom.sinceMs >= ROM_ECHO_MS;
  };
  const explain = watchOtherPorts(bus, rom.port, (device) => modeOf(device) === 'spl' || modeOf(device) === 'fastboot');
  const next = await waitForDevice(bus, rom.port, isNext, { timeoutMs: SPL_TIMEOUT_MS, signal });
  if (!next) throw await explain(splMissing(rom.port, SPL_TIMEOUT_MS));
  if (modeOf(next) === 'rom') throw returnedToRom(loader, rom.port);
  if (modeOf(next) !== 'fastboot') return next;
  reporter.step('the SPL started a stored U-Boot, and not the one in the loader');
  return undefined;
}

/** Sends the SPL its second stage and starts that. */
export function loadSpl(run: LoadRun, device: UsbDevice, stage: SecondStage, soc: Soc | undefined): Promise<void> {
  const { bus, loader, reporter, signal } = run;
  const address = splAddressOf(stage, soc);
  return HidLink.with(bus, device, { controlTransfers: loader.controlTransfers, signal }, async (link) => {
    const sdp = new Sdp(link);
    await link.requestReportDescriptor();
    await getInStep(link, sdp);
    reporter.step(`sending the SPL ${formatBytes(stage.bytes.length)}${address ? ` for ${hex(address, 8)}` : ''}`);
    // One command, however large: the SPL looks for the image's header in the last download only.
    const write = { place: link.place, symptom: 'the SPL hung while it took U-Boot', onSent: reporter.onSent };
    await writeToDram(write, (onSent) => sdp.writeFile(address, stage.bytes, onSent));
    reporter.step('starting U-Boot');
    const status = await sdp.jump(address);
    if (status && isHabFailure(status)) {
      throw new RunError('spl-refused', `the SPL on ${link.place} did not start U-Boot: ${describeHabStatus(status)}`, {
        hint: 'Use an SPL and a second stage from the same build.',
      });
    }
  });
}
