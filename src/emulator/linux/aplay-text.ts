/** What aplay and arecord 1.2.8 print. */
import type { Card } from './card.js';
import type { Direction } from './options.js';
import type { Constraints, Pcm } from './pcm.js';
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
export function setupDump({ card, direction, device, subdevice }: Pcm, parameters: StreamParameters): string[] {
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
    `Hardware PCM card ${card.index} '${card.name}' device ${device} subdevice ${subdevice}`,
    'Its setup is:',
    ...Object.entries(fields).map(([name, value]) => `  ${name.padEnd(13)}: ${value}`),
  ];
}

/** For `-l`. */
export function deviceList(cards: readonly Card[], direction: Direction): string {
  const entries = cards.flatMap((card) =>
    card.devices(direction).flatMap((device) => {
      const wired = card.substreams(direction, device);
      const count = 1 + Math.max(...wired.map(({ subdevice }) => subdevice));
      return [
        `card ${card.index}: ${card.id} [${card.name}], device ${device}: HiFi codec-${device} [HiFi codec-${device}]`,
        `  Subdevices: ${count - wired.filter(({ stream }) => stream).length}/${count}`,
        ...Array.from({ length: count }, (_, index) => `  Subdevice #${index}: subdevice #${index}`),
      ];
    }),
  );
  return [`**** List of ${direction.toUpperCase()} Hardware Devices ****`, ...entries, ''].join('\n');
}

/** For `-L`. */
export function nameList(cards: readonly Card[], direction: Direction): string {
  const names = ['null', '    Discard all samples (playback) or generate zero samples (capture)'];
  for (const card of cards) {
    for (const device of card.devices(direction)) {
      names.push(`hw:CARD=${card.id},DEV=${device}`, `    ${card.name}, HiFi`);
      names.push('    Direct hardware device without any conversions');
    }
  }
  return `${names.join('\n')}\n`;
}
