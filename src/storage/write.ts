/**
 * Brings one board's media to what a plan says, and proves it. For every medium and every command, this is where the
 * boot header is written last and where `verified` is decided. It trusts nothing from an earlier connection.
 */
import { MiB } from '../core/bytes.js';
import { afterWriting, type FlashlineError, RunError, UnitFailure } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { isZeros, type Piece, totalBytes } from '../image/extents/piece.js';
import { overlaps } from '../image/extents/regions.js';
import type { Soc } from '../soc/soc.js';
import { restoreConsole } from '../uboot/console.js';
import { adviceFor, readBackAdvice } from './advice.js';
import { type FileMark, marksOf } from './file-marks.js';
import { fitToBoard } from './fit.js';
import { checkStillKept, type KeptPart, noteKept } from './keep.js';
import type { Media } from './media/media.js';
import {
  type MediumWrites,
  piecesOf,
  type RandomAccessWrites,
  type SequentialWrites,
  type StaleBootPolicy,
  type StoredHeader,
} from './media/medium.js';
import type { StoragePlan } from './plan/plan.js';
import type { StorageReport } from './report.js';
import type { UnitValues, VerifyMode } from './spec.js';
import { samplesOf, type Verifier } from './verifier.js';

const WRITE_ATTEMPTS = 3;
const LAST_PASS_ATTEMPTS = 3;
/** Up to here, the last pass takes about half a second to read everything again, so it does. */
const FULL_LAST_PASS_BYTES = 32 * MiB;
/** Pieces whose samples the last pass checks between two reports of progress. */
const SAMPLED_AT_ONCE = 32;
/** Sending this much, only to find it there already, takes about a second. */
const SLOW_COMPARE_BYTES = 32 * MiB;
const DIGEST_ADVICE = 'CONFIG_CMD_HASH and CONFIG_SHA256 would save sending what the board holds already.';

type Fate = 'written' | 'erased' | 'unchanged';

export interface FlashOptions {
  /** The chips that the board may have. */
  readonly socs: readonly Soc[];
  readonly unit: UnitValues;
  readonly verify: VerifyMode;
  readonly onStaleBootPartition: StaleBootPolicy;
  readonly reporter: Reporter;
}

/** The writes to one random-access medium, and what the run has found on it. */
interface Target extends RandomAccessWrites {
  readonly pieces: readonly Piece[];
  /** Absent if this run does not read the medium back. */
  readonly verifier: Verifier | undefined;
  storedHeaders: readonly StoredHeader[];
  keptParts?: readonly KeptPart[];
}

export class Flash {
  /** Whether U-Boot can read back every byte. */
  private readonly canVerify: boolean;
  private readonly targets: readonly Target[];
  private readonly sequential: readonly SequentialWrites[];
  private readonly fates = new Map<Piece, Fate>();
  /** Pieces whose place held something so like them that a CRC might not notice a lost write. */
  private readonly lookalikes = new Set<Piece>();
  private readonly doubts: string[] = [];
  private readonly totalBytes: number;
  private doneBytes = 0;
  private touched = false;

  private constructor(
    private readonly media: Media,
    private readonly plan: StoragePlan,
    all: readonly MediumWrites[],
    private readonly mode: VerifyMode,
    private readonly reporter: Reporter,
  ) {
    this.canVerify = all.every((writes) => writes.medium.verifier || piecesOf(writes).length === 0);
    this.totalBytes = totalBytes(all.flatMap(piecesOf));
    this.sequential = all.filter((writes) => writes.kind === 'sequential');
    this.targets = all
      .filter((writes) => writes.kind === 'random-access')
      .map((writes) => ({
        ...writes,
        pieces: piecesOf(writes),
        verifier: mode === 'off' ? undefined : writes.medium.verifier,
        storedHeaders: [],
      }));
  }

  /** Fits the plan to the board, and makes the last checks that come before any write. */
  static async prepare(media: Media, plan: StoragePlan, options: FlashOptions): Promise<Flash> {
    const { socs, unit, verify, onStaleBootPartition, reporter } = options;
    // It has no pieces, so it would pass unwritten.
    const unread = plan.sources.find(({ content }) => content.kind === 'unit-image');
    if (unread) throw new RangeError(`the unit's own file for "${unread.name}" has not been read`);
    const flash = new Flash(media, plan, await fitToBoard(media, plan, socs, unit), verify, reporter);
    if (verify === 'required' && !flash.canVerify) {
      throw new RunError('verify-unavailable', 'this U-Boot cannot read back, and verification is required', {
        hint: `Nothing was written. ${readBackAdvice(media)} Or accept that with "verify: auto".`,
      });
    }
    for (const target of flash.targets)
      flash.doubts.push(...((await target.check?.(onStaleBootPartition, reporter)) ?? []));
    await plan.assertUnchanged();
    return flash;
  }

  fileMarks(): Promise<FileMark[]> {
    return marksOf(
      this.plan,
      this.targets.flatMap(({ pieces }) => pieces),
    );
  }

  /** What `write` may change: its pieces, and the names of the writes whose place only U-Boot knows. */
  footprint(): { pieces: Piece[]; unplaced: string[] } {
    return { pieces: this.targets.flatMap(({ pieces }) => pieces), unplaced: this.sequential.map(({ name }) => name) };
  }

  /** Writes what differs, and reads each piece back as it goes. */
  async write(): Promise<StorageReport> {
    const dirty = new Set<Piece>();
    this.reporter.step('comparing');
    for (const target of this.targets) {
      target.storedHeaders = (await target.findStoredHeaders?.(this.reporter)) ?? [];
      let isLikely = false;
      for (const piece of target.pieces) {
        if (await this.isThereAlready(target, piece, isLikely)) this.settle(piece, 'unchanged');
        else dirty.add(piece);
        isLikely = !dirty.has(piece) && !isZeros(piece) && this.media.memory.digest !== undefined;
      }
    }
    await this.writeChanges(dirty, this.sequential).catch((error: unknown) => Promise.reject(afterWriting(error)));
    return this.report();
  }

  /**
   * The last pass after `write`, for a write that spoilt an earlier one. Resolves with whether every byte has been
   * read back. A unit that fails is left without its boot header, so that it returns to its ROM.
   */
  async confirm(): Promise<boolean> {
    if (this.mode === 'off') return false;
    let whole = this.plan.spec.device.lastPass === 'full' || this.totalBytes <= FULL_LAST_PASS_BYTES;
    for (let attempt = 1; this.touched; attempt++) {
      // After one wrong sample, the others prove little.
      if (!whole && (await this.samplesAreRight())) break;
      const wrong = await this.findWrong();
      const [first] = wrong;
      if (!first) break;
      const [piece, verifier] = first;
      const failure = await verifier.mismatch(piece);
      if (attempt === LAST_PASS_ATTEMPTS) await this.giveUp(failure);
      this.reporter.retry(failure);
      await this.writeChanges(new Set(wrong.keys()), []);
      whole = true;
    }
    await this.orGiveUp(this.checkSequential());
    return this.canVerify;
  }

  /** Reads everything back and writes nothing. Resolves as `confirm` does. */
  async compare(): Promise<boolean> {
    for (const { pieces, medium } of this.targets) {
      const { verifier } = medium;
      if (!verifier) continue;
      for (const piece of pieces) {
        const holds = await verifier.holdsExactly(piece);
        if (holds === false) throw await verifier.mismatch(piece);
        if (holds === undefined)
          this.reporter.warn(`"${piece.write}" matches by CRC-32 alone, which an older build of it could too`);
        this.settle(piece, 'unchanged');
      }
    }
    await this.checkSequential();
    return this.canVerify;
  }

  /** A piece that `isLikely` to be there, since the data before it was, is hashed without being sampled first. */
  private async isThereAlready(target: Target, piece: Piece, isLikely: boolean): Promise<boolean> {
    const { verifier } = target.medium;
    if (!verifier || this.plan.spec.device.compare === false) return false;
    // Erasing zeros is much faster than reading them, where they need not be read.
    if ((isZeros(piece) && !target.verifier) || !(isLikely || (await verifier.holdsSimilar(piece)))) return false;
    if ((await verifier.holdsExactly(piece)) === true) return true;
    this.lookalikes.add(piece);
    return false;
  }

  /** While anything else is being changed, the board has no boot header: cut off, it falls back to its ROM. */
  private async writeChanges(dirty: Set<Piece>, sequential: readonly SequentialWrites[]): Promise<void> {
    const { targets } = this;
    const wasCutShort = targets.some(({ storedHeaders }) => storedHeaders.some((each) => each.foundDisabled));
    const changes = dirty.size > 0 || sequential.length > 0 || wasCutShort;
    this.touched ||= changes;
    if (changes) {
      for (const target of targets) {
        if (target.medium.reader) target.keptParts ??= await noteKept(target.medium.reader, target.kept);
      }
      await this.clearHeaders();
    }
    for (const target of targets) await target.configure?.();
    if (!changes) return;

    for (const target of targets) await this.writeBody(target, dirty);
    for (const writes of sequential) await this.writeSequential(writes, writes.body);
    // An image that changed under a raw read must not end in a board that boots.
    await this.plan.assertUnchanged();
    await this.orGiveUp(this.writeHeaders());
    for (const { medium, keptParts = [] } of targets) {
      if (medium.reader) await this.orGiveUp(checkStillKept(medium.reader, keptParts));
    }
  }

  private async clearHeaders(): Promise<void> {
    for (const target of this.targets) {
      for (const { disabled } of target.storedHeaders) await this.put(target, disabled);
      for (const blank of target.blanks) await this.put(target, blank);
    }
    for (const { medium, blanks } of this.sequential) if (blanks.length > 0) await medium.write(blanks);
  }

  private async writeBody(target: Target, dirty: Set<Piece>): Promise<void> {
    const erased = await target.prepare?.(dirty, target.verifier !== undefined, this.reporter);
    for (const piece of target.body) {
      if (!dirty.has(piece) && !erased?.touched.has(piece)) continue;
      this.reporter.step(piece.write);
      if (erased?.zeros.has(piece) && (await this.readsRight(target, piece))) this.settle(piece, 'erased');
      else await this.put(target, piece).then(() => this.settle(piece, 'written'));
    }
  }

  private async writeSequential({ name, medium }: SequentialWrites, pieces: readonly Piece[]): Promise<void> {
    if (pieces.length === 0) return;
    this.reporter.step(name);
    await medium.write(pieces);
    for (const piece of pieces) this.settle(piece, 'written');
  }

  private async writeHeaders(): Promise<void> {
    for (const writes of this.sequential) await this.writeSequential(writes, writes.headers);
    // Such a header may have been a whole boot loader, read from its file just now.
    await this.plan.assertUnchanged();
    for (const target of this.targets) {
      target.storedHeaders = await this.headersNotReplaced(target);
      for (const piece of target.headers) await this.put(target, piece).then(() => this.settle(piece, 'written'));
      for (const { enabled } of target.storedHeaders) await this.put(target, enabled);
    }
  }

  /** The stored headers whose sector no write has taken. Only the board knows where a sequential write has landed. */
  private async headersNotReplaced({ storedHeaders, body, medium: { verifier } }: Target): Promise<StoredHeader[]> {
    const left: StoredHeader[] = [];
    for (const header of storedHeaders.filter(({ disabled }) => !body.some((piece) => overlaps(piece, disabled)))) {
      const isRead = this.sequential.length > 0 && (await verifier?.reader.fetch(header.disabled));
      if (!isRead || (await verifier?.readBufferMatches(header.disabled))) left.push(header);
    }
    return left;
  }

  /** Writes one piece until it reads back right. */
  private async put(target: Target, piece: Piece): Promise<void> {
    const { medium, verifier } = target;
    for (let attempt = 1; ; attempt++) {
      // If this one fails too, U-Boot's own account of it is wanted.
      if (attempt === WRITE_ATTEMPTS) await restoreConsole(this.media.uboot.shell);
      const mayCompress = attempt === 1 && this.plan.spec.device.compress !== false;
      const complaint = await medium.write(piece, { mayCompress, willReadBack: verifier !== undefined });
      let failure: FlashlineError;
      if (complaint !== undefined) failure = target.writeFailure(piece, complaint);
      else if (!verifier || (await this.readsRight(target, piece))) return;
      else failure = await verifier.mismatch(piece);
      if (attempt === WRITE_ATTEMPTS) throw failure;
      this.reporter.retry(failure);
      this.media.memory.staging.forget();
    }
  }

  /** Checks a piece that has just been written or erased, if this run reads back. */
  private async readsRight({ verifier }: Target, piece: Piece): Promise<boolean> {
    if (!verifier) return true;
    return this.lookalikes.has(piece) ? (await verifier.holdsExactly(piece)) !== false : verifier.holds(piece);
  }

  private async samplesAreRight(): Promise<boolean> {
    let checkedBytes = 0;
    for (const { pieces, verifier } of this.targets) {
      for (let index = 0; verifier && index < pieces.length; index += SAMPLED_AT_ONCE) {
        const some = pieces.slice(index, index + SAMPLED_AT_ONCE);
        if (!(await verifier.holdsAll(some.flatMap(samplesOf)))) return false;
        checkedBytes += totalBytes(some);
        this.reporter.progress(checkedBytes, this.totalBytes);
      }
    }
    return true;
  }

  /** The pieces that read back wrong, each with its medium's verifier. */
  private async findWrong(): Promise<Map<Piece, Verifier>> {
    const wrong = new Map<Piece, Verifier>();
    let checkedBytes = 0;
    for (const { pieces, verifier } of this.targets) {
      if (!verifier) continue;
      for (const piece of pieces) {
        if (!(await verifier.holds(piece))) wrong.set(piece, verifier);
        checkedBytes += piece.length;
        this.reporter.progress(checkedBytes, this.totalBytes);
      }
    }
    return wrong;
  }

  private async checkSequential(): Promise<void> {
    for (const { medium } of this.sequential) {
      if (medium.verifier && !(await medium.verifier.holds())) throw medium.verifier.mismatch();
    }
  }

  private orGiveUp(work: Promise<void>): Promise<void> {
    return work.catch((error: unknown) => (error instanceof UnitFailure ? this.giveUp(error) : Promise.reject(error)));
  }

  private async giveUp(failure: FlashlineError): Promise<never> {
    // The first failure is the one to report, whatever becomes of this.
    await this.clearHeaders().catch(() => {});
    throw failure;
  }

  private settle(piece: Piece, fate: Fate): void {
    if (!this.fates.has(piece)) this.doneBytes += piece.length;
    this.fates.set(piece, fate);
    this.reporter.progress(this.doneBytes, this.totalBytes);
  }

  private report(): StorageReport {
    const { card, memory } = this.media;
    const { meter, sentBytes } = memory.staging;
    const bytesOf = (fate: Fate): number =>
      totalBytes([...this.fates].flatMap(([piece, each]) => (each === fate ? piece : [])));
    const comparedSlowly = !memory.digest && bytesOf('unchanged') > SLOW_COMPARE_BYTES;
    return {
      access: card.access ?? 'names',
      readBack: (this.mode !== 'off' && this.canVerify && memory.checker?.name) || 'none',
      methods: [...meter.methods],
      writtenBytes: bytesOf('written'),
      erasedBytes: bytesOf('erased'),
      unchangedBytes: bytesOf('unchanged'),
      sentBytes,
      rates: meter.rates(),
      busWaitMs: Math.round(meter.busWaitMs),
      advice: [...this.doubts, ...adviceFor(this.media, this.canVerify), ...(comparedSlowly ? [DIGEST_ADVICE] : [])],
    };
  }
}
