/** A boot image that arrives as one stream, of which the chip reads as much as its headers call for and no more. */
import { KiB } from '../../core/bytes.js';
import { isInDram } from './chips.js';
import { readRomContainers } from './formats/container.js';
import { habRefusal } from './formats/csf.js';
import { readIvt } from './formats/header.js';
import { attempt, BadImage, from, ShortImage, sourceOf } from './formats/source.js';
import { type FirstStage, readFirstStage, readSecondStage, secondStageFormat } from './formats/stages.js';
import type { Outcome } from './hid.js';
import type { Machine } from './machine.js';
import { startSpl } from './spl.js';

export class BootStream {
  private readonly source = sourceOf((offset, bytes) =>
    this.buffer.subarray(offset, Math.min(offset + bytes, this.length)),
  );
  private buffer = Buffer.alloc(64 * KiB);
  private length = 0;
  /** Tried again whenever the stream has grown to `neededBytes`. Undefined once the chip has stopped reading. */
  private step: (() => void) | undefined = () => this.runFirstStage();
  private neededBytes = 0;
  /** Where the SPL goes on looking for U-Boot. */
  private searchOffset = 0;

  constructor(private readonly machine: Machine) {}

  /** Whether the ROM has yet to start anything. */
  get isInRom(): boolean {
    return this.machine.log.entries.length === 0;
  }

  take(data: Buffer): Outcome {
    if (!this.step || !this.machine.survives(data.length)) return 'nak';
    if (this.length + data.length > this.buffer.length) {
      this.buffer = Buffer.concat([this.buffer], 2 * this.buffer.length);
    }
    this.length += data.copy(this.buffer, this.length);
    while (this.length >= this.neededBytes) {
      const step: (() => void) | undefined = this.step;
      if (step === undefined) break;
      const result = attempt(step);
      if (result instanceof ShortImage && result.neededBytes > this.length) this.neededBytes = result.neededBytes;
      else if (result instanceof BadImage) this.reject(result.message);
    }
    return 'ok';
  }

  /** There is no way to answer: a ROM starts afresh, and an SPL hangs. */
  private reject(reason: string): void {
    this.step = undefined;
    this.machine.host.violation(reason);
    if (this.isInRom) this.machine.host.reset();
    else this.machine.host.hang();
  }

  private isAuthentic({ parts }: FirstStage): boolean {
    const { chip, host, memory } = this.machine;
    if (chip.format === 'container') return readRomContainers(this.source).isSigned;
    const ivt = parts[0] && readIvt(from(memory, parts[0].address));
    return ivt !== undefined && habRefusal(memory, ivt, host.keyHash) === undefined;
  }

  private runFirstStage(): void {
    const machine = this.machine;
    const { chip, host } = machine;
    const stage = readFirstStage(chip, this.source);
    this.step = undefined;
    // Code that the emulator does not see sets up DRAM first: a system controller's, barebox's or the stream's own.
    if (isInDram(chip, stage.entry)) machine.setUpDram();
    if (!machine.place(stage.parts)) return;
    if (host.closed && !this.isAuthentic(stage)) host.reset();
    else if (!stage.needsSecondStage) machine.startUBoot(stage.entry);
    else if (chip.rom.protocol === 'sdps' && chip.rom.takes === 'first-stage') {
      startSpl(machine, stage.entry, stage.traits);
    } else {
      machine.setUpDram();
      // The SPL reads on through the ROM, into DRAM.
      machine.start(stage.entry);
      this.searchOffset = stage.end;
      if (host.ram.isMapped(chip.dramBase, 1)) this.step = () => this.runSecondStage();
    }
  }

  private runSecondStage(): void {
    const machine = this.machine;
    const wanted = machine.chip.format === 'container' ? 'container' : 'fit';
    while (secondStageFormat(this.source(this.searchOffset, 4)) !== wanted) this.searchOffset += 4;
    const { parts, entry } = readSecondStage(from(this.source, this.searchOffset));
    this.step = undefined;
    if (machine.place(parts)) machine.startUBoot(entry);
  }
}
