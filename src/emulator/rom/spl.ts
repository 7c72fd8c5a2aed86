/** The SDP gadget through which U-Boot's SPL takes U-Boot proper (U-Boot, drivers/usb/gadget/f_sdp.c). */
import { hex } from '../../core/bytes.js';
import { readIvt } from './formats/header.js';
import { LEGACY } from './formats/legacy.js';
import { checkSeal, type Traits } from './formats/seal.js';
import { attempt, BadImage, from } from './formats/source.js';
import { readSecondStage, type SecondStageFormat, secondStageFormat } from './formats/stages.js';
import { HidGadget, type HidProtocol, type HidShape, type Outcome, type Replies } from './hid.js';
import type { Machine } from './machine.js';
import { COMMAND_BYTES, Downloads, parseCommand, SDP, WORD } from './sdp-command.js';

const GADGET = { vendorId: 0x0525, productId: 0xb4a4, product: 'USB download gadget' };
const REPORTS = { commandBytes: [COMMAND_BYTES], dataBytes: [1024], isMuteUntilDescribed: true };
const SHAPES: Readonly<Record<'sdpv' | 'sdpu', HidShape>> = {
  sdpv: { ...REPORTS, identity: { ...GADGET, bcdDevice: 0x0500 }, transport: 'either' },
  sdpu: { ...REPORTS, identity: { ...GADGET, bcdDevice: 0x0223 }, transport: 'control' },
};

class SplSdp implements HidProtocol {
  private readonly downloads: Downloads;
  private lastFileBytes = 0;
  private hasLeft = false;

  constructor(
    private readonly machine: Machine,
    private readonly traits: Traits | undefined,
    private readonly replies: Replies,
  ) {
    this.downloads = new Downloads(machine);
  }

  command(block: Buffer): Outcome {
    if (this.hasLeft) return 'nak';
    const { type, count, ...command } = parseCommand(block);
    const address = command.address || this.machine.chip.splDownloadAddress;
    this.downloads.abandon();
    if (type === SDP.writeFile) {
      this.lastFileBytes = count;
      this.downloads.begin(address, count, () => this.answer(WORD.fileDone));
    } else if (type === SDP.jump) this.replies.hab(WORD.open, () => this.jump(address));
    else if (type === SDP.errorStatus) this.answer(Buffer.alloc(4));
    else if (type === SDP.skipDcd) this.answer(WORD.skipped);
    else if (type === SDP.dcdWrite) this.downloads.begin(address, count, () => this.answer(WORD.written));
    else this.machine.host.violation(`the SPL does not answer command ${hex(type, 4)}`);
    return 'ok';
  }

  data(payload: Buffer): Outcome {
    return this.hasLeft ? 'nak' : this.downloads.take(payload);
  }

  reset(): void {
    this.downloads.abandon();
  }

  private answer(status: Buffer): void {
    this.replies.hab(WORD.open);
    this.replies.reply(status);
  }

  private jump(address: number): void {
    this.hasLeft = true;
    const entry = attempt(() => this.load(address));
    if (entry instanceof BadImage) this.machine.crash(`the SPL cannot start U-Boot: ${entry.message}`);
    else this.machine.startUBoot(entry);
  }

  /** Puts U-Boot in place, and gives its entry. */
  private load(address: number): number {
    const machine = this.machine;
    const ivt = readIvt(from(machine.memory, address));
    if (ivt) {
      if (ivt.self !== address) throw new BadImage('the image is not where its IVT says');
      checkSeal(from(machine.memory, address));
      return ivt.entry;
    }
    const { start, format } = this.findHeader(address);
    const image = from(machine.memory, start);
    const { parts, entry } = readSecondStage(image);
    if (format === 'legacy') {
      if (parts[0]?.address !== start + LEGACY.bytes) throw new BadImage('the legacy image is not at its load address');
      return entry;
    }
    for (const part of parts) {
      if (!image(part.offset, part.data.length).equals(part.data)) throw new BadImage('loading overwrote the download');
      if (!machine.place([part])) throw new BadImage('a part is not for this memory');
    }
    return entry;
  }

  /** How a real SPL was built is unknown, so it takes every form that its chip has. */
  private findHeader(address: number): { start: number; format: SecondStageFormat } {
    const { memory, chip } = this.machine;
    const { role, gadget = 'sdpv' } = this.traits ?? {};
    const takesContainer = chip.format === 'container' && role !== 'spl-fit';
    const wanted = [takesContainer && 'container', role !== 'spl-container' && 'fit'];
    const scans = gadget === 'sdpv' && role !== 'spl-legacy';
    const first = secondStageFormat(memory(address, 4));
    if (first === 'legacy' && (!role || !scans)) return { start: address, format: first };
    const download = memory(address, scans ? this.lastFileBytes : 4);
    for (let offset = 0; role !== 'spl-legacy' && offset + 4 <= download.length; offset += 4) {
      const format = secondStageFormat(download.subarray(offset, offset + 4));
      if (format && wanted.includes(format)) return { start: address + offset, format };
    }
    throw new BadImage(`it found no header that it knows at ${hex(address, 8)}`);
  }
}

/** Runs the SPL at `entry`: it sets up DRAM and, if it was built with a gadget, comes back as a new device. */
export function startSpl(machine: Machine, entry: number, traits: Traits | undefined): void {
  const gadget = traits?.gadget ?? 'sdpv';
  machine.setUpDram();
  machine.start(entry, () => {
    if (gadget === 'none') machine.host.unplug();
    else machine.host.plug(new HidGadget(machine, SHAPES[gadget], (replies) => new SplSdp(machine, traits, replies)));
  });
}
