/** Brings one board's storage to what a plan says, and proves it. It trusts nothing from an earlier connection. */
import { MiB, SECTOR_BYTES } from '../core/bytes.js';
import { afterWriting, type FlashlineError, RunError, UnitFailure } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { fillPieces, isZeros, type Piece, totalBytes } from '../image/extents/piece.js';
import { endOf, overlaps, placeName } from '../image/extents/regions.js';
import { restoreConsole } from '../uboot/console.js';
import { adviceFor, readBackAdvice } from './advice.js';
import type { Fitted } from './fit.js';
import { checkStillKept, type KeptPart, noteKept } from './keep.js';
import { applyBootConfig, checkBootConfig } from './media/mmc/boot-config.js';
import { eraseZeros } from './media/mmc/erase.js';
import { findStoredHeaders, notReplaced, type StoredHeader } from './media/mmc/first-stage.js';
import { checkForWrap } from './media/mmc/wrap.js';
import type { Medium } from './media/mmc.js';
import { loaderOffset, type NamedJob } from './media/named.js';
import { holdsNamed, writeNamed } from './media/named-write.js';
import type { StoragePlan } from './plan/plan.js';
import type { StorageReport } from './report.js';
import type { VerifyMode } from './spec.js';
import { holdsExactly, holdsSimilar, mismatch, samplesOf } from './verifier.js';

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

export class Flash {
  private readonly pieces: readonly Piece[];
  private readonly readsBack: boolean;
  private readonly fates = new Map<Piece, Fate>();
  /** Pieces whose place held something so like them that a CRC might not notice a lost write. */
  private readonly lookalikes = new Set<Piece>();
  private kept: readonly KeptPart[] | undefined;
  private storedHeaders: readonly StoredHeader[] = [];
  private readonly totalBytes: number;
  private doneBytes = 0;
  private touched = false;
  private doubts: readonly string[] = [];

  private constructor(
    private readonly medium: Medium,
    private readonly plan: StoragePlan,
    private readonly fitted: Fitted,
    private readonly mode: VerifyMode,
    private readonly reporter: Reporter,
  ) {
    this.pieces = [...fitted.body, ...fitted.headers];
    this.readsBack = mode !== 'off' && medium.readBack !== undefined;
    this.totalBytes = totalBytes([...this.pieces, ...fitted.named.flatMap((job) => job.pieces)]);
  }

  /** Makes the last checks that come before any write. */
  static async prepare(
    medium: Medium,
    plan: StoragePlan,
    fitted: Fitted,
    mode: VerifyMode,
    reporter: Reporter,
  ): Promise<Flash> {
    const flash = new Flash(medium, plan, fitted, mode, reporter);
    if (mode === 'required' && !flash.canVerify) {
      throw new RunError('verify-unavailable', 'this U-Boot cannot read back, and verification is required', {
        hint: `Nothing was written. ${readBackAdvice(medium)} Or accept that with "verify: auto".`,
      });
    }
    flash.doubts = await checkBootConfig(medium, plan.bootConfig, fitted.bootSectors, (text) => reporter.warn(text));
    await plan.assertUnchanged();
    return flash;
  }

  /** Whether U-Boot can read back every byte. */
  get canVerify(): boolean {
    return (
      (this.pieces.length === 0 || this.medium.readBack !== undefined) && this.fitted.named.every((job) => job.readable)
    );
  }

  /** Writes what differs, and reads each piece back as it goes. */
  async write(): Promise<StorageReport> {
    const { medium } = this;
    const dirty = new Set(this.pieces);
    this.reporter.step('comparing');
    this.storedHeaders = await findStoredHeaders(medium, this.plan, this.fitted, (text) => this.reporter.warn(text));
    for (const piece of medium.readBack && this.plan.spec.device.compare !== false ? this.pieces : []) {
      // Erasing zeros is much faster than reading them, where they need not be read.
      if ((isZeros(piece) && !this.readsBack) || !(await holdsSimilar(medium, piece))) continue;
      if ((await holdsExactly(medium, piece)) !== true) {
        this.lookalikes.add(piece);
        continue;
      }
      dirty.delete(piece);
      this.settle(piece, 'unchanged');
    }
    await this.writeChanges(dirty, this.fitted.named).catch((error: unknown) => Promise.reject(afterWriting(error)));
    const bytesOf = (fate: Fate): number =>
      totalBytes([...this.fates].flatMap(([piece, each]) => (each === fate ? piece : [])));
    const comparedSlowly = !medium.memory.digest && bytesOf('unchanged') > SLOW_COMPARE_BYTES;
    return {
      access: medium.access ?? 'names',
      readBack: (this.mode !== 'off' && this.canVerify && medium.memory.checker?.name) || 'none',
      methods: [...medium.methods],
      writtenBytes: bytesOf('written'),
      erasedBytes: bytesOf('erased'),
      unchangedBytes: bytesOf('unchanged'),
      sentBytes: medium.staging.sentBytes,
      rates: medium.meter.rates(),
      busWaitMs: Math.round(medium.meter.busWaitMs),
      advice: [...this.doubts, ...adviceFor(medium, this.canVerify), ...(comparedSlowly ? [DIGEST_ADVICE] : [])],
    };
  }

  /**
   * The last pass after `write`, for a write that spoilt an earlier one. Resolves with whether every byte has been
   * read back. A unit that fails is left without its boot header, so that it returns to its ROM.
   */
  async confirm(): Promise<boolean> {
    if (this.mode === 'off') return false;
    let whole = this.plan.spec.device.lastPass === 'full' || this.totalBytes <= FULL_LAST_PASS_BYTES;
    for (let attempt = 1; this.readsBack && this.touched; attempt++) {
      // After one wrong sample, the others prove little.
      if (!whole && (await this.samplesAreRight())) break;
      const wrong = await this.findWrong();
      const [first] = wrong;
      if (!first) break;
      const failure = await mismatch(this.medium, first);
      if (attempt === LAST_PASS_ATTEMPTS) await this.giveUp(failure);
      this.reporter.retry(failure);
      await this.writeChanges(new Set(wrong), []);
      whole = true;
    }
    await this.orGiveUp(this.checkNamed());
    return this.canVerify;
  }

  /** Reads everything back and writes nothing. Resolves as `confirm` does. */
  async compare(): Promise<boolean> {
    for (const piece of this.pieces) {
      const holds = await holdsExactly(this.medium, piece);
      if (holds === false) throw await mismatch(this.medium, piece);
      if (holds === undefined)
        this.reporter.warn(`"${piece.write}" matches by CRC-32 alone, which an older build of it could too`);
      this.settle(piece, 'unchanged');
    }
    await this.checkNamed();
    return this.canVerify;
  }

  private async samplesAreRight(): Promise<boolean> {
    let checkedBytes = 0;
    for (let index = 0; index < this.pieces.length; index += SAMPLED_AT_ONCE) {
      const pieces = this.pieces.slice(index, index + SAMPLED_AT_ONCE);
      if (!(await this.medium.holdsAll(pieces.flatMap(samplesOf)))) return false;
      checkedBytes += totalBytes(pieces);
      this.reporter.progress(checkedBytes, this.totalBytes);
    }
    return true;
  }

  private async findWrong(): Promise<Piece[]> {
    const wrong: Piece[] = [];
    let checkedBytes = 0;
    for (const piece of this.pieces) {
      if (!(await this.medium.holds(piece))) wrong.push(piece);
      checkedBytes += piece.length;
      this.reporter.progress(checkedBytes, this.totalBytes);
    }
    return wrong;
  }

  private async checkNamed(): Promise<void> {
    for (const job of this.fitted.named) {
      if (!job.readable || (await holdsNamed(this.medium, job))) continue;
      throw new UnitFailure('verify-mismatch', `"${job.name}" reads back wrong from partition "${job.partition}"`, {
        hint: 'NAND must be erased first: say "erase: true" on the write. If it does, replace the chip.',
        details: { write: job.name },
      });
    }
  }

  /** While anything else is being changed, the board has no boot header: cut off, it falls back to its ROM. */
  private async writeChanges(dirty: Set<Piece>, named: readonly NamedJob[]): Promise<void> {
    const { medium, fitted, reporter } = this;
    const changes = dirty.size > 0 || named.length > 0 || this.storedHeaders.some((each) => each.foundDisabled);
    this.touched ||= changes;
    if (changes) {
      this.kept ??= await noteKept(medium, fitted.kept);
      await this.clearHeaders(named);
    }
    await applyBootConfig(medium, this.plan.bootConfig);
    if (!changes) return;

    if (this.readsBack) {
      const scope = { pieces: fitted.body, dirty, neededBytes: this.neededBytes() };
      for (const piece of await checkForWrap(medium, scope)) dirty.add(piece);
    }
    reporter.step('erasing');
    const erased = this.plan.spec.device.erase === false ? undefined : await eraseZeros(medium, this.pieces, dirty);
    for (const piece of fitted.body) {
      if (!dirty.has(piece) && !erased?.touched.has(piece)) continue;
      reporter.step(piece.write);
      if (erased?.zeros.has(piece) && (await this.readsRight(piece))) this.settle(piece, 'erased');
      else await this.put(piece).then(() => this.settle(piece, 'written'));
    }
    for (const job of named.toSorted(
      (a, b) => Number(loaderOffset(a) !== undefined) - Number(loaderOffset(b) !== undefined),
    )) {
      reporter.step(job.name);
      await writeNamed(medium, job, job.pieces);
      for (const piece of job.pieces) this.settle(piece, 'written');
    }
    // An image that changed under a raw read must not end in a board that boots.
    await this.plan.assertUnchanged();
    this.storedHeaders = await notReplaced(medium, this.storedHeaders, fitted);
    for (const piece of fitted.headers) {
      await this.orGiveUp(this.put(piece));
      this.settle(piece, 'written');
    }
    for (const { enabled } of this.storedHeaders) await this.orGiveUp(this.put(enabled));
    await this.orGiveUp(checkStillKept(medium, this.kept ?? []));
  }

  /** Where the user area must reach: to the last write, and to the end of each partition that the run makes or fills. */
  private neededBytes(): number {
    const pieces = this.pieces.filter(({ area }) => area === 'user');
    const writesTable = pieces.some(({ offset }) => offset === 0);
    const partitions = this.fitted.partitions.filter(
      (partition) => writesTable || pieces.some((piece) => overlaps(piece, partition)),
    );
    return [...pieces, ...partitions].reduce((end, region) => Math.max(end, endOf(region)), 0);
  }

  /** Checks a piece that has just been written or erased, if this run reads back. */
  private async readsRight(piece: Piece): Promise<boolean> {
    if (!this.readsBack) return true;
    return this.lookalikes.has(piece) ? (await holdsExactly(this.medium, piece)) !== false : this.medium.holds(piece);
  }

  private async clearHeaders(named: readonly NamedJob[]): Promise<void> {
    for (const { disabled } of this.storedHeaders) await this.put(disabled);
    for (const header of this.fitted.headers.toReversed())
      await this.put({ ...header, content: { kind: 'fill', byte: 0 } });
    for (const job of named) {
      const offset = loaderOffset(job);
      if (offset === undefined) continue;
      await writeNamed(
        this.medium,
        job,
        fillPieces({ write: job.name, area: 'user', offset: 0 }, 0, offset + SECTOR_BYTES),
      );
    }
  }

  private orGiveUp(work: Promise<void>): Promise<void> {
    return work.catch((error: unknown) => (error instanceof UnitFailure ? this.giveUp(error) : Promise.reject(error)));
  }

  private async giveUp(failure: FlashlineError): Promise<never> {
    // The first failure is the one to report, whatever becomes of this.
    await this.clearHeaders(this.fitted.named).catch(() => {});
    throw failure;
  }

  /** Writes one piece until it reads back right. */
  private async put(piece: Piece): Promise<void> {
    const { medium, readsBack } = this;
    for (let attempt = 1; ; attempt++) {
      // If this one fails too, U-Boot's own account of it is wanted.
      if (attempt === WRITE_ATTEMPTS) await restoreConsole(medium.uboot.shell);
      const mayCompress = attempt === 1 && this.plan.spec.device.compress !== false;
      const complaint =
        mayCompress && (await medium.writeCompressed(piece, readsBack)) ? undefined : await medium.write(piece);
      if (complaint === undefined && (await this.readsRight(piece))) return;
      const failure = complaint === undefined ? await mismatch(medium, piece) : this.writeFailure(piece, complaint);
      if (attempt === WRITE_ATTEMPTS) throw failure;
      this.reporter.retry(failure);
      medium.staging.forget();
    }
  }

  private writeFailure(piece: Piece, complaint: string): FlashlineError {
    const message = `U-Boot could not write "${piece.write}" at ${placeName(piece)}: ${complaint}`;
    const details = { write: piece.write, area: piece.area, offset: piece.offset };
    if (this.fitted.sizeKnown || this.medium.methods.size === 0) {
      return new UnitFailure('write-failed', message, {
        hint: 'Flash the unit again. If it fails again, replace its eMMC.',
        details,
      });
    }
    const hint =
      'This U-Boot cannot tell the size of the eMMC, which probably ends there. If it is large enough, it is worn out.';
    return new RunError('storage-too-small', message, { hint, details });
  }

  private settle(piece: Piece, fate: Fate): void {
    if (!this.fates.has(piece)) this.doneBytes += piece.length;
    this.fates.set(piece, fate);
    this.reporter.progress(this.doneBytes, this.totalBytes);
  }
}
