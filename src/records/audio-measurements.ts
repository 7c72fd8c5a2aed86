/** An audio result as a list of measurements. */
import { maxBy, roundTo } from '../audio/maths/numbers.js';
import type { AudioLimits, Limit } from '../audio/spec.js';
import type { AudioRecord, ChannelRecord, Measurement } from './record.js';

type Bounds = Pick<Measurement, 'min' | 'max'>;

interface Quantity {
  readonly name: string;
  readonly unit: string;
  value(channel: ChannelRecord): number | null | undefined;
  bounds(limits: AudioLimits): Bounds;
}

const atMost = (max: Limit): Bounds => (max === 'off' ? {} : { max });
const within = (limit: Limit, middle = 0): Bounds =>
  limit === 'off' ? {} : { min: roundTo(middle - limit, 6), max: roundTo(middle + limit, 6) };

const QUANTITIES: readonly Quantity[] = [
  { name: 'gain', unit: 'dB', value: (one) => one.gainDb, bounds: (all) => within(all.gainToleranceDb, all.gainDb) },
  { name: 'THD+N', unit: 'dB', value: (one) => one.thdnDb, bounds: (all) => atMost(all.thdnDb) },
  { name: 'noise', unit: 'dBFS', value: (one) => one.noiseDbfs, bounds: (all) => atMost(all.noiseDbfs) },
  { name: 'hum', unit: 'dBFS', value: (one) => one.humDbfs, bounds: (all) => atMost(all.humDbfs) },
  { name: 'crosstalk', unit: 'dB', value: (one) => one.crosstalkDb, bounds: (all) => atMost(all.crosstalkDb) },
  {
    name: 'response',
    unit: 'dB',
    value: (one) => maxBy(one.response ?? [], ({ gainDb }) => Math.abs(gainDb))?.gainDb,
    bounds: (all) => within(all.responseDb),
  },
  { name: 'DC', unit: '%', value: (one) => one.dcPercent, bounds: (all) => within(all.dcPercent) },
];

/** Names are like `audio out 1 in 2 gain`. `limitsOf` gives the limits of a path, or with no path those of the test. */
export function audioMeasurements(
  { channels = [], clockPpm }: AudioRecord,
  limitsOf?: (channel?: ChannelRecord) => AudioLimits,
  test = 'audio',
): Measurement[] {
  const ofPaths = channels.flatMap((channel) =>
    QUANTITIES.flatMap(({ name, unit, value: pick, bounds }) => {
      const value = pick(channel);
      if (typeof value !== 'number') return [];
      const path = `out ${channel.output ?? channel.channel} in ${channel.channel}`;
      return { name: `${test} ${path} ${name}`, unit, value, ...(limitsOf && bounds(limitsOf(channel))) };
    }),
  );
  if (clockPpm === undefined) return ofPaths;
  const clock = { name: `${test} clock`, unit: 'ppm', value: clockPpm };
  return [...ofPaths, { ...clock, ...(limitsOf && within(limitsOf().clockPpm)) }];
}
