/** The ROMs that take a stream: SDPS, and its forerunner on the i.MX23 and 28 (uuu, libuuu/sdps.cpp). */
import type { Gadget } from '../usb/gadget.js';
import { BootStream } from './boot-stream.js';
import type { SdpsRom } from './chips.js';
import { HidGadget, type HidProtocol, romIdentity } from './hid.js';
import type { Machine } from './machine.js';

const BLTC = { signature: 'BLTC', length: 8, command: 15, commandLength: 16, download: 0x02 };
/** The whole command block, barebox's short one, and Rockbox's padded one. */
const BLTC_SIZES = [31, 20, 1024];

function streamProtocol(machine: Machine, needsCommand: boolean): HidProtocol {
  let stream = new BootStream(machine);
  let isAnnounced = !needsCommand;
  return {
    command(block) {
      const isDownload = block.toString('latin1', 0, 4) === BLTC.signature && block[BLTC.command] === BLTC.download;
      const length = block.readUInt32BE(BLTC.commandLength);
      // barebox gives the first length big-endian too.
      if (!isDownload || ![block.readUInt32LE(BLTC.length), block.readUInt32BE(BLTC.length)].includes(length)) {
        return machine.refuse('the command is not a download of one length');
      }
      if (!stream.isInRom) return 'nak';
      stream = new BootStream(machine);
      isAnnounced = true;
      return 'ok';
    },
    data: (payload) => (isAnnounced ? stream.take(payload) : machine.refuse('data came that no command had announced')),
    reset() {
      if (stream.isInRom) stream = new BootStream(machine);
    },
  };
}

/** The device of a ROM that takes no command at all. */
export function sdpsGadget(machine: Machine, { transport, reportBytes }: SdpsRom): Gadget {
  const shape = { identity: romIdentity(machine), transport, commandBytes: [], dataBytes: [reportBytes] };
  return new HidGadget(machine, shape, () => streamProtocol(machine, false));
}

/** The device of an i.MX23 or 28. */
export function mxsGadget(machine: Machine): Gadget {
  const shape = { identity: romIdentity(machine), commandBytes: BLTC_SIZES, dataBytes: [1024] };
  return new HidGadget(machine, { ...shape, transport: 'control' }, () => streamProtocol(machine, true));
}
