import { expect, it } from 'vitest';
import { analyzeAudio } from '../../src/audio/analyze.js';
import { renderAudioReport } from '../../src/audio/report.js';
import { failedWithoutCapture } from '../../src/audio/result.js';
import { record, specOf } from './loops.js';

it.each(['full', 'routing'])('draws three plots of each judged input of a %s capture, even an all-zero one', (kind) => {
  const spec = specOf({ rate: 8000, inputs: 3 });
  const loop = { digital: true, faults: [{ code: 'silent', channel: 2 }] };
  const result = analyzeAudio(spec, [record(spec, loop)]);
  const page = renderAudioReport('unit', [{ spec, result, capture: record(spec, loop, kind) }]);
  expect(page.match(/<svg/g)).toHaveLength(6);
  expect(page.match(/class="wired"/g)).toHaveLength(2);
  expect(page).toContain('input 2 is silent: every sample is zero');
  expect(page).not.toMatch(/NaN|Infinity|undefined|<script|https?:/);
});

it("keeps a user's and a board's text out of the report's markup", () => {
  const evil = '<img src=x>';
  const result = failedWithoutCapture({ code: 'no-card', message: evil, hint: evil, evidence: [evil] }, [evil]);
  const page = renderAudioReport(evil, [{ spec: specOf({ card: evil }), result }]);
  expect(page).not.toContain('<img');
  expect(page.match(/&#60;img src=x&#62;/g)).toHaveLength(7);
});
