/** An audio test's result as one HTML file: no script, and nothing to fetch. */
import { printable } from '../core/printable.js';
import { describeStreams, FIGURE_COLUMNS, figureRows } from './figures.js';
import type { Capture } from './measure/capture.js';
import { loudestStretch } from './measure/lock.js';
import { Timebase } from './measure/timebase.js';
import { frameCount } from './pcm.js';
import { closeUpPlot, spectrumPlot, waveformPlot } from './report/plots.js';
import { STYLE } from './report/style.js';
import type { AudioFault, AudioResult } from './result.js';
import type { AudioSpec } from './spec.js';
import { planTones } from './stimulus.js';

/** One test in a report. Without the capture it has no waveforms or spectra. */
export interface AudioReport {
  readonly spec: AudioSpec;
  readonly result: AudioResult;
  readonly capture?: Capture | undefined;
}

/** The matrix is shaded from nothing at this gain to `MOST_HEAT_PERCENT` at 0 dB. */
const COLD_DB = -100;
const MOST_HEAT_PERCENT = 55;

const html = (text: string): string => printable(text).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
const row = (cells: readonly string[]): string => `<tr>${cells.join('')}</tr>`;
const table = (kind: string, rows: readonly string[]): string =>
  `<div class="scroll"><table class="${kind}">\n${rows.join('\n')}\n</table></div>`;

function faultBlock({ code, message, hint, evidence = [] }: AudioFault): string {
  const lines = evidence.length > 0 ? `<pre>${html(evidence.join('\n'))}</pre>` : '';
  return `<div class="fault"><p><span class="bad">${html(code)}</span>: ${html(message)}</p>${lines}<p class="faint">${html(hint)}</p></div>`;
}

function figuresSection({ spec, result }: AudioReport): string {
  if (result.channels.length === 0) return '';
  const heads = FIGURE_COLUMNS.map(({ name, unit }) => `<th>${name} <span class="faint">${unit}</span></th>`);
  const rows = figureRows(spec, result.channels).map((entry) => {
    if ('limits' in entry) {
      return row([
        '<th class="faint">Limit</th><td></td>',
        ...entry.limits.map((text) => `<td class="faint">${text}</td>`),
      ]);
    }
    const { figures } = entry;
    const faults = result.faults.filter(({ channel = figures.channel }) => channel === figures.channel);
    const cells = FIGURE_COLUMNS.map(({ codes, cell }) => {
      const bad = faults.some(({ code }) => codes.includes(code));
      return `<td${bad ? ' class="bad"' : ''}>${cell(figures)}</td>`;
    });
    return row([`<th>${figures.channel}</th><td>${figures.output}</td>`, ...cells]);
  });
  return `<h2>Measurements</h2>${table('figures', [row(['<th>Input</th><th>Output</th>', ...heads]), ...rows])}`;
}

function matrixSection({ spec, result: { matrix } }: AudioReport): string {
  if (matrix[0] === undefined) return '';
  const rows = matrix.map((gains, input) => {
    const cells = gains.map((gainDb, output) => {
      const wired = spec.loopback.some((path) => path.in === input + 1 && path.out === output + 1);
      const heat = Math.round(MOST_HEAT_PERCENT * Math.max(0, Math.min(1, 1 - gainDb / COLD_DB)));
      return `<td${wired ? ' class="wired"' : ''} style="--heat: ${heat}%">${gainDb.toFixed(1)}</td>`;
    });
    return row([`<th>in ${input + 1}</th>`, ...cells]);
  });
  return `<h2>Routing and crosstalk</h2>
<p class="faint">The gain in dB from each output to each input. The recipe's paths are boxed.</p>
${table('matrix', [row(['<th></th>', ...matrix[0].map((_, output) => `<th>out ${output + 1}</th>`)]), ...rows])}`;
}

function plotsSection({ spec, result, capture }: AudioReport): string {
  const timebase = new Timebase(planTones(spec), spec.rate);
  if (capture === undefined || frameCount(capture.samples) < timebase.block) return '';
  const inputs = capture.samples.flatMap((signal, input) => {
    const tone = timebase.plan.tones[(spec.loopback.find((path) => path.in === input + 1)?.out ?? 0) - 1];
    if (tone === undefined) return [];
    const codes = result.faults.filter(({ channel }) => channel === input + 1).map(({ code }) => code);
    const steady = loudestStretch(signal, timebase.block, { from: 0, to: signal.length });
    return `<h3>Input ${input + 1} <span class="bad">${html(codes.join(', '))}</span></h3>
<div class="plots">${waveformPlot(signal, timebase)}${closeUpPlot(signal, steady, timebase, tone)}${spectrumPlot(signal, steady, timebase)}</div>`;
  });
  return `<h2>The capture</h2>
<p class="faint">A good spectrum has four peaks: the tone, and pilots 26 dB lower, one near 96 Hz and two above the tone.</p>
${inputs.join('\n')}`;
}

function heading(verdict: AudioResult['verdict'], title: string): string {
  return `<h1><span class="verdict ${verdict}">${verdict.toUpperCase()}</span> ${html(title)}</h1>`;
}

function testSection(report: AudioReport): string {
  const { spec, result } = report;
  const notes = result.notes.map((note) => `<li>${html(note)}</li>`);
  return `${spec.name === undefined ? '' : `<hr>${heading(result.verdict, spec.name)}`}
<p class="faint">Audio test of ${html(describeStreams(spec))}</p>
${result.faults.map(faultBlock).join('\n')}
${figuresSection(report)}
${matrixSection(report)}
${plotsSection(report)}
${notes.length > 0 ? `<h2>Notes</h2><ul>${notes.join('')}</ul>` : ''}`;
}

/** The whole document, with the failed tests first. `title` names the unit or the file. */
export function renderAudioReport(title: string, tests: readonly AudioReport[]): string {
  const failed = tests.filter(({ result }) => result.verdict === 'fail');
  const verdict = failed.length > 0 ? 'fail' : 'pass';
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${verdict.toUpperCase()}: ${html(title)}</title>
<style>${STYLE}</style>
</head>
<body>
${heading(verdict, title)}
${[...new Set([...failed, ...tests])].map(testSection).join('\n')}
</body>
</html>
`;
}
