/** flashline as a library: see docs/library.md. Everything exported here is kept working in every later release. */
export type { AudioFault, AudioResult, ChannelResult } from './audio/result.js';
export { type ErrorReport, FlashlineError } from './core/errors.js';
export type { UnitEvent } from './job/events.js';
export type { Retry, StageName, StageResult, StepResult, UnitResult, Verdict } from './job/result.js';
export {
  createEmulator,
  type EmulatedBoard,
  type EmulatedBoardOptions,
  type Emulator,
  sampleLoader,
} from './library/emulator.js';
export { type AttachedBoard, type FlashOptions, flash, listBoards } from './library/flash.js';
export { type Plan, type PlanOptions, plan } from './library/plan.js';
