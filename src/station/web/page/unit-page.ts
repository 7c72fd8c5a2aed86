/** One attempt at one unit: its verdict, stages, steps and files, and its audio report with the plots. */
import type { StageResult, UnitResult } from '../../../job/result.js';
import type { AttachmentEntry, UnitRecord } from '../../../records/record.js';
import { call } from './client.js';
import { badge, type Child, card, element, table } from './dom.js';
import { recordTable, remark, searchRecords, verdictBadge } from './record-list.js';
import { dateAndTime, timeTaken, unitName } from './words.js';

const AUDIO_REPORT = 'audio-report.html';

/** An attempt whose process died has no error, and no stages either. */
function explanation({ verdict, error, finishedAt }: UnitRecord): Child {
  const told = (title: string, fact: string, advice: string): HTMLElement =>
    card(title, element('p', {}, fact), element('p', { class: 'faint' }, advice));
  if (verdict === 'running') return told('Still running', 'It has no verdict yet.', 'Leave the board in place.');
  if (verdict !== 'aborted') return error && told('What went wrong', error.message, error.hint);
  const fact =
    finishedAt === undefined
      ? 'The program ended before it could store a result: it was killed, or its computer lost power.'
      : 'The program was told to stop before this board was finished.';
  return told('Cut short', fact, 'The board may be half written, and no fault was found in it. Run it again.');
}

function attachmentUrl({ id }: UnitRecord, name: string): string {
  return `/api/records/${encodeURIComponent(id)}/attachments/${encodeURIComponent(name)}`;
}

function fileLink(record: UnitRecord, { name, kept }: AttachmentEntry): Child {
  if (kept === 'nothing') return `${name} (too large to keep)`;
  return element('a', { href: attachmentUrl(record, name) }, kept === 'end' ? `${name} (its end)` : name);
}

function stagesCard({ stages }: UnitRecord): Child {
  const rows = (stages as readonly StageResult[]).map(({ name, status, durationMs, summary }) => [
    name,
    badge(status),
    status !== 'skipped' && timeTaken(durationMs),
    summary,
  ]);
  return rows.length > 0 && card('Stages', table(['Stage', 'Result', 'Time', 'Summary'], rows));
}

function stepsCard({ details }: UnitRecord): Child {
  const { steps = [] } = (details ?? {}) as Pick<UnitResult, 'steps'>;
  const rows = steps.map(({ name, status, durationMs, output, sha256, alreadyDone }) => [
    name,
    badge(status),
    status !== 'skipped' && timeTaken(durationMs),
    element('samp', {}, alreadyDone ? 'already done' : (output ?? sha256)),
  ]);
  return rows.length > 0 && card('Steps', table(['Step', 'Result', 'Time', 'Output'], rows));
}

function measurementsCard({ measurements = [] }: UnitRecord): Child {
  const rows = measurements.map(({ name, unit, value, min, max }) => {
    const amount = (number: number | undefined): Child =>
      number !== undefined && `${Number(number.toPrecision(12))} ${unit}`;
    const isOutside = value < (min ?? value) || value > (max ?? value);
    return [name, amount(value), amount(min), amount(max), isOutside && badge('fail')];
  });
  return rows.length > 0 && card('Measurements', table(['Name', 'Value', 'Least', 'Most', ''], rows));
}

function factsCard(record: UnitRecord): HTMLElement {
  const facts: Record<string, readonly Child[]> = {
    Started: [dateAndTime(record.startedAt)],
    Time: [timeTaken(record.durationMs)],
    Place: [`station ${record.station}, slot ${record.slot}, port ${record.port}`],
    MAC: record.macs ?? [record.mac],
    'Chip id': [record.chipId],
    Recipe: [record.recipe],
    Release: [record.release?.sha256],
    Signer: [record.release?.signer],
    Retries: [String(record.retries)],
    Files: record.attachments.map((entry) => fileLink(record, entry)),
    Record: [element('a', { href: `/api/records/${encodeURIComponent(record.id)}` }, record.id)],
  };
  const entries = Object.entries(facts).flatMap(([name, values]) =>
    values.some(Boolean) ? [element('dt', {}, name), ...values.map((value) => element('dd', {}, value))] : [],
  );
  return card('Details', element('dl', {}, ...entries));
}

function audioReport(record: UnitRecord): Child {
  const isKept = record.attachments.some(({ name, kept }) => name === AUDIO_REPORT && kept === 'whole');
  return isKept && element('iframe', { title: 'Audio report', sandbox: '', src: attachmentUrl(record, AUDIO_REPORT) });
}

export async function unitPage(id: string): Promise<HTMLElement> {
  const record = await call<UnitRecord>(`records/${encodeURIComponent(id)}`);
  const name = unitName(record) ?? record.id;
  const others = (await searchRecords(name)).records.filter((other) => other.id !== id);
  const isOutdated = others.some(({ startedAt }) => startedAt > record.startedAt);
  const summary = element(
    'div',
    { class: 'summary' },
    element('h2', {}, verdictBadge(record), element('span', {}, name), element('small', {}, remark(record))),
    isOutdated && element('p', { class: 'notice' }, "This is not the unit's latest attempt."),
    explanation(record),
    stagesCard(record),
    stepsCard(record),
    factsCard(record),
    measurementsCard(record),
    others.length > 0 && card('Other attempts', recordTable(others)),
  );
  return element('div', { class: 'unit-page' }, summary, audioReport(record));
}
