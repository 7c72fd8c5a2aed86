/** The SDP of the i.MX50, 6, 7 and 8M ROMs, apart from what carries it: HID reports or a UART. */
import { hex, MiB } from '../../core/bytes.js';
import type { SdpHidRom } from './chips.js';
import { HAB_REASON } from './formats/csf.js';
import { MAX_DCD_BYTES, readDcd } from './formats/dcd.js';
import { checkSeal } from './formats/seal.js';
import { attempt, BadImage, bufferSource, from } from './formats/source.js';
import { type HidProtocol, type Outcome, REPLY_BYTES, type Replies } from './hid.js';
import { examineJump, type Launch, leaveRom } from './jump.js';
import type { Machine } from './machine.js';
import { type Command, Downloads, HAB_CONTEXT, habFailure, parseCommand, SDP, WORD } from './sdp-command.js';

const MAX_READ_BYTES = MiB;

/** The word that tells a closed part from an open one. */
export function habWord({ host }: Machine): Buffer {
  return host.closed ? WORD.closed : WORD.open;
}

/** The answer to READ_REGISTER or WRITE_REGISTER, or undefined for a malformed one. */
export function accessRegister(machine: Machine, command: Command): Buffer | undefined {
  const { type, address, widthBits, count, value } = command;
  if (![8, 16, 32].includes(widthBits) || count > MAX_READ_BYTES) return undefined;
  if (type === SDP.readRegister) return machine.read(address, count);
  if (machine.host.closed) return habFailure(HAB_REASON.badAddress, HAB_CONTEXT.command);
  machine.writeRegister(address, widthBits / 8, value);
  return WORD.written;
}

export class SdpRom implements HidProtocol {
  readonly downloads: Downloads;
  private skipsDcd = false;
  private lastStatus: Buffer = WORD.noError;
  private hasLeft = false;
  /** Set while barebox's first stage, which keeps the ROM's USB connection, waits for all of barebox. */
  private bareboxBytes: number | undefined;

  constructor(
    private readonly machine: Machine,
    private readonly rom: SdpHidRom,
    private readonly replies: Replies,
    private readonly reEnumerate: () => void,
  ) {
    this.downloads = new Downloads(machine);
  }

  command(block: Buffer): Outcome {
    if (this.hasLeft) return 'nak';
    const command = parseCommand(block);
    this.downloads.abandon();
    const isKnown = this.bareboxBytes === undefined ? this.run(command) : this.feedBarebox(command);
    if (isKnown) return 'ok';
    return this.machine.refuse(`the ROM cannot take command ${hex(command.type, 4)} with a count of ${command.count}`);
  }

  data(payload: Buffer): Outcome {
    return this.hasLeft ? 'nak' : this.downloads.take(payload);
  }

  reset(): void {
    this.downloads.abandon();
  }

  private run(command: Command): boolean {
    const { address, count } = command;
    switch (command.type) {
      case SDP.readRegister:
      case SDP.writeRegister: {
        const answer = accessRegister(this.machine, command);
        if (answer) this.answer(answer);
        return answer !== undefined;
      }
      case SDP.writeFile:
        this.downloads.begin(address, count, () => this.answer(WORD.fileDone));
        return true;
      case SDP.errorStatus:
        this.answer(this.lastStatus);
        return true;
      case SDP.dcdWrite:
        if (count > MAX_DCD_BYTES) return false;
        this.downloads.begin(address, count, () => this.runDcd(address, count));
        return true;
      case SDP.skipDcd:
        if (!this.rom.skipsDcd) return false;
        this.skipsDcd = true;
        this.answer(WORD.skipped);
        return true;
      case SDP.jump:
        this.jump(address);
        return true;
      default:
        return false;
    }
  }

  private answer(data: Buffer): void {
    this.replies.hab(habWord(this.machine));
    for (let offset = 0; offset < data.length; offset += REPLY_BYTES) {
      this.replies.reply(data.subarray(offset, offset + REPLY_BYTES));
    }
  }

  private fail(status: Buffer): void {
    this.lastStatus = status;
    this.answer(status);
  }

  private runDcd(address: number, count: number): void {
    const writes = attempt(() => readDcd(bufferSource(this.machine.memory(address, count))));
    if (writes instanceof BadImage) {
      this.machine.host.violation(writes.message);
      this.fail(habFailure(HAB_REASON.badDcd, HAB_CONTEXT.dcd));
    } else {
      this.machine.runDcd(writes);
      this.answer(WORD.written);
    }
  }

  private jump(address: number): void {
    const jump = examineJump(this.machine, address, this.skipsDcd);
    this.skipsDcd = false;
    if (jump.kind === 'refused') this.fail(jump.status);
    else this.replies.hab(habWord(this.machine), () => this.enter(jump));
  }

  private enter(jump: Launch): void {
    const machine = this.machine;
    if (jump.kind === 'barebox') {
      machine.setUpDram();
      machine.start(jump.entry);
      this.bareboxBytes = jump.bytes;
    } else if (jump.kind === 'plugin' && this.rom.afterPlugin === 'answer') {
      machine.setUpDram();
      machine.start(jump.entry);
      // What an i.MX7D was seen to answer after a plugin that had worked, as a user of uuu reports.
      this.replies.reply(habFailure(HAB_REASON.badAddress, HAB_CONTEXT.authenticate));
    } else {
      this.hasLeft = true;
      leaveRom(machine, jump, this.reEnumerate);
    }
  }

  /** barebox takes one file, at an address of its own choice, and answers nothing. */
  private feedBarebox({ type, count }: Command): boolean {
    const machine = this.machine;
    const entry = machine.chip.ubootAddress;
    if (type !== SDP.writeFile || count < (this.bareboxBytes ?? 0)) return false;
    this.downloads.begin(entry, count, () => {
      this.hasLeft = true;
      const sealed = attempt(() => checkSeal(from(machine.memory, entry)));
      if (sealed instanceof BadImage) machine.crash(sealed.message);
      else machine.startUBoot(entry);
    });
    return true;
  }
}
