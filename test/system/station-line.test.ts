// Two station processes on one real PostgreSQL. What the boards hold is read with fw_printenv.
import fs from 'node:fs';
import { execa } from 'execa';
import { afterAll, afterEach, beforeAll, expect, it, vi } from 'vitest';
import { ENVIRONMENT, productFiles } from '../station/product.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { PASSWORD, startPostgres } from './support/postgres.js';

let server;
const children = [];
beforeAll(async () => {
  server = await startPostgres();
});
afterEach(() => Promise.all(children.splice(0).map((child) => child.kill('SIGKILL') && child)));
afterAll(() => server?.remove());

const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

/** A station of four slots, with a data folder of its own as on another machine. */
function startStation(cwd, url, name, ...more) {
  const args = ['station', 'recipe.yaml', '--emulate', '--name', name, '--records', url, '--dir', 'boards', ...more];
  const child = flashline(args, { cwd, stdin: 'ignore', env: { XDG_DATA_HOME: `${cwd}/${name}`, TMPDIR: cwd } });
  children.push(child);
  const station = {
    child,
    dataDir: `${cwd}/${name}`,
    output: '',
    count: (pattern) => station.output.match(pattern)?.length ?? 0,
  };
  child.all.on('data', (text) => {
    station.output += text;
  });
  return station;
}

async function recordsIn(url) {
  return JSON.parse((await flashline(['records', 'export', '--records', url, '--json'])).stdout).records;
}

/** The identity on each board that has a valid environment, by chip id. */
async function identitiesOnBoards(cwd) {
  const found = new Map();
  for (const chipId of fs.readdirSync(`${cwd}/boards`)) {
    const place = [ENVIRONMENT.offset, ENVIRONMENT.size].map((number) => `0x${number.toString(16)}`);
    fs.writeFileSync(`${cwd}/fw_env.config`, `${cwd}/boards/${chipId}/user.img ${place.join(' ')}\n`);
    const { stdout } = await execa('fw_printenv', ['-c', `${cwd}/fw_env.config`], { reject: false });
    const [serial, mac] = [/^serial#=(.+)/m, /^ethaddr=(.+)/m].map((pattern) => pattern.exec(stdout)?.[1]);
    if (serial) found.set(chipId, { serial, mac });
  }
  return found;
}

async function expectNoneDoubled(cwd, records) {
  const onBoards = await identitiesOnBoards(cwd);
  const values = [...onBoards.values()].flatMap(({ serial, mac }) => [serial, mac]);
  expect(new Set(values).size).toBe(2 * onBoards.size);
  for (const [chipId, identity] of onBoards)
    expect(records).toContainEqual(expect.objectContaining({ chipId, ...identity }));
  for (const { verdict, chipId, serial, mac } of records) {
    if (verdict === 'pass') expect(onBoards.get(chipId)).toEqual({ serial, mac });
  }
  const chipsOf = (serial) => new Set(records.filter((record) => record.serial === serial).map(({ chipId }) => chipId));
  for (const { serial } of records) if (serial) expect(chipsOf(serial).size).toBe(1);
  return onBoards;
}

/** Freezes a station at a moment when it is writing a unit, so that what follows surely meets one. */
function freezeMidUnit(station, cwd, url, name) {
  return eventually(async () => {
    station.child.kill('SIGSTOP');
    // Whatever it had already sent is done once its connections are no longer active.
    const busy = await server.query(
      url,
      "select 1 from pg_stat_activity where application_name = 'flashline' and state = 'active' and wait_event_type is distinct from 'Lock'",
    );
    const begun = await server.query(
      url,
      'select id, upper(chip_id) as chip_id from attempts join heartbeats on attempt_id = id where station = $1',
      [name],
    );
    // One that has reached the spool is finished, whatever the database knows.
    const spooled = fs.readdirSync(station.dataDir, { recursive: true }).join();
    // Until its first write, a unit still needs the database.
    const isWritten = (row) => fs.statSync(`${cwd}/boards/${row.chip_id}/user.img`, { throwIfNoEntry: false })?.blocks;
    const ids = begun.rows
      .filter(isWritten)
      .map(({ id }) => id)
      .filter((id) => !spooled.includes(id));
    if (busy.rowCount === 0 && ids.length > 0) return ids;
    station.child.kill('SIGCONT');
    throw new Error('no unit is under way');
  });
}

it('doubles no identity when one of two stations is killed in mid-run and restarted', async () => {
  const [cwd, url] = [scratch(productFiles({}, 1 << 20)), await server.database()];
  const steady = startStation(cwd, url, 'steady', '--instant');
  const victim = startStation(cwd, url, 'victim', '--instant');
  await eventually(() => expect(Math.min(steady.count(/PASS/g), victim.count(/PASS/g))).toBeGreaterThan(7));
  const cutShort = await freezeMidUnit(victim, cwd, url, 'victim');
  victim.child.kill('SIGKILL');
  await victim.child;

  const restarted = startStation(cwd, url, 'victim', '--instant', '--units', '12', '--faulty', '0');
  expect((await restarted.child).exitCode).toBe(0);
  steady.child.kill('SIGINT');
  expect((await steady.child).exitCode).toBe(130);

  const records = await recordsIn(url);
  expect(records.filter(({ id }) => cutShort.includes(id)).map(({ verdict }) => verdict)).toEqual(
    cutShort.map(() => 'aborted'),
  );
  expect(records.filter(({ verdict }) => verdict === 'running')).toEqual([]);
  expect((await expectNoneDoubled(cwd, records)).size).toBeGreaterThan(27);
  const output = steady.output + victim.output + restarted.output;
  const passed = records.filter(({ verdict }) => verdict === 'pass').map(({ serial }) => serial);
  expect(passed).toEqual(expect.arrayContaining(output.match(/(?<=PASS +)UQ7-\d+/g)));
  expect(output).not.toContain(PASSWORD);
});

it('loses no result and starts no unit while the database is away, and goes on when it is back', async () => {
  const [cwd, url] = [scratch(productFiles({}, 1 << 20)), await server.database()];
  const station = startStation(cwd, url, 'line', '--instant', '--faulty', '0');
  await eventually(() => expect(station.count(/PASS/g), station.output).toBeGreaterThan(3));
  const underWay = await freezeMidUnit(station, cwd, url, 'line');
  await server.crash();
  station.child.kill('SIGCONT');
  const waiting = () => new Set(station.output.match(/\d(?= +Leave the board in place: it starts when the records)/g));
  await eventually(() => expect(waiting().size).toBe(4));
  const passesWhileAway = station.count(/PASS/g);
  const boardsWhileAway = await identitiesOnBoards(cwd);
  expect(boardsWhileAway.size).toBe(passesWhileAway);

  await server.start();
  await eventually(() => expect(station.count(/PASS/g)).toBeGreaterThan(passesWhileAway + 7));
  station.child.kill('SIGINT');
  await station.child;
  const records = await recordsIn(url);
  expect(records.filter(({ id }) => underWay.includes(id)).map(({ verdict }) => verdict)).toContain('pass');
  expect(records.filter(({ verdict }) => verdict === 'pass')).toHaveLength(station.count(/PASS/g));
  await expectNoneDoubled(cwd, records);
});
