/** Reads the status of both substreams at one moment, or as nearly so as two machines allow. */
import { RunError } from '../../core/errors.js';
import { evidenceFrom, withEvidence } from './board.js';
import { type Direction, parseStatus } from './procfs.js';
import type { Stream } from './stream.js';

const UPTIME = '/proc/uptime';
const UPTIME_LINE = /^(\d+\.\d\d) \d+\.\d\d\n/m;
/** Well within the silence around the signal, which takes up what the two pointers are apart. */
const MOMENT_SECONDS = 0.05;
const TRIES = 4;

interface Sighting {
  /** The `status` file, which was read between these two times of its machine's clock. */
  readonly status: string;
  readonly beforeSeconds: number;
  readonly afterSeconds: number;
  /** The `hw_params` file, read just afterwards, if it was asked for. */
  readonly setup: string;
}

type Streams = Readonly<Record<Direction, Stream>>;

/**
 * Reads `first`, and `second` on the same machine, in one round trip. A busy board may pause between the two files.
 * Their pointers would then place the signal wrongly in the capture and fail a good unit, so such a reading is repeated.
 */
async function read(
  first: Stream,
  second: Stream | undefined,
  withSetup: readonly Direction[],
): Promise<[Sighting, Sighting]> {
  const streams = second ? [first, second] : [first];
  const unchecked = streams.filter(({ direction }) => withSetup.includes(direction));
  for (let tries = 1; ; tries++) {
    const [files, ...setups] = await first.board.run(
      ['cat', UPTIME, ...streams.flatMap(({ folder }) => [`${folder}/status`, UPTIME])],
      ...unchecked.map(({ folder }) => ['cat', `${folder}/hw_params`]),
    );
    const [, ...parts] = files.stdout.split(UPTIME_LINE);
    const end = parts[2 * streams.length];
    if (files.exitStatus !== 0 || end === undefined) {
      const message = `the ${first.board.role === 'station' ? "station's " : ''}card's status cannot be read in /proc/asound`;
      throw new RunError('audio-setup', withEvidence(message, evidenceFrom(files.stderr)), {
        hint: 'Build the kernel with CONFIG_SND_VERBOSE_PROCFS=y.',
      });
    }
    if (Number(end) - Number(parts[0]) > MOMENT_SECONDS && tries < TRIES) continue;
    const sighting = (stream: Stream): Sighting => {
      const [before, status = '', after] = parts.slice(2 * streams.indexOf(stream));
      const setup = setups[unchecked.indexOf(stream)]?.stdout ?? '';
      return { status, beforeSeconds: Number(before), afterSeconds: Number(after), setup };
    };
    return [sighting(first), sighting(second ?? first)];
  }
}

/**
 * On two machines, the playback is read both before and after the capture. Then, as on one machine, it has come at
 * least as far as its pointer says when the capture's is read, and if it is said to run, it ran at that time.
 */
export async function takeSnapshot(
  streams: Streams,
  withSetup: readonly Direction[],
): Promise<Record<Direction, Sighting>> {
  if (streams.playback.board === streams.capture.board) {
    const [capture, playback] = await read(streams.capture, streams.playback, withSetup);
    return { playback, capture };
  }
  const [before] = await read(streams.playback, undefined, withSetup);
  const [capture] = await read(streams.capture, undefined, withSetup);
  if (!parseStatus(before.status)) return { playback: before, capture };
  const [after] = await read(streams.playback, undefined, withSetup);
  return parseStatus(after.status) ? { playback: before, capture } : takeSnapshot(streams, withSetup);
}
