/** With the station's card at one end, only one side of the board is under test. This says which is at fault. */
import { RunError } from '../core/errors.js';
import type { FrameRate } from './analyze.js';
import { resolveLimits } from './limits.js';
import type { AudioFault, AudioResult } from './result.js';
import type { AudioSpec } from './spec.js';
import { describeCard, stationDirection } from './streams.js';

/**
 * The tones give one card's clock against the other's, and the timing gives the capture's against its computer's. So
 * both are known, and a station's card that runs at the wrong rate does not fail the units that it meets.
 */
export function checkStationClock(spec: AudioSpec, { clockPpm }: AudioResult, timed: FrameRate | undefined): void {
  const direction = stationDirection(spec);
  if (!direction || !timed || (direction === 'playback' && clockPpm === undefined)) return;
  const hz = timed.hz * (direction === 'playback' ? 1 + (clockPpm ?? 0) / 1e6 : 1);
  const allowedPpm = resolveLimits(spec).clockPpm + (timed.uncertaintyPpm * hz) / timed.hz;
  if (Math.abs(hz / spec.rate - 1) * 1e6 <= allowedPpm) return;
  const message = `${describeCard(spec, direction)} runs at ${Math.round(hz)} Hz instead of ${spec.rate} Hz`;
  throw new RunError('audio-setup', message, {
    hint: "Check that the station's card is not locked to another rate, or to an outside clock.",
  });
}

/** Words each fault as one of the board's output or of its input. A loop's result stays as it is. */
export function withSides(spec: AudioSpec, result: AudioResult): AudioResult {
  const direction = stationDirection(spec);
  if (!direction) return result;
  const side = direction === 'capture' ? 'output' : 'input';
  const subjectOf = ({ channel }: AudioFault): string => {
    const outputs = spec.loopback.filter((path) => path.in === channel).map(({ out }) => out);
    if (side === 'input') return "the board's input, fed by the station";
    return `the board's output${outputs.length === 1 ? ` ${outputs[0]}` : ''}, heard at the station`;
  };
  const faults = result.faults.map(
    (fault): AudioFault => ({ ...fault, side, message: `${subjectOf(fault)}: ${fault.message}` }),
  );
  const advice = "If every unit in this slot fails alike, check the station's card and its cable first.";
  return { ...result, faults, notes: [...result.notes, ...(faults.length > 0 ? [advice] : [])] };
}
