/** The first stage: what each kind of boot ROM is sent over USB. */
import { formatBytes, KiB } from '../core/bytes.js';
import { hasCode } from '../core/errors.js';
import type { ProgramImage } from '../image/boot/boot-image.js';
import type { SecondStage } from '../image/boot/second-stage.js';
import type { HidSdpRom, Soc } from '../soc/soc.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { isSameDevice, waitForDevice } from '../usb/watch.js';
import { isSilence, writeToDram } from './diagnosis.js';
import type { LoadReporter, OnSent } from './load-progress.js';
import type { ImageLoader } from './loader.js';
import { hidInterfaceOf, modeOf } from './mode.js';
import { BulkSdp } from './protocol/bulk-sdp.js';
import type { HabState } from './protocol/hab.js';
import { HidLink } from './protocol/hid-link.js';
import { COMMAND, encodeCommand, Sdp } from './protocol/sdp.js';
import { announceMxsStream, sendStream } from './protocol/stream.js';
import { getInStep, type RomProgress, withProgress } from './resume.js';
import { type Sending, sendProgram, sendProgramInBulk } from './send-program.js';
import { streamFailure } from './stream-failure.js';

/** One run of a loader on one board. */
export interface LoadRun {
  readonly bus: UsbBus;
  readonly loader: ImageLoader;
  readonly reporter: LoadReporter;
  readonly signal: AbortSignal | undefined;
}

interface RomOutcome {
  readonly hab: HabState | undefined;
  readonly lastDevice: UsbDevice;
}

const PLUGIN_RETURN_TIMEOUT_MS = 5000;
/** How far past the first stage a ROM may have read when it judges that stage. */
const READ_AHEAD_BYTES = 4 * KiB;

/** The stage that an SPL will ask for as a USB device of its own. Other SPLs pull theirs through the ROM. */
export function splStageOf({ secondStage }: ImageLoader, { rom }: Soc): SecondStage | undefined {
  return rom.protocol === 'sdps' && rom.takes === 'whole-file' ? undefined : secondStage;
}

/** How many bytes go to the ROM's device. */
export function romBytesOf({ image }: ImageLoader, { rom }: Soc): number {
  if (image.kind === 'program' && rom.protocol !== 'sdps') {
    const rest = rom.protocol === 'sdp' ? image.bareboxRest : undefined;
    return (image.plugin?.bytes.length ?? 0) + image.program.bytes.length + (rest?.length ?? 0);
  }
  const takesHead = rom.protocol === 'sdps' && rom.takes === 'rom-containers';
  return image.kind === 'containers' && takesHead ? image.romBytes : image.stream.length;
}

/** Where in a stream the first stage ends, and the last thing that the board needs. Tags and padding may follow. */
function landmarksOf({ image, secondStage }: ImageLoader): { firstStageBytes: number; neededBytes: number } {
  const { length } = image.stream;
  const firstStageBytes =
    image.kind === 'mxs' ? length : image.kind === 'program' ? image.program.bytes.length : image.romBytes;
  const unneededBytes = secondStage ? secondStage.bytes.length - secondStage.declaredBytes : 0;
  return { firstStageBytes, neededBytes: length - unneededBytes };
}

async function loadStream(run: LoadRun, link: HidLink, soc: Soc, progress: RomProgress): Promise<void> {
  const { loader, reporter } = run;
  const stream = loader.image.stream.subarray(0, romBytesOf(loader, soc));
  const { firstStageBytes, neededBytes } = landmarksOf(loader);
  reporter.step(`streaming ${formatBytes(stream.length)}`);
  if (progress.streamedBytes === undefined && soc.rom.protocol === 'mxs') await announceMxsStream(link, stream.length);
  const from = progress.streamedBytes ?? 0;
  const count: OnSent = (bytes) => {
    progress.streamedBytes = (progress.streamedBytes ?? 0) + bytes;
    reporter.onSent(bytes);
  };
  progress.streamedBytes = 0;
  count(from);
  const symptom = 'it stopped reading after the first stage (a closed part does so too if the signature fails)';
  // An mxs stream is opaque, so its first stage may end anywhere.
  const firstTouch = [soc.rom.protocol === 'mxs' ? 0 : firstStageBytes - from, firstStageBytes - from] as const;
  await writeToDram({ place: link.place, symptom, onSent: count, firstTouch }, (onSent) =>
    sendStream(link, stream.subarray(from), neededBytes - from, onSent),
  );
}

async function loadStreamingRom(run: LoadRun, device: UsbDevice, soc: Soc, progress: RomProgress): Promise<void> {
  const { bus, loader, reporter, signal } = run;
  const reportBytes = soc.rom.protocol === 'sdps' ? soc.rom.reportBytes : undefined;
  const stream = (controlTransfers: boolean | undefined): Promise<void> =>
    HidLink.with(bus, device, { reportBytes, controlTransfers, signal }, (link) =>
      loadStream(run, link, soc, progress),
    );
  const hasOutEndpoint = hidInterfaceOf(device)?.endpoints.some(({ address }) => address < 0x80);
  try {
    await stream(loader.controlTransfers).catch((error: unknown) => {
      // Some of these ROMs, such as the i.MX93's, take no report on endpoint 0.
      const tookNone = !progress.streamedBytes && (hasCode(error, 'usb-stall') || isSilence(error));
      if (!loader.controlTransfers || !hasOutEndpoint || !tookNone) throw error;
      reporter.step('this boot ROM takes no control transfers, so its interrupt endpoint is used');
      return stream(false);
    });
  } catch (error) {
    const sentBytes = progress.streamedBytes ?? 0;
    if (sentBytes > landmarksOf(loader).firstStageBytes + READ_AHEAD_BYTES) throw error;
    throw streamFailure({ bus, port: device.port, loader, sentBytes }, error);
  }
}

/** barebox's first stage keeps the ROM's connection and reads the rest of itself. It sends no replies. */
async function sendBareboxRest(link: HidLink, rest: Uint8Array, { reporter }: LoadRun): Promise<void> {
  reporter.step(`sending the rest of barebox, ${formatBytes(rest.length)}`);
  await link.sendCommand(encodeCommand(COMMAND.writeFile, { count: rest.length }));
  await sendStream(link, rest, rest.length, reporter.onSent);
}

async function loadOverHid(
  run: LoadRun,
  device: UsbDevice,
  rom: HidSdpRom,
  image: ProgramImage,
  sending: Sending,
): Promise<RomOutcome> {
  const { bus, loader, signal } = run;
  const outcome = await HidLink.with(
    bus,
    device,
    { controlTransfers: loader.controlTransfers, signal },
    async (link) => {
      const sdp = new Sdp(link);
      await getInStep(link, sdp);
      const plugin = sending.dram.isDone ? undefined : image.plugin;
      if (plugin && !(await sendProgram(sdp, rom, plugin, sending))) return undefined;
      await sendProgram(sdp, rom, image.program, sending);
      if (image.bareboxRest) await sendBareboxRest(link, image.bareboxRest, run);
      return { hab: sdp.hab, lastDevice: device };
    },
  );
  if (outcome) return outcome;

  // After a plugin, a ROM that did not answer comes back as a new device, or else is still the old one.
  const isNewRom = (other: UsbDevice): boolean => modeOf(other) === 'rom' && !isSameDevice(other, device);
  const next =
    (await waitForDevice(bus, device.port, isNewRom, { timeoutMs: PLUGIN_RETURN_TIMEOUT_MS, signal })) ?? device;
  return withProgress(bus, next, loader.sha256, ({ dram }) =>
    loadOverHid(run, next, rom, image, { ...sending, dram: Object.assign(dram, sending.dram) }),
  );
}

/** Gives the ROM of `soc` its part of the loader, which must fit that chip, and starts it. */
export function loadRom(run: LoadRun, device: UsbDevice, soc: Soc): Promise<RomOutcome> {
  const { bus, loader, reporter, signal } = run;
  const { image } = loader;
  const { rom } = soc;
  return withProgress(bus, device, loader.sha256, async (progress) => {
    const sending = { soc, options: loader, dram: progress.dram, reporter };
    if (image.kind === 'program' && rom.protocol === 'sdp') return loadOverHid(run, device, rom, image, sending);
    if (image.kind === 'program' && rom.protocol === 'sdp-bulk') {
      return BulkSdp.with(bus, device, { transferBytes: rom.transferBytes, signal }, async (sdp) => {
        await sendProgramInBulk(sdp, image.program, sending);
        return { hab: sdp.hab, lastDevice: device };
      });
    }
    await loadStreamingRom(run, device, soc, progress);
    return { hab: undefined, lastDevice: device };
  });
}
