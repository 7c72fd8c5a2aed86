/** What aplay and arecord 1.2.8 print. */
import type { Card, Constraints } from './card.js';
import type { Direction } from './options.js';
import type { StreamParameters } from './samples.js';

/** The line that opens a run. */
export function banner(
  direction: Direction,
  file: string,
  description: string,
  rate: number,
  channels: number,
): string {
  const layout = ['Mono', 'Stereo'][channels - 1] ?? `Channels ${channels}`;
  const verb = direction === 'playback' ? 'Playing' : 'Recording';
  return `${verb} raw data '${file}' : ${description}, Rate ${rate} Hz, ${layout}`;
}

function interval(min: number, max: number): string {
  return min === max ? `${min}` : `[${min} ${max}]`;
}

/** For `--dump-hw-params`. A list of rates shows as its two ends. */
export function offerDump(device: string, interleaved: boolean, offer: Constraints): string[] {
  const rule = '-'.repeat(20);
  const access = interleaved ? 'INTERLEAVED' : 'NONINTERLEAVED';
  return [
    `HW Params of device "${device}":`,
    rule,
    `ACCESS:  MMAP_${access} RW_${access}`,
    `FORMAT:  ${offer.formats.join(' ')}`,
    'SUBFORMAT:  STD',
    `CHANNELS: ${interval(offer.minChannels, offer.maxChannels)}`,
    `RATE: ${interval(Math.min(...offer.rates), Math.max(...offer.rates))}`,
    'TICK_TIME: ALL',
    rule,
  ];
}

/** For `-v`. */
export function setupDump({ model }: Card, direction: Direction, parameters: StreamParameters): string[] {
  const { formatName, format, channels, rate, periodFrames, bufferFrames } = parameters;
  const fields = {
    stream: direction.toUpperCase(),
    access: parameters.access,
    format: formatName,
    subformat: 'STD',
    channels,
    rate,
    'exact rate': `${rate} (${rate}/1)`,
    msbits: format.bits,
    buffer_size: bufferFrames,
    period_size: periodFrames,
    period_time: Math.floor((periodFrames * 1e6) / rate),
  };
  return [
    `Hardware PCM card 0 '${model.name}' device ${model[direction].device} subdevice ${model[direction].subdevice ?? 0}`,
    'Its setup is:',
    ...Object.entries(fields).map(([name, value]) => `  ${name.padEnd(13)}: ${value}`),
  ];
}

/** For `-l`. */
export function deviceList({ model, streams }: Card, direction: Direction): string {
  const { device, subdevice = 0 } = model[direction];
  return [
    `**** List of ${direction.toUpperCase()} Hardware Devices ****`,
    `card 0: ${model.id} [${model.name}], device ${device}: HiFi codec-${device} [HiFi codec-${device}]`,
    `  Subdevices: ${subdevice + (streams[direction] ? 0 : 1)}/${subdevice + 1}`,
    ...Array.from({ length: subdevice + 1 }, (_, index) => `  Subdevice #${index}: subdevice #${index}`),
    '',
  ].join('\n');
}

/** For `-L`. */
export function nameList({ model, isPresent }: Card, direction: Direction): string {
  const names = ['null', '    Discard all samples (playback) or generate zero samples (capture)'];
  if (isPresent) {
    names.push(`hw:CARD=${model.id},DEV=${model[direction].device}`, `    ${model.name}, HiFi`);
    names.push('    Direct hardware device without any conversions');
  }
  return `${names.join('\n')}\n`;
}
