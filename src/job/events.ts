/** What a unit reports while it runs. Every view of a run is made from these. */
import type { Retry, StageName, StageResult, UnitResult } from './result.js';

export type UnitEvent = { readonly port: string } & (
  | { readonly kind: 'stage-started'; readonly stage: StageName }
  /** What the stage is doing now, in words. */
  | { readonly kind: 'step'; readonly stage: StageName; readonly text: string }
  | {
      readonly kind: 'progress';
      readonly stage: StageName;
      readonly doneBytes: number;
      readonly totalBytes: number;
      readonly bytesPerSecond: number;
      readonly remainingMs: number;
    }
  | { readonly kind: 'retry'; readonly retry: Retry }
  | { readonly kind: 'warning'; readonly text: string }
  /** The unit has been recognised, or given its identity. */
  | { readonly kind: 'identified'; readonly chipId?: string; readonly serial?: string; readonly mac?: string }
  /** A stage that is run again after a lost link starts and finishes again. */
  | { readonly kind: 'stage-finished'; readonly result: StageResult }
  | { readonly kind: 'finished'; readonly result: UnitResult }
);
