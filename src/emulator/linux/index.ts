/** The emulated board's Linux: a shell with BusyBox, alsa-utils and a looped-back sound card. */
import type { Clock } from '../../core/clock.js';
import { amixer } from './amixer.js';
import { streamProgram } from './aplay.js';
import { BUSYBOX } from './busybox.js';
import type { SoundFaults } from './faults.js';
import { type LinuxStorage, Machine } from './machine.js';
import { cardModel, type SoundCardOptions } from './options.js';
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
  readonly card?: SoundCardOptions | undefined;
  readonly faults?: SoundFaults | undefined;
  /** Folders that can be written to, besides the tmpfs. */
  readonly folders?: readonly string[] | undefined;
  /** The address of eth0. */
  readonly mac?: string | undefined;
  /** The modelled speed of the shell link. Default: 10 MB/s, like SSH on 100 Mbit/s Ethernet. */
  readonly bytesPerSecond?: number | undefined;
}

const ALSA_UTILS = { aplay: streamProgram('playback'), arecord: streamProgram('capture'), amixer };
export const LINUX_PROGRAMS: readonly string[] = Object.keys({ ...BUSYBOX, ...ALSA_UTILS });
const NO_FAULTS: SoundFaults = { strike: () => undefined };

/** Boots at once, and gives the logged-in shell. Call its `powerOff` when the board resets. */
export function startLinux(options: LinuxOptions): EmulatedShell {
  const { clock, chipId = '0'.repeat(16), storage, card = {}, faults = NO_FAULTS, bytesPerSecond = 10e6 } = options;
  const machine = new Machine(clock, chipId, storage, cardModel(card), faults);
  machine.mac = options.mac;
  for (const folder of options.folders ?? []) machine.folders.add(folder);
  const programs = { ...BUSYBOX, ...(faults.strike('no-alsa-utils') ? {} : ALSA_UTILS) };
  return new EmulatedShell(machine, new Map(Object.entries(programs)), bytesPerSecond);
}
