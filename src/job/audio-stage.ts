/** The `audio` stage: the test on the booted board, and the files that its record keeps. */
import { type AudioTestOptions, runAudioTest } from '../audio/alsa/run.js';
import { renderAudioReport } from '../audio/report.js';
import type { AudioResult } from '../audio/result.js';
import type { AudioSpec } from '../audio/spec.js';
import { encodeWav } from '../audio/wav.js';
import { UnitFailure } from '../core/errors.js';
import type { Attachment } from '../records/record.js';
import type { Shell } from '../shell/shell.js';

/** Tests the unit that `title` names. Only a failed unit's capture is kept, since it is large. */
export async function testAudio(
  title: string,
  spec: AudioSpec,
  shell: Shell,
  options: AudioTestOptions,
): Promise<{ result: AudioResult; attachments: Attachment[] }> {
  const { result, capture } = await runAudioTest(spec, shell, options);
  const report = Buffer.from(renderAudioReport({ title, spec, result, capture }));
  const attachments: Attachment[] = [{ name: 'audio-report.html', mediaType: 'text/html', content: report }];
  if (capture && result.verdict !== 'pass') {
    attachments.push({
      name: 'capture.wav',
      mediaType: 'audio/wav',
      content: encodeWav(capture.samples, spec.rate, spec.format),
    });
  }
  return { result, attachments };
}

/** The unit's error: its first fault, under that fault's code. */
export function audioFailure({ faults: [first, ...others] }: AudioResult): UnitFailure {
  if (!first) throw new RangeError('a failed audio test has no fault');
  const { code, message, hint, channel } = first;
  return new UnitFailure(code, others.length > 0 ? `${message} (and ${others.length} more)` : message, {
    hint,
    ...(channel !== undefined && { details: { channel } }),
  });
}
