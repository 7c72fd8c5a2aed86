/** One unit, from boot ROM to verdict. */

import type { AudioResult } from '../audio/result.js';
import type { Clock } from '../core/clock.js';
import { afterWriting, type FlashlineError, messageOf, toFlashlineError } from '../core/errors.js';
import type { Attachment } from '../records/record.js';
import { watchLines } from '../shell/console.js';
import { type BoardLink, openLink } from '../shell/link.js';
import type { Shell } from '../shell/shell.js';
import { BusShare, shareOf } from '../storage/board/bus-share.js';
import type { UBoot } from '../storage/board/uboot.js';
import { audioFailure, testAudio } from './audio-stage.js';
import { checkBootMeans, reachShell, runsStoredLoader, startBoard } from './boot.js';
import { DEFAULT_WAIT_MS } from './candidates.js';
import { checkIdentityMeans, Ledger } from './ledger.js';
import { needsUBoot, type Plan } from './plan.js';
import type { StageFacts, UnitResult } from './result.js';
import { matchShell } from './shell-match.js';
import { Tracker, verdictOf } from './tracker.js';
import { NOT_ADMITTED, UBootStages } from './uboot-stages.js';
import type { BoardPlace, UnitOptions, UnitOutcome } from './unit-options.js';
import { UsbApproach } from './usb-approach.js';

const UNCONFIRMED =
  "nothing shows that the shell is this unit's: the board offers neither a chip id nor a serial number";

/** The `port` of a unit's events and result. */
export function portName(place: BoardPlace): string {
  if (place.kind === 'usb') return place.port;
  return place.kind === 'udp' ? `udp:${place.address.host}:${place.address.port}` : 'shell';
}

/** Refuses a run that these options could not finish. It needs no board. */
export function checkUnitOptions(plan: Plan, options: Omit<UnitOptions, 'place'>): void {
  if (plan.stages.includes('boot')) checkBootMeans(plan.recipe.boot, options);
  checkIdentityMeans(plan, options);
}

class Unit {
  private readonly clock: Clock;
  private readonly port: string;
  private readonly tracker: Tracker;
  private readonly ledger: Ledger;
  private readonly attachments: Attachment[] = [];
  private link: BoardLink | undefined;
  /** The link that has the console: `link`, or else one that only starts fastboot. */
  private consoleLink: BoardLink | undefined;
  private stopWatchingConsole: (() => void) | undefined;
  private inUBoot: UBootStages | undefined;
  private audio: AudioResult | undefined;

  constructor(
    private readonly plan: Plan,
    private readonly options: UnitOptions,
  ) {
    const { place, signal, onEvent, link } = options;
    this.clock = place.kind === 'usb' ? place.bus.clock : place.clock;
    this.port = portName(place);
    this.link = link;
    this.tracker = new Tracker(this.port, this.clock, signal, onEvent);
    this.ledger = new Ledger(plan, options, this.port, this.tracker);
  }

  async run(): Promise<UnitOutcome> {
    const startMs = this.clock.nowMs();
    let error = await this.stages().catch((thrown: unknown) => toFlashlineError(thrown, this.options.signal));
    if (this.ledger.begun && this.plan.stages.includes('write')) error = afterWriting(error);
    await this.inUBoot?.close();
    const links = [...new Set([this.consoleLink, this.link])].filter((link) => link !== undefined);
    const log = links.map((link) => link.log()).join('');
    for (const link of links) await link.close();
    this.stopWatchingConsole?.();
    if (log) this.attachments.push({ name: 'console.log', mediaType: 'text/plain', content: Buffer.from(log) });

    const { attachments } = this;
    const durationMs = Math.round(this.clock.nowMs() - startMs);
    if (error?.code === NOT_ADMITTED)
      return { result: this.result(error, durationMs), exitStatus: 0, admitted: false, attachments };
    const record = await this.ledger.finish(this.result(error, durationMs), attachments).catch((thrown: unknown) => {
      // A pass that is on no record is not a pass.
      if (error) this.tracker.warn(messageOf(thrown));
      error ??= toFlashlineError(thrown);
      return undefined;
    });
    const result = { ...this.result(error, durationMs), ...(record && { recordId: record.id }) };
    this.tracker.emit({ kind: 'finished', result });
    return { result, exitStatus: error?.exitStatus ?? 0, admitted: true, record, attachments };
  }

  private result(error: FlashlineError | undefined, durationMs: number): UnitResult {
    const { tracker, audio } = this;
    const soc = this.inUBoot?.soc?.id;
    return {
      port: this.port,
      verdict: verdictOf(error),
      verified: this.inUBoot?.verified ?? false,
      ...(this.plan.partial && { partial: true }),
      stages: tracker.stages(this.plan.stages),
      ...(error && { error: error.toJSON() }),
      retries: tracker.retries,
      warnings: tracker.warnings,
      durationMs,
      ...(soc && { soc }),
      ...this.ledger.marks(),
      ...(audio && { audio }),
    };
  }

  private async stages(): Promise<undefined> {
    const { plan, options, tracker } = this;
    checkUnitOptions(plan, options);
    for (const warning of options.warnings ?? []) tracker.warn(warning);
    await this.openLink();
    this.consoleLink = this.link?.console ? this.link : await this.openConsole();
    const console = this.consoleLink?.console;
    if (console && options.onConsoleLine) {
      this.stopWatchingConsole = watchLines(console, options.shell ?? plan.recipe.shell, options.onConsoleLine);
    }
    let shell = needsUBoot(plan) ? await this.flashAndBoot() : undefined;
    const { audio: spec } = plan.recipe;
    if (!spec || !plan.stages.includes('audio')) return;
    await tracker.stage('audio', async () => {
      await this.ledger.begin();
      shell ??= await reachShell(this.neededLink(), undefined, options.signal);
      const title = [plan.recipe.name, this.ledger.marks().serial ?? []].flat().join(' ');
      const { result, attachments } = await testAudio(title, spec, shell, {
        clock: this.clock,
        signal: options.signal,
        onProgress: ({ message }) => tracker.step(message),
      });
      this.audio = result;
      this.attachments.push(...attachments);
      if (result.verdict !== 'pass') throw audioFailure(result);
      return {
        summary: `${result.channels.length} ${result.channels.length === 1 ? 'channel' : 'channels'} within limits`,
      };
    });
  }

  /** Before the loader starts: a console can start fastboot, and its log should have the whole boot. */
  private async openLink(): Promise<void> {
    const { plan, clock } = this;
    const spec = this.options.shell ?? plan.recipe.shell;
    if (this.link || !spec) return;
    if (plan.stages.includes('boot') || plan.stages.includes('audio')) this.link = await openLink(spec, { clock });
    else if (spec.kind === 'serial' && plan.loader && !plan.recipe.console) {
      this.link = await openLink(spec, { clock }).catch((error: unknown) => void this.tracker.warn(messageOf(error)));
    }
  }

  /** A console that was asked for by name must open, unlike that of a shell which the run does not need. */
  private async openConsole(): Promise<BoardLink | undefined> {
    const { plan, clock } = this;
    return plan.recipe.console && plan.loader && openLink(plan.recipe.console, { clock });
  }

  private neededLink(): BoardLink {
    if (!this.link) throw new RangeError('the plan was promised a link, and the unit has none');
    return this.link;
  }

  private async flashAndBoot(): Promise<Shell | undefined> {
    const { plan, options, tracker, ledger } = this;
    const { place, signal, waitMs = DEFAULT_WAIT_MS } = options;
    const loading = { loader: plan.loader, uart: plan.recipe.loader?.uart, console: this.consoleLink?.console };
    const approach =
      place.kind === 'usb' ? new UsbApproach({ ...place, ...loading, waitMs, signal, tracker }) : undefined;
    const share = place.kind === 'usb' ? shareOf(place.bus, place.port) : new BusShare(this.clock);
    this.inUBoot = new UBootStages({ plan, options, tracker, ledger, approach, share });
    share.boards++;
    const uboot = await this.inUBoot.run().finally(() => share.boards--);
    return plan.stages.includes('boot') ? tracker.stageWith('boot', () => this.boot(uboot, approach)) : undefined;
  }

  private async boot(uboot: UBoot, approach: UsbApproach | undefined): Promise<[Shell, StageFacts]> {
    const { plan, options, tracker } = this;
    const { boot } = plan.recipe;
    tracker.step(`starting the board by ${boot.via}`);
    await startBoard(boot, uboot, options);
    tracker.step('waiting for its shell');
    const shell = await reachShell(this.neededLink(), approach, options.signal);

    const { chipId, serial } = this.ledger.marks();
    const pool = plan.identity?.serial;
    const isOurs = (value: string): boolean => pool !== undefined && 'has' in pool && pool.has(value);
    const shellMatch = await matchShell(shell, { chipId, serial, isOurs }, options.signal);
    if (shellMatch === 'unconfirmed') tracker.warn(UNCONFIRMED);
    // Operators unplug at PASS.
    await shell.run(['sync'], { signal: options.signal });
    const storedLoaderRan = runsStoredLoader(boot);
    const how = storedLoaderRan ? 'from the stored boot loader' : 'without the stored boot loader';
    const whose = shellMatch === 'unconfirmed' ? 'unconfirmed' : `confirmed by ${shellMatch.replace('-', ' ')}`;
    return [shell, { summary: `${how}; shell ${whose}`, storedLoaderRan, shellMatch }];
  }
}

/** Runs the plan on one board. It never rejects: whatever goes wrong is in the result. */
export function runUnit(plan: Plan, options: UnitOptions): Promise<UnitOutcome> {
  return new Unit(plan, options).run();
}
