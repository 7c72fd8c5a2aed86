/** Power spectra. Frequencies are in radians a frame, and levels are the amplitude of a sine of the same power. */
import FFT from 'fft.js';

/** Nuttall's four-term window: side lobes 93 dB down, falling 18 dB an octave. */
const WINDOW = [0.355768, 0.487396, 0.144232, 0.012604] as const;
const LOBE_BINS = 4;

/** Noise is taken to be even over this many bins, of which a tone fills a few. */
const FLOOR_BINS = 256;
/** Chance puts no bin of noise this far over the median. */
const TONE_OVER_MEDIAN = 30;

/** A band's content, as the levels of the tones that stand out of it and of the rest. */
export interface BandContent {
  readonly tones: number;
  readonly floor: number;
}

const transforms = new Map<number, FFT>();

function windowAt(position: number): number {
  const c = Math.cos(2 * Math.PI * position);
  return WINDOW[0] - WINDOW[1] * c + WINDOW[2] * (2 * c * c - 1) - WINDOW[3] * (4 * c * c - 3) * c;
}

/** The spectrum of a stretch of signal. */
export class Spectrum {
  /** A steady tone lies within this much of its frequency. */
  readonly lobe: number;
  private readonly step: number;
  /** Squared amplitudes, scaled so that their sum over a tone's lobe is the tone's. */
  private readonly power: Float64Array;
  /** The ratio of a tone's whole power to that of its highest bin. */
  private readonly spread: number;

  constructor(values: Float64Array) {
    const size = 2 ** Math.ceil(Math.log2(Math.max(4, values.length)));
    const padded = new Float64Array(size);
    let weights = 0;
    let squaredWeights = 0;
    for (let frame = 0; frame < values.length; frame++) {
      const weight = windowAt((frame + 0.5) / values.length);
      padded[frame] = weight * (values[frame] ?? 0);
      weights += weight;
      squaredWeights += weight * weight;
    }
    const transform = transforms.get(size) ?? new FFT(size);
    transforms.set(size, transform);
    const bins = new Float64Array(2 * size);
    transform.realTransform(bins, padded);
    const scale = 4 / (size * squaredWeights || 1);
    this.power = new Float64Array(size / 2);
    for (let bin = 0; bin < size / 2; bin++) {
      this.power[bin] = scale * ((bins[2 * bin] ?? 0) ** 2 + (bins[2 * bin + 1] ?? 0) ** 2);
    }
    this.step = (2 * Math.PI) / size;
    this.lobe = (2 * Math.PI * LOBE_BINS) / Math.max(1, values.length);
    this.spread = (size * squaredWeights) / (weights ** 2 || 1);
  }

  /** The level of everything between two frequencies. */
  level(low: number, high: number): number {
    let sum = 0;
    for (let bin = this.firstBin(low), end = this.endBin(high); bin < end; bin++) sum += this.power[bin] ?? 0;
    return Math.sqrt(sum);
  }

  /** Splits what lies between two frequencies into tones and noise. */
  content(low: number, high: number): BandContent {
    const [first, end] = [this.firstBin(low), this.endBin(high)];
    const width = Math.ceil((end - first) / Math.max(1, Math.round((end - first) / FLOOR_BINS)));
    let tones = 0;
    let floor = 0;
    for (let from = first; low < high && from < end; from += width) {
      const bins = this.power.slice(from, Math.min(end, from + width)).sort();
      const least = TONE_OVER_MEDIAN * (bins[bins.length >> 1] ?? 0);
      for (const power of bins) {
        if (power > least) tones += power;
        else floor += power;
      }
    }
    return { tones: Math.sqrt(tones), floor: Math.sqrt(floor) };
  }

  /** The strongest tone between two frequencies. A parabola through three bins places it. */
  peak(low: number, high: number): { omega: number; amplitude: number } {
    let top = this.firstBin(low);
    for (let bin = top, end = this.endBin(high); bin < end; bin++) {
      if ((this.power[bin] ?? 0) > (this.power[top] ?? 0)) top = bin;
    }
    const [below = 0, at = 0, above = 0] = [-1, 0, 1].map((offset) => Math.log(this.power[top + offset] ?? 0));
    const shift = (below - above) / (2 * (below - 2 * at + above));
    return {
      omega: (top + (Math.abs(shift) <= 0.5 ? shift : 0)) * this.step,
      amplitude: Math.sqrt((this.power[top] ?? 0) * this.spread),
    };
  }

  private firstBin(omega: number): number {
    return Math.max(0, Math.round(omega / this.step));
  }

  private endBin(omega: number): number {
    return Math.min(this.power.length, Math.round(omega / this.step) + 1);
  }
}
