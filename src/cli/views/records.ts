/** Records and reports, for a person. */
import { stepsIn } from '../../job/result.js';
import { decidingAttempt, isWrittenUnverified, MEASUREMENTS, type UnitRecord } from '../../records/record.js';
import type { Report } from '../../records/report.js';
import { describeMeasurements } from './measurements.js';
import { signerText } from './release.js';
import { stepLines } from './steps.js';
import { table } from './table.js';
import { seconds } from './unit-text.js';

const WORST_SLOTS = 10;

/** `2026-03-01 06:00:00`, in this machine's time zone. */
export function localTime(iso: string): string {
  const date = new Date(iso);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

/** 100% always means all. */
export function percent(share: number): string {
  return `${(share < 1 ? Math.min(share * 100, 99.9) : 100).toFixed(1)}%`;
}

function remark(record: UnitRecord): string {
  return record.cause ?? (isWrittenUnverified(record) ? 'written, not verified' : '');
}

function verdictText({ verdict, partial }: UnitRecord): string {
  return partial ? `${verdict}, partial` : verdict;
}

export function describeList(records: readonly UnitRecord[]): string {
  if (records.length === 0) return 'No records match.';
  const rows = records.map((record) => [
    localTime(record.startedAt),
    record.station,
    record.slot,
    record.serial ?? record.chipId ?? record.id,
    record.mac,
    verdictText(record),
    record.durationMs === undefined ? undefined : seconds(record.durationMs),
    remark(record),
  ]);
  return table([['STARTED', 'STATION', 'SLOT', 'UNIT', 'MAC', 'VERDICT', 'TIME', 'CAUSE'], ...rows]);
}

function audioLines({ audio }: UnitRecord): string[] {
  const channels = audio?.channels ?? [];
  const heads = [...(channels.some(({ test }) => test !== undefined) ? ['test'] : []), 'input', ...MEASUREMENTS];
  const rows = channels.map((one) => [
    ...(one.test === undefined ? [] : [one.test]),
    one.channel,
    ...MEASUREMENTS.map((name) => one[name]?.toFixed(1)),
  ]);
  const faults = audio?.faults.map(({ code, message }) => `${code}: ${message}`) ?? [];
  return rows.length === 0 ? faults : [...faults, ...table([heads, ...rows]).split('\n')];
}

export function describeRecord(record: UnitRecord): string {
  const { error, durationMs } = record;
  const stages = record.stages.map((stage) =>
    [stage.name.padEnd(6), stage.status, stage.durationMs && seconds(stage.durationMs)].filter(Boolean).join('  '),
  );
  const files = record.attachments.map(({ name, kept }) => (kept === 'whole' ? name : `${name} (kept: ${kept})`));
  const fields: Record<string, readonly (string | undefined)[]> = {
    Verdict: [[verdictText(record), record.verified && 'verified', remark(record)].filter(Boolean).join(', ')],
    Error: [error?.message, error?.hint],
    Serial: [record.serial],
    MAC: record.macs ?? [record.mac],
    'Chip id': [record.chipId],
    Started: [localTime(record.startedAt) + (durationMs === undefined ? '' : `, took ${seconds(durationMs)}`)],
    Place: [`station ${record.station}, slot ${record.slot}, port ${record.port}`],
    Recipe: [`${record.recipe}  ${record.recipeHash}`],
    Release: [record.release?.sha256],
    Signer: [record.release && signerText(record.release)],
    Images: Object.entries(record.imageHashes).map(([name, hash]) => `${name}  ${hash}`),
    Stages: stages,
    Steps: stepLines(stepsIn(record)),
    Retries: [String(record.retries)],
    Audio: audioLines(record),
    Files: files,
    Record: [record.id],
  };
  return table(
    Object.entries(fields).flatMap(([name, values]) =>
      values.filter((value) => value !== undefined).map((value, index) => [index === 0 ? name : '', value]),
    ),
  );
}

/** Says so if the newest of a board's attempts is a partial pass that leaves an earlier verdict standing. */
export function describeStanding(history: readonly UnitRecord[]): string[] {
  const deciding = decidingAttempt(history);
  if (!deciding || deciding === history[0]) return [];
  return [
    `\nThat run was partial. The board stands as "${verdictText(deciding)}", from ${localTime(deciding.startedAt)}.`,
  ];
}

function timeText({ median, p95 }: NonNullable<Report['cycleTimeMs']>): string {
  return `median ${seconds(median)}, 95% within ${seconds(p95)}`;
}

function describeYield(report: Report): string {
  const { attempts, verdicts, firstPass, passedBoards, unitsPerHour, cycleTimeMs, stageTimesMs, causes, slots } =
    report;
  const counts = Object.entries(verdicts).flatMap(([verdict, count]) => (count > 0 ? `${count} ${verdict}` : []));
  const { boards, passed } = firstPass;
  const summary = table([
    ['Attempts', `${attempts}: ${counts.join(', ')}`],
    [
      'First-pass yield',
      firstPass.yield === null ? '-' : `${percent(firstPass.yield)} (${passed} of ${boards} boards)`,
    ],
    ['Boards passed', passedBoards],
    ['Units per hour', unitsPerHour ?? '-'],
    ['Cycle time', cycleTimeMs ? timeText(cycleTimeMs) : '-'],
    ...stageTimesMs.map((times) => [`  ${times.stage}`, timeText(times)]),
  ]);
  if (causes.length === 0) return summary;
  const failing = slots.filter((slot) => slot.fail + slot.error > 0);
  const causeRows = causes.map(({ cause, verdict, count }) => [cause, verdict, count]);
  const slotRows = failing
    .slice(0, WORST_SLOTS)
    .map((one) => [
      one.station,
      one.slot,
      one.attempts,
      one.fail,
      one.error,
      percent((one.fail + one.error) / one.attempts),
    ]);
  return [
    summary,
    '\nFailures by cause',
    table([['CAUSE', 'VERDICT', 'COUNT'], ...causeRows], '  '),
    `\nFailures by slot${failing.length > WORST_SLOTS ? ` (the worst ${WORST_SLOTS}; --json has all)` : ''}`,
    table([['STATION', 'SLOT', 'ATTEMPTS', 'FAIL', 'ERROR', 'SHARE'], ...slotRows], '  '),
  ].join('\n');
}

export function describeReport(report: Report): string {
  if (report.attempts === 0) return 'No records match.';
  return [describeYield(report), ...describeMeasurements(report.measurements)].join('\n');
}
