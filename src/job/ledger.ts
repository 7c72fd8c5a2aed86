/** A unit's identity and its record. */
import { hostname } from 'node:os';
import { InputError, RunError } from '../core/errors.js';
import type { DrawnIdentity } from '../records/identity.js';
import { type Attachment, type Attempt, newAttemptId, type UnitRecord } from '../records/record.js';
import type { FileMark } from '../storage/file-marks.js';
import { planForUnit, type StoragePlan } from '../storage/plan/plan.js';
import type { Source } from '../storage/plan/sources.js';
import { openUnitFile } from '../storage/plan/unit-files.js';
import type { UnitValues } from '../storage/spec.js';
import type { Plan } from './plan.js';
import type { UnitResult } from './result.js';
import type { Tracker } from './tracker.js';
import { UnitFolder } from './unit-folder.js';
import type { BoardIdentity, UnitOptions } from './unit-options.js';
import { checkValues, unitValues, usesFolder, valueUsersOf } from './unit-values.js';

/** Refuses, before USB is touched, an identity that could not be given. */
export function checkIdentityMeans(
  { identity }: Plan,
  { records, scannedSerial }: Pick<UnitOptions, 'records' | 'scannedSerial'>,
): void {
  if (identity && !records) {
    throw new InputError('records-needed', 'this recipe gives out identities, which needs records to keep them in', {
      hint: 'Pass the "records" option.',
    });
  }
  if (!identity?.serial || !('parseScan' in identity.serial)) return;
  if (scannedSerial === undefined) {
    throw new InputError('scan-needed', "this recipe takes each serial number from the board's label", {
      hint: 'Pass it with --serial, or scan it at "flashline station".',
    });
  }
  identity.serial.parseScan(scannedSerial);
}

export class Ledger {
  /** What the board said about itself when it was first seen. */
  board: BoardIdentity | undefined;
  identity: DrawnIdentity | undefined;
  readonly folder: UnitFolder = new UnitFolder();
  fileMarks: readonly FileMark[] = [];
  /** The unit's own images, by write. Each is read once, so that the record's hash is of what was written. */
  private readonly ownFiles = new Map<string, Source>();
  private readonly ownHashes: Record<string, string> = {};
  /** The attempt is stored, and writing may have started. */
  private begun = false;
  private readonly id = newAttemptId();
  private readonly startedAt = new Date().toISOString();

  constructor(
    private readonly plan: Plan,
    private readonly options: UnitOptions,
    private readonly port: string,
    private readonly tracker: Tracker,
  ) {}

  /** For a board that was away before it was identified: a boot ROM has no serial number, so it may be another one. */
  refuseScannedLabel(): void {
    const label = this.label();
    if (label === undefined) return;
    const message = `a board came back on port ${this.port}, but nothing shows that it is ${label}`;
    throw new RunError('board-changed', message, {
      hint: 'Nothing was written. Scan the label of the board that is there, and flash it again.',
    });
  }

  /** The unit's `${unit.NAME}` values. The identity is drawn the first time. */
  async values(): Promise<UnitValues> {
    const { plan, tracker } = this;
    const { records, scannedSerial } = this.options;
    const folder = valueUsersOf(plan.recipe).some(usesFolder) ? { dir: this.folder.path() } : undefined;
    if (!plan.identity || !records) return { ...folder };
    if (!this.identity) {
      this.identity = await records.drawIdentity(plan.identity, { ...this.board, scannedSerial }, this.attempt());
      for (const { message } of this.identity.low) tracker.warn(message);
      tracker.emit({ kind: 'identified', ...this.marks() });
    }
    const values = unitValues(this.identity);
    // A pool that only skipped work would use is not drawn from.
    const { storage, fuses } = plan.recipe;
    const burns = plan.stages.includes('fuses');
    const writes = storage.writes.filter(({ name }) => burns || plan.writes.includes(name));
    checkValues([...writes, ...(burns ? fuses : []), ...plan.steps], values);
    return { ...values, ...folder };
  }

  /** `storage` with this unit's own images in it. */
  async withOwnFiles(storage: StoragePlan): Promise<StoragePlan> {
    const values = await this.values();
    return planForUnit(storage, values, async (write) => {
      const source = this.ownFiles.get(write.name) ?? (await openUnitFile(write, values));
      this.ownFiles.set(write.name, source);
      if (source.content.kind === 'image') this.ownHashes[write.name] = source.content.image.sha256;
      return source;
    });
  }

  /** What tells this unit from others, as far as it is known. */
  marks(): Pick<UnitResult, 'chipId' | 'serial' | 'mac'> {
    const chipId = this.board?.chipId;
    // A board that fails before it is identified has only its label to be found by. The label is not given out.
    const { serial, mac } = this.identity ?? { serial: this.board ? undefined : this.label(), mac: undefined };
    return { ...(chipId && { chipId }), ...(serial && { serial }), ...(mac && { mac }) };
  }

  /** Stores the attempt. Nothing is written to the board before this. */
  async begin(): Promise<void> {
    if (!this.begun) await this.options.records?.begin(this.attempt());
    this.begun = true;
  }

  async finish(result: UnitResult, attachments: readonly Attachment[]): Promise<UnitRecord | undefined> {
    const { verdict, verified, partial, stages, retries, audio, measurements, error, soc, warnings, steps } = result;
    const { fileMarks } = this;
    const stored = await this.options.records?.finish(this.attempt(), {
      ...{ verdict, verified, partial, stages, audio, measurements, error, attachments },
      finishedAt: new Date().toISOString(),
      retries: retries.length,
      details: {
        soc,
        warnings,
        retries,
        ...(steps && { steps }),
        ...(fileMarks.length > 0 && { fileMarks }),
        ...(partial && { writes: this.plan.writes }),
      },
    });
    if (stored?.spooled)
      this.tracker.warn('the records database is away; this result is kept on disk until it returns');
    return stored?.record;
  }

  /** The scanned serial number, if the recipe takes one and it is valid. */
  private label(): string | undefined {
    const rule = this.plan.identity?.serial;
    const { scannedSerial } = this.options;
    if (!rule || !('parseScan' in rule) || scannedSerial === undefined) return undefined;
    try {
      return rule.parseScan(scannedSerial);
    } catch {
      // The unit has ended with this error already.
      return undefined;
    }
  }

  private attempt(): Attempt {
    const { id, startedAt, port, plan } = this;
    const { station = hostname(), slot = port } = this.options;
    const imageHashes = {
      ...(plan.loader && { '(loader)': plan.loader.sha256 }),
      ...plan.storage.hashes,
      ...this.ownHashes,
    };
    const recipe = {
      recipe: plan.recipe.name,
      recipeHash: plan.recipe.sha256,
      release: plan.recipe.release,
      imageHashes,
    };
    return { id, startedAt, station, slot, port, ...recipe, ...this.marks(), macs: this.identity?.macs };
  }
}
