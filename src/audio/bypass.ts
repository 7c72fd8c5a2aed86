/** Judges a capture that was made with the output muted. A tone that still arrives has not come through the output. */
import { against, cardFault } from './judge/path.js';
import { limitsOfFigures } from './limits.js';
import { toDb } from './maths/numbers.js';
import type { Capture } from './measure/capture.js';
import type { AudioFault, AudioResult } from './result.js';
import type { AudioSpec } from './spec.js';
import { planTones } from './stimulus.js';

/** How far a muted tone must fall. Codecs mute by 60 dB and more, but a room has noise of its own at every tone. */
const LEAST_FALL_DB = { wire: 40, air: 15 };
const HINT =
  'The signal goes round the muted output. Check for a bypass, sidetone or loopback switch in the mixer, and for a bridge on the board.';

/** The amplitude at `cycles` a block, over the last whole block. A mute may take some time to ramp down. */
function amplitudeAt(signal: Float64Array, cycles: number, blockFrames: number): number {
  let [real, imaginary] = [0, 0];
  signal.subarray(-blockFrames).forEach((sample, frame) => {
    const angle = (2 * Math.PI * cycles * frame) / blockFrames;
    real += sample * Math.cos(angle);
    imaginary += sample * Math.sin(angle);
  });
  return (2 * Math.hypot(real, imaginary)) / blockFrames;
}

/** The paths of `passed` that are not silent in `muted`. */
export function bypassFaults(spec: AudioSpec, passed: AudioResult, muted: Capture): AudioFault[] {
  const { tones, blockFrames } = planTones(spec);
  const controls = (spec.mutedBy ?? []).map(({ control }) => `"${control}"`).join(' and ');
  return passed.channels.flatMap((figures) => {
    const { channel, output, levelDbfs } = figures;
    const [signal, cycles] = [muted.samples[channel - 1], tones[output - 1]];
    if (!signal || !cycles) throw new RangeError(`there is no path from output ${output} to input ${channel}`);
    const measured = toDb(amplitudeAt(signal, cycles, blockFrames)) - levelDbfs;
    const limit = -LEAST_FALL_DB[limitsOfFigures(spec, figures).medium === 'air' ? 'air' : 'wire'];
    if (measured <= limit) return [];
    const reading = { measured, limit, unit: 'dB' };
    const message = `input ${channel} still carries output ${output} when muted by ${controls}, at ${against(reading)}`;
    return { ...cardFault('bypass', message, HINT, reading), channel };
  });
}
