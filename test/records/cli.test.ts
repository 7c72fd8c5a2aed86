import fs from 'node:fs';
import { Command } from 'commander';
import { parse } from 'csv-parse/sync';
import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { beforeAll, expect, it } from 'vitest';
import { define } from '../../src/cli/commands/records.js';
import { CliContext } from '../../src/cli/context.js';
import { describeList, describeRecord, describeStanding } from '../../src/cli/views/records.js';
import { EXPORT_FORMATS, exportText } from '../../src/records/formats.js';
import { openRecords } from '../../src/records/store.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { recordUnit } from './support.js';

const dir = scratch();
const HOSTILE = '=cmd|"x";@SUM(1)\n</failure>&\x1b[2J';
let stored;

/** Runs the command in this process, and gives its JSON and its text. */
async function records(...args) {
  let output;
  const context = Object.assign(new CliContext(false, new AbortController().signal), {
    dataDir: dir,
    result: (json, describe) => {
      output = { json, text: describe() };
    },
  });
  const command = new Command().exitOverride().configureOutput({ outputError: () => undefined });
  define(command, context);
  await command
    .parseAsync([...args, '--records', `${dir}/r.sqlite`], { from: 'user' })
    .finally(() => context.cleanUp());
  return output;
}

beforeAll(async () => {
  const store = await openRecords(`${dir}/r.sqlite`, { spoolDir: scratch() });
  const error = { code: 'verify-mismatch', message: HOSTILE, hint: HOSTILE };
  const attachments = [{ name: 'console.log', mediaType: 'text/plain', content: Buffer.from('login:') }];
  const audio = { faults: [], channels: [{ channel: 2, levelDbfs: -6.02, thdnDb: null }] };
  stored = [
    await recordUnit(store, { serial: 'S1', slot: '-2+3' }, 'fail', { error }),
    await recordUnit(store, { serial: 'S1' }, 'pass', { attachments, audio }),
    await recordUnit(store, { serial: 'S2', startedAt: '2026-03-02T00:00:00.000Z' }, 'pass', { verified: false }),
  ];
  await store.close();
});

async function exported(format, batches) {
  let text = '';
  for await (const piece of exportText(EXPORT_FORMATS[format], batches)) text += piece;
  return text;
}

it('lists, filters and reports', async () => {
  const listed = await records('list', '--until', '2026-03-01');
  expect(listed.json).toEqual({ records: [stored[1], stored[0]], more: false });
  expect((await records('list', '--limit', '1')).text).toMatch(/S2 .* pass .* written, not verified\n.*newest 1/);
  expect((await records('report')).text).toMatch(
    /First-pass yield +50\.0% \(1 of 2 boards\)\nBoards passed +\d\nUnits per hour +\d/,
  );
});

it('shows a unit with its history, and saves its files', async () => {
  const { text } = await records('show', 's1', '--save', `${dir}/out`);
  expect(text).toMatch(/Verdict +pass, verified.* 2 +-6\.0 .*Earlier attempts.*verify-mismatch/s);
  expect(fs.readFileSync(`${dir}/out/console.log`, 'utf8')).toBe('login:');
});

it('exports CSV in which no cell is a formula', async () => {
  await records('export', '--output', `${dir}/all.csv`);
  const rows = parse(fs.readFileSync(`${dir}/all.csv`), { columns: true, bom: true });
  expect(rows.map((row) => row.verdict)).toEqual(['fail', 'pass', 'pass']);
  expect(rows[0]).toMatchObject({ slot: "'-2+3", message: `'=cmd|"x";'@SUM(1) </failure>&\\x1b[2J`, writeMs: '1500' });
});

it('exports a row for each audio channel, whose numbers stay numbers', async () => {
  const rows = parse(await exported('audio-csv', [stored]), { columns: true, bom: true });
  expect(rows).toMatchObject([{ serial: 'S1', channel: '2', levelDbfs: '-6.02', thdnDb: '' }]);
});

it('exports JUnit, JSON and JSON lines that hold any text, in any number of batches', async () => {
  const batches = [stored.slice(0, 2), stored.slice(2)];
  expect(JSON.parse(await exported('json', batches))).toEqual({ records: stored });
  expect(JSON.parse(await exported('json', []))).toEqual({ records: [] });
  expect((await exported('jsonl', batches)).trim().split('\n').map(JSON.parse)).toEqual(stored);
  const xml = await exported('junit', [stored]);
  expect(XMLValidator.validate(xml)).toBe(true);
  const parser = new XMLParser({ ignoreAttributes: false, attributeNamePrefix: '', htmlEntities: true });
  expect(parser.parse(xml).testsuites.testsuite).toMatchObject({
    tests: '3',
    failures: '1',
    testcase: [{ name: 'S1', failure: { message: HOSTILE.replace('\x1b', '\\x1b') } }, { time: '30' }, { name: 'S2' }],
  });
});

it('backs up into a new file', async () => {
  expect((await records('backup', '--output', `${dir}/copy.sqlite`)).json).toEqual({ output: `${dir}/copy.sqlite` });
  const copy = await openRecords(`${dir}/copy.sqlite`, { spoolDir: scratch() });
  expect(await copy.list()).toEqual(stored.toReversed());
  await copy.close();
});

it('marks a partial run in every view, and says how its board stands', async () => {
  const history = [{ ...stored[1], partial: true }, stored[0]];
  expect(describeList(history)).toMatch(/pass, partial/);
  expect(describeRecord(history[0])).toMatch(/Verdict +pass, partial/);
  expect(describeStanding(history)).toEqual([expect.stringContaining('stands as "fail"')]);
  for (const format of ['csv', 'audio-csv']) {
    expect(parse(await exported(format, [history]), { columns: true, bom: true })[0].partial).toBe('partial');
  }
  expect(await exported('junit', [history])).toMatch(/skipped="1".*<skipped type="partial"/s);
});

it.each([
  [['backup', '--output', `${dir}/r.sqlite`], 'file-unwritable'],
  [['backup', '--output', `${dir}/no/copy.sqlite`], 'file-unwritable'],
  [['show', 'S9'], 'record-not-found'],
  [['list', '--since', '2026-02-30'], 'commander.invalidArgument'],
  [['export', '--output', `${dir}/r.sqlite`], 'file-unwritable'],
])('refuses %j', async (args, code) => {
  await expect(records(...args)).rejects.toMatchObject({ code });
});

it('does not take a mistyped file for an empty history', async () => {
  const { exitCode } = await flashline(['records', 'list', '--records', `${dir}/typo.sqlite`]);
  expect([exitCode, fs.existsSync(`${dir}/typo.sqlite`)]).toEqual([2, false]);
});
