/** What can go wrong with the emulated sound card. A fault of a stream has one chance each time the stream starts. */
import type { Faults, FaultTable } from '../fault-table.js';

const ON_INPUT = { lasting: true, keys: { channel: 'number', severity: 'number', test: 'text' } } as const;
const ON_STREAM = { lasting: true, keys: { stream: ['playback', 'capture'] } } as const;

/** The card's faults, by their `--fault` names. */
export const SOUND_FAULTS = {
  silent: { summary: 'an input is open', lasting: true, keys: { channel: 'number', test: 'text' } },
  swapped: { summary: 'an input and its neighbour change places (severity: rotate all by that many)', ...ON_INPUT },
  inverted: { summary: 'an input has the wrong polarity', lasting: true, keys: { channel: 'number', test: 'text' } },
  level: { summary: 'an input has the wrong gain (severity: dB)', ...ON_INPUT },
  clipping: { summary: 'an input is overdriven (severity: dB)', ...ON_INPUT },
  distortion: { summary: 'an input has a third harmonic (severity: dB)', ...ON_INPUT },
  noise: { summary: 'an input hisses (severity: dBFS)', ...ON_INPUT },
  hum: { summary: 'an input has mains hum (severity: dBFS)', ...ON_INPUT },
  'dc-offset': { summary: 'an input has an offset (severity: percent)', ...ON_INPUT },
  crosstalk: { summary: "an input hears its neighbour's tone (severity: dB)", ...ON_INPUT },
  dropout: { summary: 'the capture has gaps (severity: frames)', ...ON_INPUT },
  response: { summary: 'an input has too small a coupling capacitor (severity: dB lost at 100 Hz)', ...ON_INPUT },
  'bit-shift': { summary: 'the samples are shifted (severity: bits to the left)', ...ON_INPUT },
  unsettled: { summary: 'an input takes far too long to come up (severity: seconds)', ...ON_INPUT },
  pumping: { summary: "an input's gain comes and goes (severity: dB)", ...ON_INPUT },
  oscillation: { summary: 'an amplifier oscillates at 21.5 kHz (severity: dBFS)', ...ON_INPUT },
  skew: { summary: 'an input is late (severity: frames)', ...ON_INPUT },
  crackle: { summary: 'an input clicks once a second (severity: share of full scale)', ...ON_INPUT },
  knock: {
    summary: 'somebody knocks on the fixture, once (atMs: into the capture)',
    keys: { ...ON_INPUT.keys, atMs: 'number' },
  },
  buzz: { summary: 'a speaker rubs (severity: dB)', ...ON_INPUT },
  leakage: { summary: 'a speaker is dead, and its signal leaks through the ground (severity: dB)', ...ON_INPUT },
  'sagging-supply': { summary: 'an output is weak and rounds off its peaks (severity: dB)', ...ON_INPUT },
  'shorted-capacitor': { summary: 'an input has lost its bias', lasting: true, keys: { channel: 'number' } },
  'stuck-sign': { summary: 'the sign bit of the samples is stuck', lasting: true, keys: { channel: 'number' } },
  'digital-loop': { summary: "there is no plug, and the codec's digital loopback is on", lasting: true },
  'restart-garbage': { summary: 'an input is garbled from the second start on (severity: dBFS)', ...ON_INPUT },
  clock: { summary: 'playback runs at the wrong rate (severity: ppm)', lasting: true, keys: { severity: 'number' } },
  'shared-clock': {
    summary: 'both directions run at the wrong rate, which the loop hides (severity: ppm)',
    lasting: true,
    keys: { severity: 'number' },
  },
  'swapped-both-ways': {
    summary: 'two channels change places on the way out and in, which a loop hides',
    lasting: true,
  },
  'inverted-both-ways': { summary: 'a channel is inverted on the way out and in, which a loop hides', lasting: true },
  bypass: {
    summary: "the signal goes round the mixer's controls (severity: dB)",
    lasting: true,
    keys: { severity: 'number', test: 'text' },
  },
  'slot-rotation': { summary: 'the slots rotate when the capture is started again', keys: { slots: 'number' } },
  'all-zero': { summary: 'the data line from the codec is dead', lasting: true },
  'no-card': { summary: 'the codec does not answer, so the card never appears', lasting: true },
  'late-card': { summary: 'the card appears some time after the login', lasting: true, keys: { ms: 'number' } },
  'no-clock': { summary: 'the hardware pointer never moves (EIO)', ...ON_STREAM },
  'clock-lost': { summary: 'the clock stops while a stream runs (EBUSY)', ...ON_STREAM },
  xrun: { summary: 'a stream is not served in time (EPIPE)', ...ON_STREAM },
  'card-busy': {
    summary: 'a sound server holds the device (ms: until then)',
    lasting: true,
    keys: { ...ON_STREAM.keys, ms: 'number' },
  },
  'refuse-format': { summary: 'the card lacks the sample format', ...ON_STREAM },
  'refuse-channels': { summary: 'the card lacks the channel count', ...ON_STREAM },
  'refuse-rate': { summary: 'the card lacks the rate, and runs at another', ...ON_STREAM },
  'hw-params-error': { summary: 'hw_params fails with EBUSY', ...ON_STREAM },
  'prepare-error': { summary: 'prepare fails with EINVAL', ...ON_STREAM },
  'trigger-error': { summary: 'trigger fails with EINVAL', ...ON_STREAM },
  'stuck-control': { summary: 'a mixer control ignores what is written to it', lasting: true },
  'no-alsa-utils': { summary: 'the image lacks aplay, arecord and amixer', lasting: true },
} as const satisfies FaultTable;

/** A board's faults, as the card sees them. */
export type SoundFaults = Faults<typeof SOUND_FAULTS>;

/** The faults that name a direction. Without one, they strike both. */
export type StreamFaultKind = {
  [Kind in keyof typeof SOUND_FAULTS]: (typeof SOUND_FAULTS)[Kind] extends typeof ON_STREAM ? Kind : never;
}[keyof typeof SOUND_FAULTS];
