/** Reads the status of both substreams at one moment of the board's clock. */
import { RunError } from '../../core/errors.js';
import { type Board, evidenceFrom, withEvidence } from './board.js';
import type { Direction } from './procfs.js';
import type { Stream } from './stream.js';

const UPTIME = '/proc/uptime';
const UPTIME_LINE = /^(\d+\.\d\d) \d+\.\d\d\n/m;
/** Well within the silence around the signal, which takes up what the two pointers are apart. */
const MOMENT_SECONDS = 0.05;
const TRIES = 4;

interface Snapshot {
  /** The `status` files. */
  readonly texts: Readonly<Record<Direction, string>>;
  /** The capture's was read between these two. */
  readonly beforeSeconds: number;
  readonly afterSeconds: number;
  /** The `setupFiles`, read just afterwards. */
  readonly setups: readonly string[];
}

/**
 * A busy board may pause between the two files. Their pointers would then place the signal wrongly in the capture and
 * fail a good unit, so such a reading is repeated.
 */
export async function takeSnapshot(
  board: Board,
  { playback, capture }: Readonly<Record<Direction, Stream>>,
  setupFiles: readonly string[],
): Promise<Snapshot> {
  for (let tries = 1; ; tries++) {
    const [files, ...setups] = await board.run(
      ['cat', UPTIME, `${capture.folder}/status`, UPTIME, `${playback.folder}/status`, UPTIME],
      ...setupFiles.map((file) => ['cat', file]),
    );
    const [, before, captureText = '', after, playbackText = '', end] = files.stdout.split(UPTIME_LINE);
    if (files.exitStatus !== 0 || end === undefined) {
      const message = withEvidence("the card's status cannot be read in /proc/asound", evidenceFrom(files.stderr));
      throw new RunError('audio-setup', message, { hint: 'Build the kernel with CONFIG_SND_VERBOSE_PROCFS=y.' });
    }
    if (Number(end) - Number(before) > MOMENT_SECONDS && tries < TRIES) continue;
    return {
      texts: { playback: playbackText, capture: captureText },
      beforeSeconds: Number(before),
      afterSeconds: Number(after),
      setups: setups.map(({ stdout }) => stdout),
    };
  }
}
