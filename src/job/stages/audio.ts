/** The `audio` stage: the tests on the booted board, and the files that its record keeps. */
import { limitsOfFigures } from '../../audio/limits.js';
import { renderAudioReport } from '../../audio/report.js';
import type { AudioResult } from '../../audio/result.js';
import { slotTests } from '../../audio/streams.js';
import { checkStationCards, combineRuns, runAudioTests } from '../../audio/suite.js';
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
  checkOptions: ({ recipe }, { soundCard }) => checkStationCards(slotTests(recipe.audio, soundCard)),
  async run({ plan, options: { signal, soundCard, stationShell }, clock, board, ledger, tracker, soFar }) {
    const tests = slotTests(plan.recipe.audio, soundCard);
    const shell = await board.reachShell();
    const runs = await runAudioTests(tests, shell, { clock, signal, reporter: tracker, station: stationShell?.() });
    const title = [plan.recipe.name, ledger.marks().serial ?? []].flat().join(' ');
    const report = Buffer.from(renderAudioReport(title, runs));
    soFar.audio = combineRuns(runs);
    soFar.attachments.push({ name: 'audio-report.html', mediaType: 'text/html', content: report });
    for (const { spec, result, capture } of runs) {
      soFar.measurements.push(...audioMeasurements(result, (figures) => limitsOfFigures(spec, figures), spec.name));
      // Only a failed test's capture is kept, since it is large.
      if (result.verdict === 'pass' || !capture) continue;
      const name = spec.name === undefined ? 'capture.wav' : `capture-${spec.name}.wav`;
      const content = encodeWav(capture.samples, spec.rate, spec.format);
      soFar.attachments.push({ name, mediaType: 'audio/wav', content });
    }
    if (soFar.audio.verdict === 'fail') throw audioFailure(soFar.audio);
    const count = soFar.audio.channels.length;
    const names = soFar.audio.tests ? `: ${soFar.audio.tests.map(({ name }) => name).join(', ')}` : '';
    return { summary: `${count} ${count === 1 ? 'channel' : 'channels'} within limits${names}` };
  },
};
