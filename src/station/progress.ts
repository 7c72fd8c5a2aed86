/** How far a unit has come and how long it still needs, judged by the last unit that passed. */
import type { UnitEvent } from '../job/events.js';
import type { StageName } from '../job/result.js';

/** How long each stage took. */
export type StageTimes = ReadonlyMap<StageName, number>;

/** The shares of the stages until a unit has passed. They only shape the bar: no time is derived from them. */
const FIRST_GUESS: Readonly<Record<StageName, number>> = {
  load: 2,
  write: 10,
  verify: 1,
  fuses: 0.2,
  boot: 4,
  steps: 1,
  audio: 3,
};
/** A stage that is slower than the last one must not look finished. */
const OVERDUE_SHARE = 0.95;

export class UnitProgress {
  stage: StageName;
  /** The stage that places the bar. Steps also run before their place in the list, and must not move it there. */
  private place: StageName;
  private stageStartMs: number;
  private bytes: { readonly share: number; readonly remainingMs: number } | undefined;

  constructor(
    private readonly stages: readonly StageName[],
    nowMs: number,
  ) {
    this.stage = stages[0] ?? 'load';
    this.place = this.stage;
    this.stageStartMs = nowMs;
  }

  follow(event: UnitEvent, nowMs: number): void {
    if (event.kind === 'stage-started') {
      this.stage = event.stage;
      const isNext = this.stages.indexOf(event.stage) === this.stages.indexOf(this.place) + 1;
      if (event.stage === 'steps' && !isNext) return;
      this.place = event.stage;
      this.stageStartMs = nowMs;
      this.bytes = undefined;
    } else if (event.kind === 'progress' && event.stage !== 'load' && event.totalBytes > 0) {
      // Sending the loader is only a small part of its stage.
      this.bytes = { share: event.doneBytes / event.totalBytes, remainingMs: event.remainingMs };
    }
  }

  read(usual: StageTimes | undefined, nowMs: number): { progress: number; timeLeftMs: number | undefined } {
    const sum = (stages: readonly StageName[]): number =>
      stages.reduce((total, stage) => total + (usual ? (usual.get(stage) ?? 0) : FIRST_GUESS[stage]), 0);
    const at = this.stages.indexOf(this.place);
    const [before, current, after] = [sum(this.stages.slice(0, at)), sum([this.place]), sum(this.stages.slice(at + 1))];
    const byTime = usual && current > 0 ? Math.min((nowMs - this.stageStartMs) / current, OVERDUE_SHARE) : 0;
    const share = this.bytes?.share ?? byTime;
    const stageLeftMs = this.bytes?.remainingMs ?? (usual && current * (1 - share));
    return {
      progress: Math.min(1, (before + current * share) / (before + current + after || 1)),
      timeLeftMs: stageLeftMs === undefined ? undefined : Math.round(stageLeftMs + (usual ? after : 0)),
    };
  }
}
