/** The emulated board's Linux: a shell with BusyBox, alsa-utils and looped-back sound cards. */
import type { Clock } from '../../core/clock.js';
import { amixer } from './amixer.js';
import { streamProgram } from './aplay.js';
import { BUSYBOX } from './busybox.js';
import type { SoundFaults } from './faults.js';
import { Loop } from './loop.js';
import { type LinuxStorage, Machine } from './machine.js';
import { cardModel, type Direction, type SoundCardOptions } from './options.js';
import type { Pcm } from './pcm.js';
import { EmulatedShell } from './shell.js';

export { SOUND_FAULTS } from './faults.js';
export type { StorageArea } from './machine.js';
export type { ControlOptions, SoundCardOptions } from './options.js';
export type { EmulatedShell } from './shell.js';

export interface LinuxOptions {
  readonly clock: Clock;
  /** 16 hex digits, high word first. */
  readonly chipId?: string | undefined;
  readonly storage?: LinuxStorage | undefined;
  readonly card?: SoundCardOptions | readonly SoundCardOptions[] | undefined;
  readonly faults?: SoundFaults | undefined;
  /** Folders that can be written to, besides the tmpfs. */
  readonly folders?: readonly string[] | undefined;
  /** The address of eth0. */
  readonly mac?: string | undefined;
  /** Of the station's card. */
  readonly stationFaults?: SoundFaults | undefined;
  /** The modelled speed of the shell link. Default: 10 MB/s, like SSH on 100 Mbit/s Ethernet. */
  readonly bytesPerSecond?: number | undefined;
}

const ALSA_UTILS = { aplay: streamProgram('playback'), arecord: streamProgram('capture'), amixer };
export const LINUX_PROGRAMS: readonly string[] = Object.keys({ ...BUSYBOX, ...ALSA_UTILS });
const NO_FAULTS: SoundFaults = { strike: () => undefined };
/** The board's login comes 4 s after its kernel's start. The station has been up for an hour. */
const UPTIME_MS = { board: 4000, station: 3_600_000 };
const LOCAL_BYTES_PER_SECOND = 100e6;

/** The board's shell, and one on the computer at the other end of its audio cable. */
export type EmulatedLinux = EmulatedShell & { readonly station: EmulatedShell };

function shellOn(machine: Machine, faults: SoundFaults, bytesPerSecond: number): EmulatedShell {
  machine.logBoot();
  const programs = { ...BUSYBOX, ...(faults.strike('no-alsa-utils') ? {} : ALSA_UTILS) };
  return new EmulatedShell(machine, new Map(Object.entries(programs)), bytesPerSecond);
}

/** Boots at once, and gives the logged-in shell. Call its `powerOff` when the board resets. */
export function startLinux(options: LinuxOptions): EmulatedLinux {
  const { clock, card = {}, faults = NO_FAULTS, stationFaults = NO_FAULTS, bytesPerSecond = 10e6 } = options;
  const board = new Machine({ ...options, faults, uptimeMs: UPTIME_MS.board });
  board.mac = options.mac;
  for (const folder of options.folders ?? []) board.folders.add(folder);
  const station = new Machine({ clock, faults: stationFaults, uptimeMs: UPTIME_MS.station });
  for (const model of [card].flat().map(cardModel)) {
    const end = (direction: Direction): Pcm => (model[direction].on ? station : board).pcmFor(model, direction);
    new Loop(model, { playback: end('playback'), capture: end('capture') }, faults).connect();
  }
  const shell = shellOn(board, faults, bytesPerSecond);
  return Object.assign(shell, { station: shellOn(station, stationFaults, LOCAL_BYTES_PER_SECOND) });
}
