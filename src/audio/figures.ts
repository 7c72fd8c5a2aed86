/** The table of measurements, as the terminal and the report both show it. */
import type { AudioFaultCode } from '../core/error-codes.js';
import { limitsOfFigures } from './limits.js';
import { maxBy } from './maths/numbers.js';
import type { ChannelResult } from './result.js';
import { type AudioLimits, type AudioSpec, DIRECTIONS, type Direction, type Limit } from './spec.js';
import { describeCard, formatOf } from './streams.js';

/** One column. `codes` are the faults that it shows. */
export interface FigureColumn {
  readonly name: string;
  readonly unit: string;
  readonly codes: readonly AudioFaultCode[];
  cell(channel: ChannelResult): string;
  limit(limits: AudioLimits): string;
}

const fixed = (value: number | null | undefined, decimals = 1): string =>
  value?.toFixed(decimals).replace(/^-(?=[0.]+$)/, '') ?? '-';
const within = (limit: Limit): string => (limit === 'off' ? limit : `±${limit}`);
const none = (): string => '';

/** A figure with an upper limit of the same name. */
function capped(key: 'thdnDb' | 'noiseDbfs' | 'humDbfs' | 'crosstalkDb'): Pick<FigureColumn, 'cell' | 'limit'> {
  return { cell: (channel) => fixed(channel[key]), limit: (limits) => `${limits[key]}` };
}

/** The columns that follow the input's and the output's number. */
export const FIGURE_COLUMNS: readonly FigureColumn[] = [
  { name: 'Tone', unit: 'Hz', codes: ['clock'], cell: (channel) => fixed(channel.frequencyHz), limit: none },
  {
    name: 'Gain',
    unit: 'dB',
    codes: ['level', 'silent', 'swapped'],
    cell: (channel) => fixed(channel.gainDb),
    limit: (limits) => `${limits.gainDb}${within(limits.gainToleranceDb)}`,
  },
  { name: 'THD+N', unit: 'dB', codes: ['distortion', 'clipping', 'bit-shift'], ...capped('thdnDb') },
  { name: 'Noise', unit: 'dBFS', codes: ['noise'], ...capped('noiseDbfs') },
  { name: 'Hum', unit: 'dBFS', codes: ['hum'], ...capped('humDbfs') },
  { name: 'Crosstalk', unit: 'dB', codes: ['crosstalk'], ...capped('crosstalkDb') },
  {
    name: 'Response',
    unit: 'dB',
    codes: ['response'],
    cell: (channel) => fixed(maxBy(channel.response, ({ gainDb }) => Math.abs(gainDb))?.gainDb),
    limit: (limits) => within(limits.responseDb),
  },
  {
    name: 'DC',
    unit: '%',
    codes: ['dc-offset'],
    cell: (channel) => fixed(channel.dcPercent, 2),
    limit: (limits) => within(limits.dcPercent),
  },
  {
    name: 'Polarity',
    unit: '',
    codes: ['inverted'],
    cell: (channel) => channel.polarity ?? '-',
    limit: (limits) => limits.polarity,
  },
  { name: 'Latency', unit: 'ms', codes: [], cell: (channel) => fixed(channel.latencyMs), limit: none },
];

/** A row of the table. One of `limits` holds for the paths above it, back to the row of limits before. */
export type FigureRow = { readonly figures: ChannelResult } | { readonly limits: readonly string[] };

export function figureRows(spec: AudioSpec, channels: readonly ChannelResult[]): FigureRow[] {
  const limits = channels.map((figures) => FIGURE_COLUMNS.map(({ limit }) => limit(limitsOfFigures(spec, figures))));
  return channels.flatMap((figures, index) => {
    const own = limits[index] ?? [];
    return own.join() === limits[index + 1]?.join() ? [{ figures }] : [{ figures }, { limits: own }];
  });
}

/** `card, 48000 Hz, S32_LE, 4 out, 4 in`. What differs between the directions reads `card to other`. */
export function describeStreams(spec: AudioSpec): string {
  const both = (describe: (spec: AudioSpec, direction: Direction) => string): string =>
    [...new Set(DIRECTIONS.map((direction) => describe(spec, direction)))].join(' to ');
  const { rate, playback, capture } = spec;
  return `${both(describeCard)}, ${rate} Hz, ${both(formatOf)}, ${playback.channels} out, ${capture.channels} in`;
}
