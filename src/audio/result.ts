/** The outcome of an audio test. Plain JSON with finite numbers, small enough to keep in every unit's record. */

import type { AudioFaultCode } from '../core/error-codes.js';

/** One reason for which the unit fails. */
export interface AudioFault {
  readonly code: AudioFaultCode;
  /** The test's name, in the result of a list of tests. */
  readonly test?: string;
  /** The side of the board that is at fault. Only a test with the station's card at one end can tell. */
  readonly side?: 'output' | 'input';
  /** The input, from 1. Absent when the fault is the whole card's. */
  readonly channel?: number;
  readonly message: string;
  /** What to check on the repair bench. */
  readonly hint: string;
  /** `measured` and `limit` are in `unit`. The analysis gives all three; a fault with no capture has none. */
  readonly measured?: number;
  readonly limit?: number;
  readonly unit?: string;
  /** The lines of dmesg or procfs that show it. */
  readonly evidence?: readonly string[];
}

/** What was measured on one path of the loop. Null is a quantity that this capture cannot give. */
export interface ChannelResult {
  /** The test's name, in the result of a list of tests. */
  readonly test?: string;
  /** The input, from 1. */
  readonly channel: number;
  /** The output that should feed it. */
  readonly output: number;
  /** Of that output's tone. A full-scale sine is 0 dBFS. */
  readonly levelDbfs: number;
  readonly gainDb: number;
  readonly frequencyHz: number | null;
  /** Unweighted, from 20 Hz to 20 kHz or half the rate, as is the noise. */
  readonly thdnDb: number | null;
  /** Without hum. In the silence before the signal if the capture has it, or else under the tone. */
  readonly noiseDbfs: number;
  readonly humDbfs: number;
  readonly dcPercent: number;
  readonly polarity: 'normal' | 'inverted' | null;
  /** The gain at the pilot tones, relative to the gain at the main tone. */
  readonly response: readonly { readonly frequencyHz: number; readonly gainDb: number }[];
  /** The strongest tone that does not belong on this input, relative to the one that does. */
  readonly crosstalkDb: number | null;
  /** How much later the signal stands in the capture than in the stimulus. */
  readonly latencyMs: number | null;
}

/** The verdict, the reasons for it and the measurements. */
export interface AudioResult {
  readonly verdict: 'pass' | 'fail';
  readonly faults: readonly AudioFault[];
  readonly channels: readonly ChannelResult[];
  /** `matrix[input - 1][output - 1]` is the gain in dB from that output to that input. Empty with no capture. */
  readonly matrix: readonly (readonly number[])[];
  /** The tones' frequency error: the playback clock against the capture clock. */
  readonly clockPpm?: number;
  /** The frame rate against another clock, where it was timed. */
  readonly frameRateHz?: number;
  /** What this test left out or could not see. */
  readonly notes: readonly string[];
  /** For a list of tests, each one's own result. The fields above then sum them up: see `combineRuns`. */
  readonly tests?: readonly (AudioResult & { readonly name: string })[];
}

/** The result for a unit that gave no usable capture. */
export function failedWithoutCapture(fault: AudioFault, notes: readonly string[] = []): AudioResult {
  return { verdict: 'fail', faults: [fault], channels: [], matrix: [], notes };
}
