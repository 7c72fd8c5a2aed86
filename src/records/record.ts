/** What is kept about one attempt at one board. `UnitRecord` is the JSON of `records`, of hooks and of the API. */

import { randomBytes } from 'node:crypto';
import type { ErrorReport } from '../core/errors.js';
import type { ReleaseMark } from '../core/pin.js';

export const VERDICTS = ['pass', 'fail', 'error', 'aborted', 'running'] as const;

/** `aborted` was cut short, by Ctrl-C or by the death of its process. */
export type RecordVerdict = (typeof VERDICTS)[number];

/** What is known before the first write. */
export interface Attempt {
  /** From `newAttemptId`. */
  readonly id: string;
  /** ISO 8601. */
  readonly startedAt: string;
  readonly station: string;
  readonly slot: string;
  readonly port: string;
  /** The recipe's name. */
  readonly recipe: string;
  readonly recipeHash: string;
  readonly release?: ReleaseMark | undefined;
  /** The hash of each image, by the name of its write. */
  readonly imageHashes: Readonly<Record<string, string>>;
  readonly chipId?: string | undefined;
  readonly serial?: string | undefined;
  readonly mac?: string | undefined;
  /** Every address of the unit, `mac` first. */
  readonly macs?: readonly string[] | undefined;
}

/** A stage as the job reports it. Its other fields are kept too. */
interface StageRecord {
  readonly name: string;
  readonly status?: string | undefined;
  readonly durationMs?: number | undefined;
}

/** What is measured on each input, of which tables are made. */
export const MEASUREMENTS = [
  'levelDbfs',
  'gainDb',
  'frequencyHz',
  'thdnDb',
  'noiseDbfs',
  'humDbfs',
  'dcPercent',
  'crosstalkDb',
  'latencyMs',
] as const;

export type ChannelRecord = {
  /** The test's name, if the recipe has a list of them. */
  readonly test?: string;
  readonly channel: number;
  readonly output?: number;
  readonly response?: readonly { readonly gainDb: number }[];
} & {
  readonly [Name in (typeof MEASUREMENTS)[number]]?: number | null;
};

/** An audio result as the analysis reports it. Its other fields are kept too. */
export interface AudioRecord {
  readonly faults: readonly { readonly code: string; readonly message: string }[];
  readonly channels?: readonly ChannelRecord[];
  readonly clockPpm?: number;
}

/** A number that was measured on one unit, and the limits that it was judged by. */
export interface Measurement {
  /** The same for every unit of a recipe. */
  readonly name: string;
  readonly unit: string;
  readonly value: number;
  readonly min?: number;
  readonly max?: number;
}

/** A file kept with a record. */
export interface Attachment {
  /** `audio-report.html`, `capture.wav`, `console.log`. */
  readonly name: string;
  readonly mediaType: string;
  readonly content: Uint8Array;
}

/** How an attempt ended. */
export interface Outcome {
  readonly verdict: Exclude<RecordVerdict, 'running'>;
  readonly verified: boolean;
  /** The run left out part of its recipe, so even a pass is no finished board. A record has it only when it is true. */
  readonly partial?: boolean | undefined;
  /** ISO 8601. */
  readonly finishedAt: string;
  readonly stages: readonly StageRecord[];
  readonly retries: number;
  readonly audio?: AudioRecord | undefined;
  readonly measurements?: readonly Measurement[] | undefined;
  readonly error?: ErrorReport | undefined;
  /** Whatever else is worth keeping, as JSON: the chip, warnings, whether the stored boot loader ran. */
  readonly details?: object | undefined;
  /** 8 MiB each and 16 MiB in all. Past that, plain text keeps its end and anything else is left out. */
  readonly attachments?: readonly Attachment[] | undefined;
}

/** An attachment as a record lists it. */
export interface AttachmentEntry {
  readonly name: string;
  readonly mediaType: string;
  readonly sizeBytes: number;
  readonly kept: 'whole' | 'end' | 'nothing';
}

/** An attempt and, once it has one, its outcome. */
export interface UnitRecord extends Attempt, Omit<Outcome, 'verdict' | 'finishedAt' | 'attachments'> {
  readonly verdict: RecordVerdict;
  readonly finishedAt?: string | undefined;
  readonly durationMs?: number | undefined;
  /** Why it did not pass: the error's code, or `audio-` and the code of the first audio fault. */
  readonly cause?: string | undefined;
  readonly attachments: readonly AttachmentEntry[];
}

/** Narrows a query. Every field that is given must match. */
export interface RecordFilter {
  /** A serial number, MAC address, chip id or record id, in any letter case or spelling. */
  readonly unit?: string | undefined;
  readonly verdict?: RecordVerdict | undefined;
  readonly station?: string | undefined;
  readonly slot?: string | undefined;
  readonly recipe?: string | undefined;
  readonly cause?: string | undefined;
  /** Started at or after. */
  readonly since?: Date | undefined;
  /** Started before. */
  readonly until?: Date | undefined;
}

/** An id that needs no database: the time, so that ids sort, and 52 random bits. */
export function newAttemptId(): string {
  return Date.now().toString(16).padStart(11, '0') + randomBytes(7).toString('hex').slice(1);
}

/** A pass of the whole recipe: the only record that stands for a finished board. */
export function isFullPass({ verdict, partial }: Pick<UnitRecord, 'verdict' | 'partial'>): boolean {
  return verdict === 'pass' && !partial;
}

const READ_ONLY_STAGES = ['load', 'verify', 'boot', 'audio'];

function mayHaveChangedBoard({ stages }: UnitRecord): boolean {
  return stages.some(({ name, status }) => status !== 'skipped' && !READ_ONLY_STAGES.includes(name));
}

/**
 * The attempt that says how a board stands, from its attempts, newest first. A partial pass hides no other verdict. But
 * one that wrote to a passed board takes the place of that pass, which no longer describes what is on the board.
 */
export function decidingAttempt(history: readonly UnitRecord[]): UnitRecord | undefined {
  const index = history.findIndex(({ verdict, partial }) => !(verdict === 'pass' && partial));
  const deciding = history[index];
  if (!deciding) return history[0];
  if (!isFullPass(deciding)) return deciding;
  return history.slice(0, index).find(mayHaveChangedBoard) ?? deciding;
}

/** A pass whose writes were not read back. It must never look like one that was. */
export function isWrittenUnverified({ verdict, verified, stages }: UnitRecord): boolean {
  return verdict === 'pass' && !verified && stages.some(({ name, status }) => name === 'write' && status !== 'skipped');
}
