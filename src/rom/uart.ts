/** Loads a board through its boot ROM's UART, for boards whose USB port is missing or dead. */
import { type Clock, systemClock } from '../core/clock.js';
import { InputError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import type { ProgramImage } from '../image/boot/boot-image.js';
import type { HidSdpRom, Soc } from '../soc/soc.js';
import { LoadReporter } from './load-progress.js';
import type { ImageLoader, Loader } from './loader.js';
import { Sdp } from './protocol/sdp.js';
import { type SerialLine, UartLink } from './protocol/uart-link.js';
import { romBytesOf } from './rom-stage.js';
import type { LoadResult } from './run-loader.js';
import { sendProgram } from './send-program.js';
import { withSerialLine } from './serial-line.js';

export interface UartOptions {
  /** The serial port: `/dev/ttyUSB0`. */
  readonly path: string;
  /** A line that is already open, in place of that port. */
  readonly line?: SerialLine | undefined;
  readonly clock?: Clock | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly reporter?: Reporter | undefined;
}

interface UartPlan {
  readonly loader: ImageLoader;
  readonly image: ProgramImage;
  readonly soc: Soc;
  readonly rom: HidSdpRom;
}

function refuse(loader: Loader, reason: string, hint: string): never {
  throw new InputError('loader-invalid', `${loader.name} cannot be sent over a UART: ${reason}`, { hint });
}

/** Refuses a loader that cannot go over a UART. Needs no board. */
export function checkUartLoader(loader: Loader): UartPlan {
  const hint = 'Use USB, or a loader of one stage such as u-boot-dtb.imx.';
  if (loader.kind === 'command') refuse(loader, 'it is a command', hint);
  const { image } = loader;
  // A UART does not tell which chip it is. The chips that one image suits stage a DCD at the same address, or else
  // differ only in skipping it, which is not done unless all of them can.
  const chips = loader.socs.flatMap((soc) => (soc.rom.protocol === 'sdp' ? [{ soc, rom: soc.rom }] : []));
  const chip = chips.find(({ rom }) => !rom.canSkipDcd) ?? chips[0];
  if (!chip || image.kind !== 'program') refuse(loader, "its chip's boot ROM does not speak SDP there", 'Use USB.');
  if (loader.secondStage || image.bareboxRest) refuse(loader, 'its first stage takes the second over USB', hint);
  return { loader, image, ...chip };
}

/** Sends a loader of one stage to the ROM on a serial port, and starts it. The port is free again afterwards. */
export async function runLoaderOverUart(given: Loader, options: UartOptions): Promise<Omit<LoadResult, 'lastDevice'>> {
  const { loader, image, soc, rom } = checkUartLoader(given);
  const { path, clock = systemClock, signal } = options;
  const reporter = new LoadReporter(romBytesOf(loader, soc), options.reporter);
  const load = async (line: SerialLine): Promise<Omit<LoadResult, 'lastDevice'>> => {
    const link = new UartLink(line, clock, signal);
    const sdp = new Sdp(link);
    const sending = { soc, options: loader, dram: { stepsDone: 0, isDone: false }, reporter };
    reporter.step(`calling the boot ROM on ${path}`);
    await link.greet();
    await sdp.status();
    if (image.plugin && !(await sendProgram(sdp, rom, image.plugin, sending))) await link.greet();
    await sendProgram(sdp, rom, image.program, sending);
    return { soc: loader.socs.length === 1 ? soc : undefined, hab: sdp.hab };
  };
  return options.line ? load(options.line) : withSerialLine(path, clock, load);
}
