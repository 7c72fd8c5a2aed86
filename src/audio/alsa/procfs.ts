/** Reads the files under /proc/asound. Their formats are those of Linux's sound/core/init.c, sound.c and pcm.c. */

import type { Direction } from '../spec.js';

export type { Direction };

/** A sound card, as /proc/asound/cards lists it. */
export interface Card {
  readonly index: number;
  readonly id: string;
  readonly name: string;
  readonly longName: string;
}

/** One direction of a PCM device. */
export interface Pcm {
  readonly card: number;
  readonly device: number;
  readonly direction: Direction;
}

/** What a substream's `status` file says while the substream is open. */
export interface StreamStatus {
  readonly state: string;
  readonly ownerPid: number;
  /** When the stream last started or stopped, by the board's clock. */
  readonly triggerSeconds: number;
  /** The frames that the hardware has moved, and that the program has. */
  readonly hardwareFrames: number;
  readonly programFrames: number;
}

/** The parameters that a stream really got. */
export interface Granted {
  readonly format: string;
  readonly channels: number;
  readonly rateHz: number;
  readonly periodFrames: number;
  readonly bufferFrames: number;
}

/** Parses /proc/asound/cards. */
export function parseCards(text: string): Card[] {
  const entries = text.matchAll(/^ ?(\d+) \[([^\s\]]+) *\]: .*? - (.*)\n(.*)/gm);
  return [...entries].map(([, index, id = '', name = '', longName = '']) => ({
    index: Number(index),
    id,
    name: name.trim(),
    longName: longName.trim(),
  }));
}

/** Parses /proc/asound/pcm, which also has each device's name. */
export function parsePcms(text: string): (Pcm & { readonly name: string })[] {
  return [...text.matchAll(/^(\d+)-(\d+): (.*?)( : .*)/gm)].flatMap(([, card, device, name = '', rest = '']) =>
    [...rest.matchAll(/ : (playback|capture) \d+(?= : |$)/g)].map(([, direction]) => ({
      card: Number(card),
      device: Number(device),
      direction: direction as Direction,
      name,
    })),
  );
}

/** Parses /proc/asound/devices, which lists a device once it is registered and can be opened. */
export function parseDevices(text: string): Pcm[] {
  const entries = text.matchAll(/^ *\d+: \[ ?(\d+)- ?(\d+)\]: digital audio (playback|capture)/gm);
  return [...entries].map(([, card, device, direction]) => ({
    card: Number(card),
    device: Number(device),
    direction: direction as Direction,
  }));
}

/** The `name: value` lines of a procfs file or of one of aplay's dumps. Of a repeated name, the last counts. */
export function parseFields(text: string): Map<string, string> {
  const fields = new Map<string, string>();
  for (const line of text.split('\n')) {
    const colon = line.indexOf(':');
    const name = line.slice(0, colon).trim();
    if (colon > 0 && /^\w+$/.test(name)) fields.set(name, line.slice(colon + 1).trim());
  }
  return fields;
}

function wholeNumber(fields: Map<string, string>, name: string): number | undefined {
  const digits = /^\d{1,15}(?!\d)/.exec(fields.get(name) ?? '');
  return digits ? Number(digits[0]) : undefined;
}

/** Parses a substream's `status`. Undefined if the substream is closed. */
export function parseStatus(text: string): StreamStatus | undefined {
  const fields = parseFields(text);
  const state = fields.get('state');
  const hardwareFrames = wholeNumber(fields, 'hw_ptr');
  if (state === undefined || hardwareFrames === undefined) return undefined;
  return {
    state,
    ownerPid: wholeNumber(fields, 'owner_pid') ?? 0,
    triggerSeconds: Number(/^\d{1,10}\.\d+/.exec(fields.get('trigger_time') ?? '')?.[0] ?? 0),
    hardwareFrames,
    programFrames: wholeNumber(fields, 'appl_ptr') ?? 0,
  };
}

/** Whether the hardware has been told to move frames. */
export function isMoving(status: StreamStatus | undefined): status is StreamStatus {
  return status?.state === 'RUNNING' || status?.state === 'DRAINING';
}

/** Parses a substream's `hw_params`, or the same figures as `aplay -v` prints them. Undefined if there are none. */
export function parseGranted(text: string): Granted | undefined {
  const fields = parseFields(text);
  const format = fields.get('format');
  const [channels, rateHz, periodFrames, bufferFrames] = ['channels', 'rate', 'period_size', 'buffer_size'].map(
    (name) => wholeNumber(fields, name),
  );
  if (!format || !channels || !rateHz || !periodFrames || !bufferFrames) return undefined;
  return { format, channels, rateHz, periodFrames, bufferFrames };
}
