/** The words for a unit's progress and result, whichever view shows them. */
import path from 'node:path';
import { formatBytes } from '../../core/bytes.js';
import type { UnitEvent } from '../../job/events.js';
import type { StageResult, UnitResult } from '../../job/result.js';
import { errorText } from '../context.js';

/** Takes the events of a run's units. */
export interface RunView {
  show(event: UnitEvent): void;
  /** Something that the operator must do for the unit on `port`. */
  request(port: string, text: string): void;
  /** Resolves when all has been drawn. */
  end(): Promise<void>;
}

const STAGE_WIDTH = 'verify'.length;
/** Work that took less is not what limits a line. */
const SHOWN_MS = 1000;

export function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}

export function stageLabel(name: string): string {
  return name.padEnd(STAGE_WIDTH);
}

export function progressText(event: Extract<UnitEvent, { kind: 'progress' }>): string {
  const amount = `${formatBytes(event.doneBytes)} of ${formatBytes(event.totalBytes)}`;
  if (event.bytesPerSecond === 0) return amount;
  return `${amount}, ${(event.bytesPerSecond / 1e6).toFixed(1)} MB/s, ${Math.ceil(event.remainingMs / 1000)} s left`;
}

export function stageText({ name, status, summary, durationMs }: StageResult): string {
  if (status === 'skipped') return `${stageLabel(name)}  ${summary ?? 'not reached'}`;
  return `${stageLabel(name)}  ${status === 'pass' ? summary : 'stopped'} (${seconds(durationMs)})`;
}

function verification({ verified, verdict, stages }: UnitResult): string | false {
  if (verified) return 'verified';
  return verdict === 'pass' && stages.some(({ name }) => name === 'write') && 'written, not verified';
}

/** Where the time of writing went, the longest first. */
function timeText({ rates = [], busWaitMs = 0 }: StageResult): string[] {
  const parts = [
    ...rates.map(({ work, bytesPerSecond, durationMs }) => ({
      durationMs,
      text: `${work} ${seconds(durationMs)} at ${Number((bytesPerSecond / 1e6).toPrecision(3))} MB/s`,
    })),
    { durationMs: busWaitMs, text: `waiting for the bus ${seconds(busWaitMs)}` },
  ];
  const shown = parts.filter(({ durationMs }) => durationMs >= SHOWN_MS).sort((a, b) => b.durationMs - a.durationMs);
  return shown.length > 0 ? [`time: ${shown.map(({ text }) => text).join(', ')}`] : [];
}

/** The verdict, and what to do about it. */
export function resultText(result: UnitResult): string {
  const { verdict, port, serial, mac, retries, durationMs, error, audio, warnings, stages, recordId } = result;
  const retried = retries.length > 0 && `${retries.length} ${retries.length === 1 ? 'retry' : 'retries'}`;
  const facts = [
    /^\d/.test(port) ? `port ${port}` : port,
    serial,
    mac,
    result.partial && 'partial',
    verification(result),
    retried,
    seconds(durationMs),
  ];
  const faults = audio?.faults.flatMap(({ message, code, hint, evidence = [] }) => [
    `${message} [${code}]`,
    ...evidence.map((line) => `  | ${line}`),
    `  ${hint}`,
  ]);
  // A stage that was skipped for want of an option has already named it.
  const shown = stages.map(({ summary }) => summary).join();
  const advice = stages.flatMap((stage) => stage.advice ?? []).filter((text) => !shown.includes(text));
  const lines = [
    ...(faults?.length ? faults : error ? errorText(error).split('\n') : []),
    ...(error && recordId ? [`For its logs and captures: flashline records show ${recordId}`] : []),
    ...(error ? [] : stages.flatMap(timeText)),
    ...(result.backup ? [`To undo the writes: flashline flash ${path.join(result.backup.output, 'recipe.yaml')}`] : []),
    ...warnings.map((text) => `warning: ${text}`),
    ...(error ? [] : advice.map((text) => `note: ${text}`)),
  ];
  return [`${verdict.toUpperCase()}  ${facts.filter(Boolean).join(', ')}`, ...lines.map((line) => `  ${line}`)].join(
    '\n',
  );
}
