// The cards that the ready recipes are for, described from their Linux drivers and never from the recipes.
// A control with a `path` starts out blocking the loop or at its worst gain, so a recipe passes only if it sets it.
// Card names, device numbers and wiring belong to a board and not to a driver: these only pin the recipes' defaults.

const volume = (name, count, max, db, path = undefined) => ({ name, type: 'integer', count, max, db, path });
const toggle = (name, count, path = undefined) => ({ name, type: 'switch', count, path });
/** A switch that lets sound through while it is off. */
const mute = (name, count, path) => ({ ...toggle(name, count, path), passes: false, initial: true });
const choice = (name, items, passes, path) => ({
  ...{ name, type: 'enum', items, passes, path },
  initial: items.findIndex((item) => item !== passes),
});
const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1)).flat();

/** sound/soc/codecs/pcm3168a.c. The kernel counts a range of register values from 0: 54 to 255 is 0 to 201. */
const PCM3168A_DB = { min: -100.5, step: 0.5, mute: true };
const pcm3168a = {
  id: 'imx7pcm3168',
  playback: { device: 0, channels: 4 },
  capture: { device: 1, channels: 4 },
  // Older kernels have S32_LE too.
  formats: ['S24_3LE', 'S24_LE'],
  controls: [
    volume('Master Playback Volume', 1, 201, PCM3168A_DB, 'playback'),
    volume('Master Capture Volume', 1, 241, PCM3168A_DB, 'capture'),
    choice('DAC De-Emphasis', ['Disabled', '48khz', '44.1khz', '32khz'], 'Disabled', 'playback'),
    // Each converter has two channels, so four channels use the first two.
    ...numbered(4, (n) => [
      volume(`DAC${n} Playback Volume`, 2, 201, PCM3168A_DB, n <= 2 ? 'playback' : undefined),
      mute(`DAC${n} Invert Switch`, 2, n <= 2 ? 'playback' : undefined),
    ]),
    ...numbered(3, (n) => [
      volume(`ADC${n} Capture Volume`, 2, 241, PCM3168A_DB, n <= 2 ? 'capture' : undefined),
      mute(`ADC${n} Mute Switch`, 2, n <= 2 ? 'capture' : undefined),
      mute(`ADC${n} Invert Switch`, 2, n <= 2 ? 'capture' : undefined),
      toggle(`ADC${n} High-Pass Filter Switch`, 1),
    ]),
  ],
};

/** sound/soc/codecs/sgtl5000.c, from the headphone output to the line input. */
const sgtl5000 = {
  id: 'sgtl5000audio',
  formats: ['S16_LE', 'S24_LE', 'S32_LE'],
  controls: [
    // The driver publishes no dB scale for these two: the steps are the chip's.
    volume('PCM Playback Volume', 2, 192, { min: -96, step: 0.5, mute: true }, 'playback'),
    { ...volume('Capture Volume', 2, 15, { min: 0, step: 1.5 }, 'capture'), initial: 15 },
    choice('Headphone Mux', ['DAC', 'LINE_IN'], 'DAC', 'playback'),
    volume('Headphone Playback Volume', 2, 127, { min: -51.5, step: 0.5 }, 'playback'),
    toggle('Headphone Playback Switch', 1, 'playback'),
    toggle('Lineout Playback Switch', 1),
    choice('Capture Mux', ['MIC_IN', 'LINE_IN'], 'LINE_IN', 'capture'),
    mute('Capture Attenuate Switch (-6dB)', 1, 'capture'),
    toggle('Capture Switch', 1, 'capture'),
  ],
};

/** sound/soc/codecs/tlv320aic3x.c, from the line output to LINE1. */
const tlv320aic3x = {
  id: 'tlv320aic3x',
  controls: [
    volume('PCM Playback Volume', 2, 127, { min: -63.5, step: 0.5 }, 'playback'),
    volume('Line DAC Playback Volume', 2, 118, { min: -59, step: 0.5, mute: true }, 'playback'),
    toggle('Line Playback Switch', 2, 'playback'),
    toggle('HP Playback Switch', 2),
    ...['Left', 'Right'].flatMap((side) => [
      toggle(`${side} Line Mixer DAC${side[0]}1 Switch`, 1, 'playback'),
      mute(`${side} Line Mixer PGA${side[0]} Bypass Switch`, 1, 'playback'),
      toggle(`${side} PGA Mixer Line1${side[0]} Switch`, 1, 'capture'),
    ]),
    mute('AGC Switch', 2, 'capture'),
    { ...volume('PGA Capture Volume', 2, 119, { min: 0, step: 0.5 }, 'capture'), initial: 119 },
    toggle('PGA Capture Switch', 2, 'capture'),
  ],
};

/** Vendors' es7210.c and es8156.c, which mainline Linux lacks. Inputs 7 and 8 carry the echo reference. */
const es7210es8156 = {
  id: 'hobotsnd5',
  modules: ['es7210', 'es8156', 'hobot-i2s-dma', 'hobot-cpudai', 'hobot-snd-7210'],
  playback: { device: 1, channels: 2 },
  capture: { device: 0, channels: 8 },
  wiring: [1, 2].map((out) => ({ out, in: out + 6 })),
  periodAlignBytes: 64,
  controls: [
    volume('DAC Playback Volume', 1, 255, { min: -96, step: 0.5, mute: true }, 'playback'),
    ...numbered(8, (n) => ({
      ...volume(`PGA${n}_setting`, 1, 15, { min: 0, step: 3 }, n >= 7 ? 'capture' : undefined),
      initial: 10,
    })),
  ],
};

/** By the folder in images/. */
export const CARDS = { 'colibri-imx7': pcm3168a, sgtl5000, tlv320aic3x, 'es7210-es8156': es7210es8156 };
