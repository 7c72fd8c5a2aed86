/** The stages that need the board in U-Boot: `load`, `write`, `verify` and `fuses`. They start over when the link breaks. */
import { formatBytes } from '../core/bytes.js';
import { RunError } from '../core/errors.js';
import type { FastbootClient } from '../fastboot/client.js';
import { openFastbootUdp } from '../fastboot/udp.js';
import type { Soc } from '../soc/soc.js';
import { readBackAdvice } from '../storage/advice.js';
import type { BusShare } from '../storage/board/bus-share.js';
import { restoreConsole, silenceConsole, tryRestoringConsole } from '../storage/board/console.js';
import { readChipId } from '../storage/board/identity.js';
import { Medium } from '../storage/board/medium.js';
import { recogniseUBoot, type UBoot, type UBootShell } from '../storage/board/uboot.js';
import { fitToBoard } from '../storage/fit.js';
import { Flash } from '../storage/flash.js';
import type { StorageReport } from '../storage/report.js';
import { checkBootCommand } from './boot.js';
import { DEFAULT_WAIT_MS } from './candidates.js';
import { lookAt, readKnownIdentity } from './evidence.js';
import { type PreparedFuses, prepareFuses } from './fuses-stage.js';
import type { Ledger } from './ledger.js';
import { isLinkTrouble } from './link-trouble.js';
import type { Plan } from './plan.js';
import type { StageFacts } from './result.js';
import type { Tracker } from './tracker.js';
import type { Look, UnitOptions } from './unit-options.js';
import { unitValues } from './unit-values.js';
import type { UsbApproach } from './usb-approach.js';

export interface Surroundings {
  readonly plan: Plan;
  readonly options: UnitOptions;
  readonly tracker: Tracker;
  readonly ledger: Ledger;
  /** Absent over UDP. */
  readonly approach: UsbApproach | undefined;
  readonly share: BusShare;
}

/** Ends the run of a board that the caller's `admit` turned away. */
export const NOT_ADMITTED = 'not-admitted';

const UNRECOGNISABLE =
  'this U-Boot shows neither a chip id nor the stored environment, so a board that has an identity gets a new one';

function describeWrite({ writtenBytes, erasedBytes, unchangedBytes, methods }: StorageReport): string {
  const parts = { written: writtenBytes, erased: erasedBytes, 'already there': unchangedBytes };
  const amounts = Object.entries(parts).flatMap(([fate, bytes]) => (bytes > 0 ? `${formatBytes(bytes)} ${fate}` : []));
  return `${amounts.join(', ') || 'nothing to write'}${methods.length > 0 ? `, by ${methods.join(', ')}` : ''}`;
}

export class UBootStages {
  /** Every byte has been read back, in the latest connection. */
  verified = false;
  private client: FastbootClient | undefined;
  /** The shell of the present connection, once its console may be silent. */
  private silenced: UBootShell | undefined;
  private trouble: RunError | undefined;

  constructor(private readonly unit: Surroundings) {}

  /** The board's chip: as its ROM showed it, or else as the plan has it. */
  get soc(): Soc | undefined {
    const { approach, plan } = this.unit;
    return approach?.rom?.soc ?? (plan.socs.length === 1 ? plan.socs[0] : undefined);
  }

  /** The chips that the board may have. */
  private get socs(): readonly Soc[] {
    return this.soc ? [this.soc] : this.unit.plan.socs;
  }

  /** Resolves with the U-Boot, still connected. */
  async run(): Promise<UBoot> {
    const { tracker, approach } = this.unit;
    for (;;) {
      let uboot: UBoot;
      let fuses: PreparedFuses | undefined;
      try {
        const medium = await tracker.stageWith('load', () => this.load());
        ({ uboot } = medium);
        fuses = await this.store(medium);
        await restoreConsole(this.silenced);
      } catch (error) {
        // A broken link takes no command. The next connection restores the console.
        if (!isLinkTrouble(error)) await tryRestoringConsole(this.silenced);
        await this.close();
        // The approach has had its own tries by the time that it gives up.
        if (!approach || !isLinkTrouble(error) || !this.client) throw error;
        this.client = undefined;
        this.trouble = error;
        tracker.retryLink(error);
        continue;
      }
      if (fuses) await tracker.stage('fuses', fuses.burn);
      return uboot;
    }
  }

  async close(): Promise<void> {
    await this.client?.close();
  }

  private connect(): Promise<FastbootClient> {
    const { approach, options } = this.unit;
    const { place, waitMs = DEFAULT_WAIT_MS, signal } = options;
    if (approach) return approach.reachFastboot(this.trouble);
    if (place.kind !== 'udp') throw new RangeError('this plan needs a board on USB or UDP');
    return openFastbootUdp(place.address, place.clock, { timeoutMs: waitMs, signal });
  }

  private async load(): Promise<[Medium, StageFacts]> {
    const { plan, tracker, approach, share } = this.unit;
    const before = approach?.device;
    this.verified = false;
    this.silenced = undefined;
    this.client = await this.connect();
    tracker.step('probing U-Boot');
    const uboot = await recogniseUBoot(this.client);
    this.silenced = uboot.shell;
    await silenceConsole(uboot.shell);
    const { soc } = this;
    const medium = await Medium.probe(uboot, {
      spec: plan.storage.spec.device,
      socs: this.socs,
      share,
      needsDevice: (plan.fuses ?? plan).storage.layout.writes.length > 0,
    });
    await this.identify(medium, before?.address !== approach?.device?.address);
    if (plan.stages.includes('boot')) checkBootCommand(plan.recipe.boot, uboot);
    const hab = approach?.rom?.hab;
    const chip = approach?.rom ? `${soc?.name ?? 'loaded'}${hab ? `, HAB ${hab}` : ''}` : 'already in fastboot';
    return [medium, { summary: `${chip}; ${uboot.version}`, uboot: uboot.version, ...(hab && { hab }) }];
  }

  private async identify(medium: Medium, reappeared: boolean): Promise<void> {
    const { plan, options, ledger, tracker } = this.unit;
    const chipId = await readChipId(medium.uboot, this.soc);
    if (ledger.board) return ledger.checkSameBoard(chipId, reappeared);
    if (this.unit.approach?.mayBeSwapped) ledger.refuseScannedLabel();
    const { known, isReadable } = await readKnownIdentity(medium, plan, this.soc);
    if (!isReadable && chipId === undefined) tracker.warn(UNRECOGNISABLE);
    const board = { chipId, known };
    const look: Look = async (record) => {
      tracker.step('looking at what the board holds');
      const sighting = await lookAt(medium, plan, this.socs, unitValues(record));
      if (sighting.kind === 'changed')
        tracker.warn(`this board has passed before, but ${sighting.what} has changed since`);
      return sighting;
    };
    if (options.admit && !(await options.admit(board, look))) {
      throw new RunError(NOT_ADMITTED, 'this board was turned away', { hint: 'Nothing was written.' });
    }
    ledger.board = board;
    if (chipId) tracker.emit({ kind: 'identified', chipId });
  }

  /** Everything that could refuse this unit comes first, then its record, and only then a write. */
  private async prepare(medium: Medium): Promise<{ flash: Flash; fuses: PreparedFuses | undefined }> {
    const { plan, tracker, ledger } = this.unit;
    const values = await ledger.values();
    const fitted = await fitToBoard(medium, plan.storage, this.socs, values);
    const flash = await Flash.prepare(medium, plan.storage, fitted, plan.verify, tracker);
    const fuses =
      plan.fuses && (await prepareFuses(plan.fuses, { medium, soc: this.provenSoc(), values, listener: tracker }));
    await ledger.begin();
    return { flash, fuses };
  }

  private async store(medium: Medium): Promise<PreparedFuses | undefined> {
    const { plan, tracker } = this.unit;
    const written = plan.stages.includes('write')
      ? await tracker.stageWith('write', async () => {
          const prepared = await this.prepare(medium);
          const report = await prepared.flash.write();
          return [prepared, { summary: describeWrite(report), ...report }];
        })
      : undefined;
    if (!plan.stages.includes('verify')) return (written ?? (await this.prepare(medium))).fuses;

    return tracker.stageWith('verify', async () => {
      const { flash, fuses } = written ?? (await this.prepare(medium));
      this.verified = await (written ? flash.confirm() : flash.compare());
      if (!this.verified)
        return [fuses, { status: 'skipped', summary: `written, not verified. ${readBackAdvice(medium)}` }];
      return [fuses, { summary: `every byte read back, with ${medium.memory.checker?.name}` }];
    });
  }

  /** The same fuse means something else on another chip, so the recipe's word for it is not enough. */
  private provenSoc(): Soc {
    const soc = this.unit.approach?.rom?.soc;
    if (soc) return soc;
    throw new RunError(
      'chip-unconfirmed',
      'the board was found in fastboot, so its chip is not certain and no fuse is burnt',
      {
        hint: 'Nothing was written. Power-cycle it in serial download mode, so that its boot ROM is seen.',
      },
    );
  }
}
