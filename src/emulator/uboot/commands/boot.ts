/** Leaving U-Boot, and starting fastboot or `ums`. */
import { Halt } from '../../halt.js';
import { type Command, type CommandGroup, complain, type Machine, openPartition, ulong } from '../machine.js';

const BOOT_MODES = /^(?:normal|emmc|e?sdhc\d|sd\d?|mmc\d)$/;

/** The line that U-Boot starts with. */
export function banner({ features }: Machine): string {
  return `U-Boot ${features.version} (Jan 01 ${features.version.slice(0, 4)} - 00:00:00 +0000)`;
}

const reset: Command = (machine) => {
  machine.print('resetting ...\n');
  throw new Halt({ kind: 'reset' });
};

const bmode: Command = (_, [, mode = '']) => {
  if (mode === 'usb') throw new Halt({ kind: 'reset', straps: 'serial' });
  if (!BOOT_MODES.test(mode)) return 'usage';
  throw new Halt(mode === 'normal' ? { kind: 'reset' } : { kind: 'reset', straps: 'emmc' });
};

const bootKernel: Command = (machine, [, address = machine.env.get('loadaddr')]) => {
  if (!machine.loadedAt.has(ulong(machine, address))) return complain(machine, 'Bad Linux ARM zImage magic!');
  throw new Halt({ kind: 'linux' });
};

const version: Command = (machine) => {
  machine.print(`${banner(machine)}\n\n`);
  return true;
};

const fastboot: Command = (machine, [, ...args]) => {
  const accepted = machine.features.dialect === 'old' ? /^\d$/ : /^(?:(?:usb )?\d|udp)$/;
  return accepted.test(args.join(' ')) ? machine.startFastboot() : 'usage';
};

const ums: Command = (machine, [, controller, medium, place]) => {
  if (controller === undefined || place === undefined) return 'usage';
  const partition = medium === 'mmc' ? openPartition(machine, place) : 'absent';
  if (typeof partition === 'string') return complain(machine, `** Bad device specification ${medium} ${place} **`);
  const whole = { ...partition, offset: 0, bytes: machine.disk?.mmc.bytes ?? 0 };
  return machine.startMassStorage(place.includes(':') ? partition : whole);
};

const sleep: Command = (machine, [, seconds]) => {
  if (seconds === undefined) return 'usage';
  machine.hardware.timeline.spendMs(1000 * Math.max(Number.parseFloat(seconds) || 0, 0));
  return true;
};

export const bootCommands: CommandGroup = (features) => ({
  ...{ reset, bmode, version, fastboot, sleep },
  ums: features.ums && ums,
  ...{ bootz: bootKernel, booti: bootKernel, bootm: bootKernel },
  boot: (machine) => machine.run(machine.env.get('bootcmd') ?? ''),
});
