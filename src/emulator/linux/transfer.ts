/** A prepared stream's run, from its trigger to its end: the passing of time, xruns and a clock that fails. */
import { sleep } from '../../core/clock.js';
import { Loop } from './loop.js';
import type { Pcm } from './pcm.js';
import type { Process } from './process.js';
import { bytesPerFrame, type StreamParameters } from './samples.js';
import type { Substream } from './substream.js';

/** How long the kernel waits for a period before it gives up (wait_for_avail in sound/core/pcm_lib.c). */
const KERNEL_PATIENCE_MS = 10_000;
const TROUBLE_AFTER_MS = 150;
/** How long a stream stays in XRUN before the program gets to prepare it again. */
export const XRUN_MS = 12.5;

/** What is to be moved: `data` to play, or up to `frames` to capture. */
export interface Transfer {
  readonly pcm: Pcm;
  readonly stream: Substream;
  readonly parameters: StreamParameters;
  readonly frames: number;
  readonly data?: Buffer;
  readonly xrunIsFatal: boolean;
}

export interface Outcome {
  readonly captured: Buffer;
  readonly hadXrun: boolean;
  /** The text of the errno that ended it. */
  readonly error?: string;
}

/** Runs the hardware for `frames`, or until the process is told to end. */
async function burst(
  transfer: Transfer,
  process: Process,
  realRate: number,
  from: number,
  frames: number,
): Promise<Buffer> {
  const { pcm, stream, parameters, data } = transfer;
  const stride = bytesPerFrame(parameters);
  const timing = { parameters, startMs: process.machine.startMs + stream.trigger(realRate), realRate };
  const played = data && { ...timing, data: data.subarray(from * stride, (from + frames) * stride) };
  if (played) for (const loop of pcm.loops) loop.play(played);
  const isWhole = await pause(process, (frames / realRate) * 1000);
  const moved = isWhole ? frames : Math.min(frames, stream.frames);
  if (played) played.data = played.data.subarray(0, moved * stride);
  const heard = pcm.direction === 'capture' ? Loop.heard(pcm.loops) : undefined;
  return heard?.wire.capture(timing, moved) ?? Buffer.alloc(0);
}

/** False if the process was told to end meanwhile. */
function pause({ machine, signal }: Process, ms: number): Promise<boolean> {
  return sleep(machine.clock, ms, signal).then(
    () => true,
    () => false,
  );
}

/** Triggers the stream and runs it to its end. */
export async function runTransfer(transfer: Transfer, process: Process): Promise<Outcome> {
  const { pcm, stream, parameters, frames } = transfer;
  const { machine, signal } = process;
  const nothing = { captured: Buffer.alloc(0), hadXrun: false };
  if (pcm.strikes('trigger-error')) {
    machine.log('fsl-sai 308a0000.sai: ASoC: error at soc_dai_trigger on 308a0000.sai: -22');
    return { ...nothing, error: 'Invalid argument' };
  }
  if (pcm.strikes('no-clock')) {
    stream.trigger(0);
    if (!(await pause(process, KERNEL_PATIENCE_MS))) return nothing;
    machine.log(`${pcm.direction} write error (DMA or IRQ trouble?)`);
    return { ...nothing, error: 'Input/output error' };
  }

  const realRate = pcm.realRate(parameters.rate);
  const trouble = (['clock-lost', 'xrun'] as const).find((kind) => pcm.strikes(kind));
  const goodFrames = trouble ? Math.min(frames, Math.round((TROUBLE_AFTER_MS * realRate) / 1000)) : frames;
  const captured = await burst(transfer, process, realRate, 0, goodFrames);
  if (goodFrames === frames || signal.aborted) return { captured, hadXrun: false };
  if (trouble === 'clock-lost') {
    machine.log('fsl-sai 308a0000.sai: ASoC: bit clock lost: -16');
    return { captured, hadXrun: false, error: 'Device or resource busy' };
  }
  stream.xrun();
  if (!(await pause(process, XRUN_MS)) || transfer.xrunIsFatal) return { captured, hadXrun: true };
  stream.prepare();
  const rest = await burst(transfer, process, realRate, goodFrames, frames - goodFrames);
  return { captured: Buffer.concat([captured, rest]), hadXrun: true };
}
