// A list of audio tests, one of them with the station's card, from the recipe to the records.
import { expect, it } from 'vitest';
import { deriveLimits } from '../../src/audio/derive-limits.js';
import { describeRecord } from '../../src/cli/views/records.js';
import { boardOptionsFor, surroundingsOf } from '../../src/emulation/boards.js';
import { checkDeskRun } from '../../src/job/desk.js';
import { EXPORT_FORMATS } from '../../src/records/formats.js';
import { goodAudioResults } from '../../src/records/good-units.js';
import { summarizeMeasurements } from '../../src/records/measurements.js';
import { openRecords } from '../../src/records/store.js';
import { checkStationRun } from '../../src/station/checks.js';
import { DEFAULT_CONFIG } from '../../src/station/station-file.js';
import { scratch } from '../support/scratch.js';
import { workbench } from '../support/workbench.js';
import { BOOTLOADER, productPlan } from './product.js';

const MONO = { rate: 8000, loopback: [{ out: 1, in: 1 }] };
const audio = [
  { name: 'jack', card: 'codec', ...MONO },
  { name: 'mic', playback: { on: 'station' }, capture: { card: 'pdm' }, ...MONO, limits: { gainDb: -10 } },
];
const planned = () => productPlan({ shell: { serial: '/dev/ttyUSB0' }, write: [BOOTLOADER], audio });

it('keeps each test apart in the records, their report and the limits that are derived from them', async () => {
  const [plan, dir] = [await planned(), scratch()];
  const records = await openRecords(`${dir}/records.sqlite`, { spoolDir: dir });
  const faults = [[], [{ kind: 'level', test: 'mic', severity: -1 }], [{ kind: 'silent', test: 'mic' }]];
  for (const [index, each] of faults.entries()) {
    const { sound } = boardOptionsFor(plan, 'Device_2');
    const { board, run } = workbench({ sound, faults: each, chipId: `${index + 1}`.repeat(16) });
    const { link, stationShell } = surroundingsOf(board, []);
    await run(plan, { link, stationShell, records, soundCard: 'Device_2' });
  }
  const all = await records.list({}, 10);
  const failed = all.find(({ verdict }) => verdict === 'fail');
  expect(all.map(({ verdict }) => verdict).sort()).toEqual(['fail', 'pass', 'pass']);
  expect(failed).toMatchObject({ cause: 'audio-silent', audio: { faults: [{ test: 'mic', side: 'input' }] } });
  expect(failed.attachments.map(({ name }) => name)).toContain('capture-mic.wav');
  expect(describeRecord(failed)).toMatch(/ jack +1 .*\n +mic +1 /);
  expect(EXPORT_FORMATS['audio-csv'].batch([failed], true)).toMatch(/,jack,1\r?\n.*,mic,1\r?\n$/);

  const gains = summarizeMeasurements(all).filter(({ name }) => name.endsWith('gain'));
  expect(gains).toMatchObject([
    { name: 'jack out 1 in 1 gain', min: -1.5, outOfLimits: 0 },
    { name: 'mic out 1 in 1 gain', min: -11.5, outOfLimits: 1 },
  ]);

  const [jack, mic] = plan.recipe.audio;
  const good = (test) => goodAudioResults(records, { recipe: plan.recipe.name }, test);
  expect(await good(jack)).toHaveLength(3);
  expect(deriveLimits(mic, await good(mic)).limits).toMatchObject({ gainDb: -10.7, gainToleranceDb: 1.3 });
  await expect(good({ ...mic, name: 'speaker' })).rejects.toMatchObject({ code: 'record-not-found' });
  await records.close();
});

it("refuses to start unless every slot knows which of the station's cards is its own", async () => {
  const plan = await planned();
  const start = (...cards) => {
    const slots = cards.map((soundCard, index) => ({ name: `${index + 1}`, port: `1-${index + 1}`, soundCard }));
    return () => checkStationRun(plan, { ...DEFAULT_CONFIG, slots });
  };
  expect(start('Device', 'Device_1')).not.toThrow();
  expect(start('Device', undefined)).toThrow('slot 2 needs "soundCard"');
  for (const run of [start(undefined), () => checkStationRun(plan, DEFAULT_CONFIG), () => checkDeskRun(plan, 1, {})]) {
    expect(run).toThrow("the audio test mic does not say which of the station's cards to use");
  }
});
