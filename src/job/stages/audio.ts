/** The `audio` stage: the test on the booted board, and the files that its record keeps. */
import { runAudioTest } from '../../audio/alsa/run.js';
import { resolveLimits } from '../../audio/limits.js';
import { renderAudioReport } from '../../audio/report.js';
import type { AudioResult } from '../../audio/result.js';
import { encodeWav } from '../../audio/wav.js';
import { UnitFailure } from '../../core/errors.js';
import { audioMeasurements } from '../../records/audio-measurements.js';
import type { Stage } from '../stage.js';

/** The unit's error: its first fault, under that fault's code. */
function audioFailure({ faults: [first, ...others] }: AudioResult): UnitFailure {
  if (!first) throw new RangeError('a failed audio test has no fault');
  const { code, message, hint, channel } = first;
  return new UnitFailure(code, others.length > 0 ? `${message} (and ${others.length} more)` : message, {
    hint,
    ...(channel !== undefined && { details: { channel } }),
  });
}

export const audio: Stage = {
  name: 'audio',
  needs: 'booted',
  onLinkLoss: 'fail',
  appliesTo: (recipe) => recipe.audio !== undefined,
  async run({ plan, options: { signal }, clock, board, ledger, tracker, soFar }) {
    const { name, audio: spec } = plan.recipe;
    if (!spec) throw new RangeError('this recipe has no audio test');
    const { result, capture } = await runAudioTest(spec, await board.reachShell(), {
      clock,
      signal,
      reporter: tracker,
    });
    const title = [name, ledger.marks().serial ?? []].flat().join(' ');
    const report = Buffer.from(renderAudioReport({ title, spec, result, capture }));
    soFar.audio = result;
    soFar.measurements.push(...audioMeasurements(result, () => resolveLimits(spec)));
    soFar.attachments.push({ name: 'audio-report.html', mediaType: 'text/html', content: report });
    const count = result.channels.length;
    if (result.verdict === 'pass') return { summary: `${count} ${count === 1 ? 'channel' : 'channels'} within limits` };
    // Only a failed unit's capture is kept, since it is large.
    if (capture) {
      const content = encodeWav(capture.samples, spec.rate, spec.format);
      soFar.attachments.push({ name: 'capture.wav', mediaType: 'audio/wav', content });
    }
    throw audioFailure(result);
  },
};
