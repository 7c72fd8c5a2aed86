import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseControls, parseSimpleNames } from '../../src/audio/alsa/amixer-output.js';
import { parseDeviceList, parseHardwareNames, parseStreamLog } from '../../src/audio/alsa/aplay-output.js';
import {
  parseCards,
  parseDevices,
  parseFields,
  parseGranted,
  parsePcms,
  parseStatus,
} from '../../src/audio/alsa/procfs.js';
import { decodeWav } from '../../src/audio/wav.js';
import { CAPTURES, captured } from './real-output.js';

const pcmNames = (pcms) => pcms.map(({ card, device, direction }) => `${card}.${device}${direction[0]}`).join(' ');
const fields = ({ stdout }) => Object.fromEntries(parseFields(stdout));
const setup = (format, channels, rateHz, periodFrames, bufferFrames) => ({
  format,
  channels,
  rateHz,
  periodFrames,
  bufferFrames,
});

/** How each kind of capture is read. */
const READ = {
  log: ({ stderr }) => {
    const { problem, ...rest } = parseStreamLog(stderr);
    return { ...rest, ...(problem && { problem: problem.kind }) };
  },
  controls: ({ stdout }) => parseControls(stdout).map(({ name, values }) => `${name}=${values}`),
  firstControl: ({ stdout }) => parseControls(stdout)[0],
  controlCount: ({ stdout }) => new Set(parseControls(stdout).map(({ identity }) => identity)).size,
  simple: ({ stdout }) => parseSimpleNames(stdout),
  list: ({ stdout }) => parseDeviceList(stdout).map((d) => `${d.card}.${d.device} ${d.freeSubdevices}/${d.subdevices}`),
  names: ({ stdout }) =>
    parseHardwareNames(stdout)
      .map((name) => name.replace(/hw:CARD=|DEV=/g, ''))
      .join(' '),
  cards: ({ stdout }) => parseCards(stdout).map(Object.values),
  devices: ({ stdout }) => pcmNames(parseDevices(stdout)),
  pcms: ({ stdout }) => pcmNames(parsePcms(stdout)),
  status: ({ stdout }) => Object.values(parseStatus(stdout) ?? {}),
  granted: ({ stdout }) => parseGranted(stdout),
  info: (capture) => ['card', 'stream', 'subdevices_avail'].map((name) => fields(capture)[name]),
  software: (capture) => ['avail_min', 'stop_threshold'].map((name) => fields(capture)[name]),
  cable: (capture) => ['running', 'bytes_per_sec'].map((name) => fields(capture)[name]),
  fields,
  wav: ({ stdout }) => {
    const bytes = Buffer.from(stdout.match(/(?<= )[0-9a-f]{2}(?= )/g).join(''), 'hex');
    const { rate, format, samples } = decodeWav(bytes, 'header');
    return [rate, format, samples.length];
  },
};

const LOOPBACK_FORMATS = 'S16_LE S16_BE S24_LE S24_BE S32_LE S32_BE FLOAT_LE FLOAT_BE S24_3LE S24_3BE'.split(' ');
const LOOPBACK_61 = { formats: LOOPBACK_FORMATS, channels: '[1 32]', rates: '[8000 192000]' };
const LOOPBACK_612 = {
  formats: [...LOOPBACK_FORMATS, 'DSD_U8', 'DSD_U16_LE', 'DSD_U32_LE', 'DSD_U16_BE', 'DSD_U32_BE'],
  channels: '[1 32]',
  rates: '[8000 768000]',
};
const VIRTIO_FORMATS = ['S8', 'U8', 'S16_LE', 'U16_LE', 'S32_LE', 'U32_LE', 'FLOAT_LE'];
const DUMMY_INPUTS = ['Master', 'Synth', 'Line', 'CD', 'Mic'];
const OTHER_CARDS = ['1.0 1/1', '2.0 1/1', '3.0 1/1'];

/** What is in each capture, as read off the file. The first pattern that fits a file's name counts. */
const EXPECTED = [
  [/ok-arecord-wav-header/, 'wav', [48000, 'S32_LE', 4]],
  [/wav-header/, 'wav', [48000, 'S32_LE', 8]],
  [/cset-bad-enum/, 'firstControl', expect.objectContaining({ items: ['None', 'CD Player'], values: [0], max: 1 })],
  [/cset-ok/, 'controls', ['Master Volume=50,60']],
  [/cset-out-of-range/, 'controls', ['Master Volume=100,100']],
  [/cset-missing|amixer-missing-card|no-cards-amixer|virtio-amixer-contents/, 'controls', []],
  [/sset-db/, 'simple', ['Master']],
  [/sset-missing|(loopback|virtio)-amixer-scontents/, 'simple', []],
  [/dummy-amixer-scontents/, 'simple', [...DUMMY_INPUTS, 'External I/O Box']],
  [/hda-amixer-scontents/, 'simple', ['Master', 'Capture']],
  [
    /dummy-amixer-contents/,
    'controls',
    [...DUMMY_INPUTS.flatMap((name) => [`${name} Volume=0,0`, `${name} Capture Switch=0,0`]), 'External I/O Box=1'],
  ],
  [/hda-amixer-contents/, 'controlCount', 8],
  [/k6.1-loopback-amixer-contents/, 'controlCount', 24],
  [/k6.12-loopback-amixer-contents/, 'controlCount', 28],

  [/no-cards-aplay-l/, 'list', []],
  [/one-busy-aplay-l/, 'list', ['0.0 1/2', '0.1 2/2', ...OTHER_CARDS]],
  [/aplay-l\./, 'list', ['0.0 2/2', '0.1 2/2', ...OTHER_CARDS]],
  [/arecord-l\./, 'list', ['0.0 2/2', '0.1 2/2', ...OTHER_CARDS, '3.1 1/1']],
  [/k6.1-aplay-list-pcms/, 'names', 'Loopback,0 Loopback,1 Dummy,0 Intel,0 I82801AAICH,0'],
  [/k6.12-aplay-list-pcms/, 'names', 'Loopback,0 Loopback,1 Dummy,0 SoundCard,0 AudioPCI,0 AudioPCI,1 Audio,0'],

  [/no-cards-proc-cards/, 'cards', []],
  [
    /proc-cards/,
    'cards',
    [
      [0, 'Loopback', 'Loopback', 'Loopback 1'],
      [1, 'Dummy', 'Dummy', 'Dummy 1'],
      [2, 'Intel', 'HDA Intel', 'HDA Intel at 0xfebf4000 irq 26'],
      [3, 'I82801AAICH', 'Intel 82801AA-ICH', 'Intel 82801AA-ICH with STAC9700,83,84 at irq 11'],
    ],
  ],
  [/k6.1-proc-devices/, 'devices', '0.0p 0.0c 0.1p 0.1c 1.0p 1.0c 2.0p 2.0c 3.0p 3.0c 3.1c'],
  [/k6.12-proc-devices/, 'devices', '0.0p 0.0c 0.1p 0.1c 1.0p 1.0c 2.0p 2.0c 3.0p 3.0c 3.1p 4.0p'],
  [/proc-pcm/, 'pcms', '0.0p 0.0c 0.1p 0.1c 1.0p 1.0c 2.0p 2.0c 3.0p 3.0c 3.1c'],
  [/proc-cable/, 'cable', ['3', '1536000']],
  [/closed-status/, 'status', []],
  [/closed-hw-params/, 'granted', undefined],
  [/closed-sw-params/, 'fields', {}],
  [/closed-info/, 'info', ['0', 'PLAYBACK', '2']],
  [/loopback-playback-running-info/, 'info', ['0', 'PLAYBACK', '1']],
  [/running-info/, 'info', ['2', 'PLAYBACK', '0']],
  [/running-sw-params/, 'software', ['6000', '24000']],
  [/loopback-playback-running-hw-params/, 'granted', setup('S32_LE', 8, 48000, 6000, 24000)],
  [/running-hw-params/, 'granted', setup('S16_LE', 2, 48000, 6000, 24000)],
  [/hda-playback-running-status/, 'status', ['RUNNING', 722, 89.451977896, 16610, 36010]],
  [/virtio-playback-running-status/, 'status', ['RUNNING', 802, 53.437829494, 12000, 36000]],
  [/k6.1-loopback-playback-running-status/, 'status', ['RUNNING', 310, 32.511968285, 88128, 110976]],
  [/k6.12-loopback-playback-running-status/, 'status', ['RUNNING', 396, 12.009305683, 13248, 36288]],
  [/k6.1-loopback-capture-xrun-status/, 'status', ['XRUN', 424, 47.744996858, 90240, 66240]],
  [/k6.12-loopback-capture-xrun-status/, 'status', ['XRUN', 506, 18.124653363, 42240, 18240]],

  [/dummy-aplay-dump/, 'log', { offer: { formats: ['U8', 'S16_LE'], channels: '[1 2]', rates: '[5500 48000]' } }],
  [
    /hda-aplay-dump/,
    'log',
    { problem: 'format', offer: { formats: ['S16_LE'], channels: '2', rates: '[16000 96000]' } },
  ],
  [/virtio-aplay-dump/, 'log', { offer: { formats: VIRTIO_FORMATS, channels: '[1 2]', rates: '[5512 384000]' } }],
  [/k6.1-loopback-aplay-dump/, 'log', { problem: 'format', offer: LOOPBACK_61 }],
  [/k6.12-loopback-aplay-dump/, 'log', { problem: 'format', offer: LOOPBACK_612 }],
  [/k6.1-loopback-arecord-dump/, 'log', { offer: LOOPBACK_61 }],
  [/k6.12-loopback-arecord-dump/, 'log', { offer: LOOPBACK_612 }],
  [/error-busy/, 'log', { problem: 'busy' }],
  [/error-(channels-fixed|unsupported-channels)/, 'log', { problem: 'channels' }],
  [/error-unsupported-format/, 'log', { problem: 'format' }],
  [/error-bad-rate|rate-inaccurate-(aplay|arecord)\./, 'log', { problem: 'rate' }],
  [/error-(missing-card|missing-device|unknown-pcm)/, 'log', { problem: 'no-device' }],
  [/error-disk-full/, 'log', { problem: 'disk-full' }],
  [/error-missing-file/, 'log', { problem: 'other' }],
  [/xrun-(over|under)run/, 'log', { problem: 'xrun' }],
  [/ok-arecord-verbose/, 'log', { granted: setup('S32_LE', 4, 48000, 6000, 24000) }],
  [/rate-converted/, 'log', { granted: setup('S32_LE', 8, 48000, 6000, 24000) }],
  [/rate-slightly-off/, 'log', { granted: setup('S16_LE', 2, 48000, 4096, 16384) }],
  [/ok-aplay|second-substream|sigterm|arecord-quiet/, 'log', {}],
];

describe('real output', () => {
  it.each(CAPTURES)('$file', (capture) => {
    const [, reader, expected] = EXPECTED.find(([pattern]) => pattern.test(capture.file));
    expect(READ[reader](capture)).toEqual(expected);
  });

  it('gives all of a control', () => {
    expect(parseControls(captured('k6.1-hda-amixer-contents').stdout)[3]).toEqual({
      numid: 1,
      name: 'Master Playback Volume',
      identity: "iface=MIXER,name='Master Playback Volume'",
      type: 'INTEGER',
      writable: true,
      min: 0,
      max: 74,
      items: [],
      values: [0, 0],
      gains: [{ first: 0, last: 74, firstDb: -74, lastDb: 0, linear: false, mutes: false }],
    });
  });

  it('does not take the call that a signal interrupted for a failure', () => {
    const stderr = 'Aborted by signal Terminated...\narecord: pcm_read:2221: read error: Interrupted system call\n';
    expect(parseStreamLog(stderr)).toEqual({});
  });
});

describe('damaged output', () => {
  const parsers = [parseControls, parseSimpleNames, parseDeviceList, parseHardwareNames, parseStreamLog];
  parsers.push(parseCards, parseDevices, parsePcms, parseStatus, parseGranted);
  const texts = CAPTURES.map(({ stdout, stderr }) => stdout + stderr).filter(Boolean);

  it('gives plain values, never an exception or NaN', () => {
    const damaged = fc
      .tuple(
        fc.constantFrom(...texts),
        fc.nat(),
        fc.nat(400),
        fc.string({ unit: fc.constantFrom(..."0-9.,:'=[] \nx") }),
      )
      .map(([text, at, cut, junk]) => text.slice(0, at % text.length) + junk + text.slice((at % text.length) + cut));
    fc.assert(
      fc.property(damaged, (text) => {
        for (const parse of parsers) expect(inspect(parse(text), { depth: 5 })).not.toMatch(/NaN/);
      }),
      { numRuns: 200 },
    );
  });

  it('never reads a cut status as another pointer than the start of the true one', () => {
    const { stdout } = captured('k6.1-hda-playback-running-status');
    for (let length = 0; length < stdout.length; length++) {
      expect('16610'.startsWith(parseStatus(stdout.slice(0, length))?.hardwareFrames ?? '')).toBe(true);
    }
  });
});
