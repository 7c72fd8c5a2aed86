/** The commands of the serial download protocol, one method each. From uuu's libuuu/sdp.h and U-Boot's f_sdp.c. */
import { hex } from '../../core/bytes.js';
import { hasCode, RunError } from '../../core/errors.js';
import type { RegisterWidth } from '../../image/boot/dcd.js';
import { isUsbError } from '../../usb/errors.js';
import type { OnSent } from '../load-progress.js';
import { describeHabStatus, type HabState, type HabStatus, habStateOf, habStatusOf, isHabFailure } from './hab.js';
import { type SdpLink, TRANSFER_TIMEOUT_MS, unexpectedReply } from './link.js';

export const COMMAND = {
  readRegister: 0x0101,
  writeRegister: 0x0202,
  writeFile: 0x0404,
  errorStatus: 0x0505,
  dcdWrite: 0x0a0a,
  jump: 0x0b0b,
  skipDcd: 0x0c0c,
} as const;

// Sources differ on the byte order of the last, which is the only one where it matters.
const ACKS = { write: ['128a8a12'], file: ['88888888'], skip: ['09d00d90', '900dd009'] } as const;

/** A ROM that refuses a jump says so at once, unless it has a signature to check. imx_usb waits one second. */
const JUMP_REPLY_TIMEOUT_MS = { open: 1000, closed: 3000 } as const;

interface CommandFields {
  readonly address?: number;
  readonly widthBytes?: RegisterWidth;
  readonly count?: number;
  readonly value?: number;
  readonly fileType?: number;
}

export function encodeCommand(type: number, fields: CommandFields = {}): Uint8Array {
  const command = Buffer.alloc(16);
  command.writeUInt16BE(type, 0);
  command.writeUInt32BE(fields.address ?? 0, 2);
  command.writeUInt8((fields.widthBytes ?? 0) * 8, 6);
  command.writeUInt32BE(fields.count ?? 0, 7);
  command.writeUInt32BE(fields.value ?? 0, 11);
  command.writeUInt8(fields.fileType ?? 0, 15);
  return command;
}

/** The commands that every SDP ROM has, whatever carries them. */
export class SdpRegisters {
  /** What the device said with its latest answer. An SPL always says `open`. */
  hab: HabState | undefined;

  constructor(protected readonly link: SdpLink) {}

  get place(): string {
    return this.link.place;
  }

  async readRegister(address: number, widthBytes: RegisterWidth = 4): Promise<number> {
    await this.link.sendCommand(encodeCommand(COMMAND.readRegister, { address, widthBytes, count: widthBytes }));
    await this.readSecurity();
    const bytes = await this.link.readReply(widthBytes, TRANSFER_TIMEOUT_MS);
    if (bytes.length < widthBytes) throw unexpectedReply(this.place, `${widthBytes} bytes of memory`, bytes);
    return Buffer.from(bytes).readUIntLE(0, widthBytes);
  }

  /** Not for an SPL, which never answers it. */
  async writeRegister(address: number, value: number, widthBytes: RegisterWidth = 4): Promise<void> {
    await this.link.sendCommand(
      encodeCommand(COMMAND.writeRegister, { address, widthBytes, count: widthBytes, value }),
    );
    await this.expect(ACKS.write, `the write to register ${hex(address, 8)}`);
  }

  protected async readSecurity(timeoutMs: number = TRANSFER_TIMEOUT_MS): Promise<void> {
    const word = await this.link.readSecurity(timeoutMs);
    const state = habStateOf(word);
    if (!state) throw unexpectedReply(this.place, 'its security state', word);
    this.hab = state;
  }

  protected async expect(acks: readonly string[], what: string): Promise<void> {
    await this.readSecurity();
    const reply = await this.link.readReply(4, TRANSFER_TIMEOUT_MS);
    if (acks.includes(Buffer.from(reply).toString('hex'))) return;
    const status = habStatusOf(reply);
    if (!isHabFailure(status)) throw unexpectedReply(this.place, `accepting ${what}`, reply);
    throw new RunError('hab-refused', `the boot ROM on ${this.place} refused ${what}: ${describeHabStatus(status)}`, {
      hint: 'Check that the loader was built for this chip. A closed part allows only some addresses.',
    });
  }
}

/** SDP as HID ROMs, an SPL and a UART speak it. */
export class Sdp extends SdpRegisters {
  /** The ROM's last error. It changes nothing, so it also shows whether the device is listening. */
  async status(timeoutMs: number = TRANSFER_TIMEOUT_MS): Promise<HabStatus> {
    await this.link.sendCommand(encodeCommand(COMMAND.errorStatus), timeoutMs);
    await this.readSecurity(timeoutMs);
    return habStatusOf(await this.link.readReply(4, timeoutMs));
  }

  /** One WRITE_FILE. The device may also overwrite what follows, up to the end of the last report. */
  async writeFile(address: number, data: Uint8Array, onSent?: OnSent): Promise<void> {
    await this.link.sendCommand(encodeCommand(COMMAND.writeFile, { address, count: data.length }));
    await this.link.sendData(data, onSent);
    await this.expect(ACKS.file, `the download to ${hex(address, 8)}`);
  }

  /** Stages a DCD at `address`. The ROM runs it as soon as `onSent` has been told of the last byte. */
  async writeDcd(address: number, dcd: Uint8Array, onSent?: OnSent): Promise<void> {
    await this.link.sendCommand(encodeCommand(COMMAND.dcdWrite, { address, count: dcd.length }));
    await this.link.sendData(dcd, onSent);
    await this.expect(ACKS.write, `the DCD at ${hex(address, 8)}`);
  }

  /** Makes the next jump ignore the IVT's DCD. */
  async skipDcd(): Promise<void> {
    await this.link.sendCommand(encodeCommand(COMMAND.skipDcd));
    await this.expect(ACKS.skip, 'the command to skip the DCD');
  }

  /**
   * Jumps to the header at `address`. Resolves with a status if the device kept control, and with undefined if the
   * program is probably running: only its next stage can prove that.
   */
  async jump(address: number): Promise<HabStatus | undefined> {
    await this.link.sendCommand(encodeCommand(COMMAND.jump, { address }));
    const timeoutMs = JUMP_REPLY_TIMEOUT_MS[this.hab ?? 'open'];
    try {
      await this.readSecurity(timeoutMs).catch((error: unknown) => {
        // The device may not start until this report has been read.
        if (!hasCode(error, 'usb-io', 'usb-stall')) throw error;
        return this.readSecurity(timeoutMs);
      });
      return habStatusOf(await this.link.readReply(4, timeoutMs));
    } catch (error) {
      if (isUsbError(error) || hasCode(error, 'uart-timeout', 'rom-protocol')) return undefined;
      throw error;
    }
  }
}
