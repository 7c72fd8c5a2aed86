/** Brings one board's storage to what a plan says, and proves it. It trusts nothing from an earlier connection. */
import { MiB, SECTOR_BYTES } from '../core/bytes.js';
import { afterWriting, type FlashlineError, RunError, UnitFailure } from '../core/errors.js';
import { adviceFor, readBackAdvice } from './advice.js';
import { applyBootConfig, checkBootConfig } from './board/boot-config.js';
import type { Medium } from './board/medium.js';
import { eraseZeros } from './erase.js';
import type { Fitted } from './fit.js';
import { loaderOffset, type NamedJob } from './named-partitions.js';
import { holdsNamed, writeNamed } from './named-write.js';
import { fillPieces, isZeros, type Piece, totalBytes } from './piece.js';
import type { StoragePlan } from './plan.js';
import { checkForWrap, holdsAlready, holdsFromBefore, holdsSample, mismatch } from './read-back.js';
import { placeName } from './regions.js';
import type { StorageListener, StorageReport } from './report.js';
import type { VerifyMode } from './spec.js';

const WRITE_ATTEMPTS = 3;
const LAST_PASS_ATTEMPTS = 3;
/** Up to here, the last pass takes about half a second to read everything again, so it does. */
const FULL_LAST_PASS_BYTES = 32 * MiB;

type Fate = 'written' | 'erased' | 'unchanged';

export class Flash {
  private readonly pieces: readonly Piece[];
  private readonly readsBack: boolean;
  private readonly fates = new Map<Piece, Fate>();
  private readonly totalBytes: number;
  private doneBytes = 0;
  private touched = false;
  private doubts: readonly string[] = [];

  private constructor(
    private readonly medium: Medium,
    private readonly plan: StoragePlan,
    private readonly fitted: Fitted,
    private readonly mode: VerifyMode,
    private readonly listener: StorageListener,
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
    listener: StorageListener,
  ): Promise<Flash> {
    const flash = new Flash(medium, plan, fitted, mode, listener);
    if (mode === 'required' && !flash.canVerify) {
      throw new RunError('verify-unavailable', 'this U-Boot cannot read back, and verification is required', {
        hint: `Nothing was written. ${readBackAdvice(medium)} Or accept that with "verify: auto".`,
      });
    }
    flash.doubts = await checkBootConfig(medium, plan.bootConfig, fitted.bootSectors, (text) => listener.warn(text));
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
    this.listener.step('comparing');
    for (const piece of medium.readBack && this.plan.spec.device.compare !== false ? this.pieces : []) {
      // Erasing zeros is much faster than reading them, where they need not be read.
      if ((isZeros(piece) && !this.readsBack) || !(await holdsAlready(medium, piece))) continue;
      dirty.delete(piece);
      this.settle(piece, 'unchanged');
    }
    await this.bringAbout(dirty, this.fitted.named).catch((error: unknown) => Promise.reject(afterWriting(error)));
    const bytesOf = (fate: Fate): number =>
      totalBytes([...this.fates].flatMap(([piece, each]) => (each === fate ? piece : [])));
    return {
      access: medium.access ?? 'names',
      readBack: (this.mode !== 'off' && this.canVerify && medium.memory.checker?.name) || 'none',
      methods: [...medium.methods],
      writtenBytes: bytesOf('written'),
      erasedBytes: bytesOf('erased'),
      unchangedBytes: bytesOf('unchanged'),
      sentBytes: medium.staging.sentBytes,
      advice: [...this.doubts, ...adviceFor(medium, this.canVerify)],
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
      let wrong = await this.findWrong(whole);
      // After one wrong sample, the others prove little.
      if (wrong.length > 0 && !whole) wrong = [...new Set([...wrong, ...(await this.findWrong(true))])];
      const [first] = wrong;
      if (!first) break;
      const failure = await mismatch(this.medium, first);
      if (attempt === LAST_PASS_ATTEMPTS) await this.giveUp(failure);
      this.listener.retry(failure);
      await this.bringAbout(new Set(wrong), []);
      whole = true;
    }
    await this.checkNamed().catch((error: unknown) =>
      error instanceof UnitFailure ? this.giveUp(error) : Promise.reject(error),
    );
    return this.canVerify;
  }

  /** Reads everything back and writes nothing. Resolves as `confirm` does. */
  async compare(): Promise<boolean> {
    for (const piece of this.pieces) {
      const holds = await holdsFromBefore(this.medium, piece);
      if (holds === false) throw await mismatch(this.medium, piece);
      if (holds === undefined)
        this.listener.warn(`"${piece.write}" matches by CRC-32 alone, which an older build of it could too`);
      this.settle(piece, 'unchanged');
    }
    await this.checkNamed();
    return this.canVerify;
  }

  private async findWrong(whole: boolean): Promise<Piece[]> {
    const wrong: Piece[] = [];
    let checkedBytes = 0;
    for (const piece of this.pieces) {
      if (!(await (whole ? this.medium.holds(piece) : holdsSample(this.medium, piece)))) wrong.push(piece);
      checkedBytes += piece.length;
      this.listener.progress(checkedBytes, this.totalBytes);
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
  private async bringAbout(dirty: Set<Piece>, named: readonly NamedJob[]): Promise<void> {
    const { medium, fitted, listener } = this;
    const changes = dirty.size > 0 || named.length > 0;
    this.touched ||= changes;
    if (changes) await this.clearHeaders(named);
    await applyBootConfig(medium, this.plan.bootConfig);
    if (!changes) return;

    const highest = fitted.body.findLast((piece) => piece.area === 'user' && dirty.has(piece));
    if (highest && this.readsBack) await checkForWrap(medium, highest);
    listener.step('erasing');
    const erased = this.plan.spec.device.erase === false ? undefined : await eraseZeros(medium, this.pieces, dirty);
    for (const piece of fitted.body) {
      if (!dirty.has(piece) && !erased?.touched.has(piece)) continue;
      listener.step(piece.write);
      if (erased?.zeros.has(piece) && (!this.readsBack || (await medium.holds(piece)))) this.settle(piece, 'erased');
      else await this.put(piece).then(() => this.settle(piece, 'written'));
    }
    for (const job of named.toSorted(
      (a, b) => Number(loaderOffset(a) !== undefined) - Number(loaderOffset(b) !== undefined),
    )) {
      listener.step(job.name);
      await writeNamed(medium, job, job.pieces);
      for (const piece of job.pieces) this.settle(piece, 'written');
    }
    // An image that changed under a raw read must not end in a board that boots.
    await this.plan.assertUnchanged();
    for (const piece of fitted.headers) {
      await this.put(piece).catch((error: unknown) =>
        error instanceof UnitFailure ? this.giveUp(error) : Promise.reject(error),
      );
      this.settle(piece, 'written');
    }
  }

  private async clearHeaders(named: readonly NamedJob[]): Promise<void> {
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

  private async giveUp(failure: FlashlineError): Promise<never> {
    // The first failure is the one to report, whatever becomes of this.
    await this.clearHeaders(this.fitted.named).catch(() => {});
    throw failure;
  }

  /** Writes one piece until it reads back right. */
  private async put(piece: Piece): Promise<void> {
    const { medium, readsBack } = this;
    for (let attempt = 1; ; attempt++) {
      const mayCompress = attempt === 1 && this.plan.spec.device.compress !== false;
      const complaint =
        mayCompress && (await medium.writeCompressed(piece, readsBack)) ? undefined : await medium.write(piece);
      if (complaint === undefined && (!readsBack || (await medium.holds(piece)))) return;
      const failure = complaint === undefined ? await mismatch(medium, piece) : this.writeFailure(piece, complaint);
      if (attempt === WRITE_ATTEMPTS) throw failure;
      this.listener.retry(failure);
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
    this.listener.progress(this.doneBytes, this.totalBytes);
  }
}
