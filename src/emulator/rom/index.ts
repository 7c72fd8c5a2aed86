/** The emulated boot ROMs, as the board sees them. See ../rom-contract.ts. */
import type { RomHost } from '../rom-contract.js';
import type { Gadget } from '../usb/gadget.js';
import type { SdpHidRom } from './chips.js';
import { FelRom } from './fel.js';
import { HidGadget, romIdentity } from './hid.js';
import { type BootLog, Machine } from './machine.js';
import { BulkSdpRom } from './sdp-bulk.js';
import { COMMAND_BYTES } from './sdp-command.js';
import { SdpRom } from './sdp-rom.js';
import { listenOnUart } from './sdp-uart.js';
import { mxsGadget, sdpsGadget } from './stream-roms.js';

export { type BootImageState, bootImageState } from './boot-medium.js';
export { CHIPS } from './chips.js';
export type { BootLog } from './machine.js';

function sdpGadget(machine: Machine, rom: SdpHidRom): Gadget {
  const shape = { identity: romIdentity(machine), commandBytes: [COMMAND_BYTES], dataBytes: rom.reportBytes };
  const reEnumerate = (): void => machine.host.plug(sdpGadget(machine, rom));
  return new HidGadget(machine, { ...shape, transport: 'control' }, (to) => new SdpRom(machine, rom, to, reEnumerate));
}

function romGadget(machine: Machine): Gadget {
  const { rom } = machine.chip;
  switch (rom.protocol) {
    case 'sdp-hid':
      return sdpGadget(machine, rom);
    case 'sdp-bulk':
      return new BulkSdpRom(machine);
    case 'sdps':
      return sdpsGadget(machine, rom);
    case 'mxs':
      return mxsGadget(machine);
    case 'fel':
      return new FelRom(machine);
  }
}

/** Starts the chip's ROM in serial download mode. The log that it returns fills as the host works. */
export function startRom(host: RomHost): BootLog {
  const machine = new Machine(host);
  if (machine.chip.rom.protocol === 'sdp-hid') listenOnUart(machine, machine.chip.rom);
  host.plug(romGadget(machine));
  return machine.log;
}
