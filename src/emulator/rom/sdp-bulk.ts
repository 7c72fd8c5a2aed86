/** The SDP of the i.MX51 and 53: bulk transfers, no DCD command and no jump (imx_usb, imx_sdp.c). */
import { hex } from '../../core/bytes.js';
import type { Gadget, GadgetDescriptors, GadgetLink, Refusal } from '../usb/gadget.js';
import { romIdentity } from './hid.js';
import { examineJump, leaveRom } from './jump.js';
import type { Machine } from './machine.js';
import { COMMAND_BYTES, type Command, Downloads, parseCommand, SDP, WORD } from './sdp-command.js';
import { accessRegister, habWord } from './sdp-rom.js';

const ENDPOINT = { out: 0x01, in: 0x82 };
const APPLICATION_FILE = 0xaa;
/** The older ROM is a full-speed device. */
const PACKET_BYTES = { full: 64, high: 512 };

export class BulkSdpRom implements Gadget {
  readonly descriptors: GadgetDescriptors;
  private readonly downloads: Downloads;
  private link: GadgetLink | undefined;
  /** Where an application file went. Whatever command comes next starts it. */
  private application: number | undefined;
  private hasLeft = false;

  constructor(private readonly machine: Machine) {
    this.downloads = new Downloads(machine);
    const speed = machine.chip.format === 'header-v1' ? 'full' : 'high';
    const maxPacketBytes = PACKET_BYTES[speed];
    const endpoints = Object.values(ENDPOINT).map((address) => ({ address, type: 'bulk', maxPacketBytes }) as const);
    this.descriptors = { ...romIdentity(machine), speed, classCode: 0xff, subclass: 0, protocol: 0, endpoints };
  }

  connect(link: GadgetLink): void {
    this.link = link;
  }

  reset(): void {
    this.downloads.abandon();
  }

  receive(_endpoint: number, bytes: Uint8Array): number | Refusal {
    if (this.hasLeft) return 'nak';
    const data = Buffer.from(bytes);
    const awaited = this.downloads.awaitedBytes;
    if (this.link?.unread(ENDPOINT.in)) {
      this.link.discard(ENDPOINT.in);
      return this.machine.refuse('the host sent more before it read the last reply');
    }
    if (awaited > 0) {
      if (data.length > awaited) return this.machine.refuse('the host sent more data than it had announced');
      const outcome = this.downloads.take(data);
      return outcome === 'ok' ? data.length : outcome;
    }
    if (data.length !== COMMAND_BYTES) return this.machine.refuse(`a command has ${data.length} bytes`);
    const command = parseCommand(data);
    if (this.application !== undefined) this.launch(this.application);
    else if (!this.run(command)) return this.machine.refuse(`the ROM cannot take command ${hex(command.type, 4)}`);
    return data.length;
  }

  private run(command: Command): boolean {
    if (command.type === SDP.errorStatus) {
      this.link?.send(ENDPOINT.in, WORD.noError);
      return true;
    }
    if (command.type === SDP.writeFile) {
      this.link?.send(ENDPOINT.in, habWord(this.machine));
      this.downloads.begin(command.address, command.count, () => {
        if (command.fileType === APPLICATION_FILE) this.application = command.address;
      });
      return true;
    }
    if (command.type !== SDP.readRegister && command.type !== SDP.writeRegister) return false;
    const answer = accessRegister(this.machine, command);
    if (!answer) return false;
    this.link?.send(ENDPOINT.in, habWord(this.machine));
    this.link?.send(ENDPOINT.in, answer);
    return true;
  }

  private launch(address: number): void {
    const machine = this.machine;
    const jump = examineJump(machine, address, false);
    this.application = undefined;
    if (jump.kind === 'refused') this.link?.send(ENDPOINT.in, jump.status);
    else {
      this.link?.send(ENDPOINT.in, WORD.fileDone, () => {
        this.hasLeft = true;
        leaveRom(machine, jump, () => machine.host.plug(new BulkSdpRom(machine)));
      });
    }
  }
}
