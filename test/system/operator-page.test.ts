// The operator page in Debian's Chromium, against `flashline station --emulate`.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { execa } from 'execa';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { productFiles } from '../station/product.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const PATIENCE_MS = 90_000;
const SLOWER_THAN_A_DOUBLE_CLICK_MS = 800;
const OFFLINE = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
const TOKEN = '0123456789abcdef';
const MARKUP = '<img src=x><b>product</b>';

let browser;
beforeAll(async () => {
  const { stdout: executablePath } = await execa('which', ['chromium']);
  browser = await chromium.launch({ executablePath, args: OFFLINE });
});
afterAll(() => browser?.close());

async function startStation(args, { port = '0', ...options } = {}) {
  const child = flashline(['station', '--emulate', '--listen', port, ...args], {
    ...options,
    // What a killed station leaves behind goes with the scratch folder.
    env: { FLASHLINE_TOKEN: '', TMPDIR: scratch(), ...options.env },
  });
  const kill = async () => {
    child.kill('SIGKILL');
    await child;
  };
  onTestFinished(kill);
  const url = await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => {
      const [, found] = /Operator page: (\S+)/.exec(text) ?? [];
      if (found) resolve(found);
    });
    child.then(({ all }) => reject(new Error(all)));
  });
  const tell = (...lines) => child.stdin.write(`${lines.join('\n')}\n`);
  return { url, kill, tell, signal: (name) => child.kill(name) };
}

/** A line of scanned boards, which stands still until the test acts. */
function startScannedLine(args, options = {}) {
  const identity = { serial: { scan: true }, mac: { first: '02:00:00:00:10:00', count: 9, warnBelow: 9 } };
  const cwd = scratch({
    ...productFiles({ name: MARKUP, identity }),
    'button.yaml': JSON.stringify({ version: 1, start: 'button', slots: [{ name: 'A', port: '1-1' }] }),
  });
  return startStation(['recipe.yaml', '--faulty', '0', ...args], { cwd, ...options });
}

async function openPage(url) {
  const page = await browser.newPage({ viewport: { width: 1024, height: 768 } });
  page.setDefaultTimeout(PATIENCE_MS);
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => message.text().includes('Content Security Policy') && problems.push(message.text()));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(url);
  return page;
}

const sees = (within, text) => within.getByText(text).filter({ visible: true }).first().waitFor();
const slot = (page, name) => page.getByRole('region', { name: `Slot ${name}`, exact: true });

it('shows progress and verdicts, and finds a unit and its audio plots, behind a token', async () => {
  const args = ['--slots', '2', '--faulty', '50', '--fault', 'hum'];
  const { url } = await startStation(args, { env: { FLASHLINE_TOKEN: TOKEN } });
  const page = await openPage(url);
  await sees(page, 'This station needs its token');
  await page.goto(`${url}?token=${TOKEN}`);
  expect([page.url(), await page.evaluate(() => document.cookie)]).toEqual([url, '']);

  const tiles = page.locator('.tile');
  await Promise.all([/^\d+% · .* left$/, /^PASS$/, /^FAIL$/, 'Set the board aside'].map((text) => sees(tiles, text)));
  await sees(page.locator('#yield'), /^\d+\.\d%$/);
  await sees(page.locator('#rate'), /^\d+$/);

  const headers = { authorization: `Bearer ${TOKEN}` };
  const humming = async () => (await (await fetch(`${url}api/records?cause=audio-hum`, { headers })).json()).records[0];
  const { serial } = await vi.waitUntil(humming, { timeout: PATIENCE_MS, interval: 500 });
  await page.getByRole('searchbox').fill(serial.toLowerCase());
  await page.keyboard.press('Enter');
  await page.locator('#view').getByRole('link', { name: serial }).click();
  await page.reload();
  await sees(page.getByRole('row', { name: /^audio FAIL/ }), '50 Hz hum');
  await page.frameLocator('iframe').locator('figure svg').first().waitFor();
  await page.setViewportSize({ width: 768, height: 1024 });
  const figures = page.frameLocator('iframe').locator('table.figures');
  await expect.poll(() => figures.boundingBox().then(({ x, width }) => x + width)).toBeLessThan(768);
  await page.getByRole('link', { name: 'Report', exact: true }).click();
  await page
    .getByRole('img', { name: /^Spread of .*hum/i })
    .first()
    .waitFor();
});

it('takes a scan and a button, survives a reload, and shows no verdict while the station is away', async () => {
  const args = ['--station', 'button.yaml', '--instant', '--units', '2'];
  const station = await startScannedLine(args);
  const page = await openPage(station.url);
  const tile = slot(page, 'A');
  await sees(tile, "Scan the board's label.");
  expect([await page.textContent('#recipe'), await page.locator('h1 img, h1 b').count()]).toEqual([MARKUP, 0]);

  // As a scanner does: no click first.
  await page.keyboard.type('<b>not a label</b>\n');
  await sees(page.locator('#problem'), '<b>not a label</b>');
  await page.keyboard.type('LABEL-7\n');
  await sees(tile, "Press the slot's button");
  await tile.getByRole('button', { name: 'Start' }).click();
  await sees(page.locator('#pass'), '1');
  await page.reload();
  await sees(page.locator('#pass'), '1');
  await sees(page.getByRole('list', { name: 'Warnings' }), 'has 8 left');

  // A station that hangs closes no connection: only the silence tells.
  station.signal('SIGSTOP');
  await sees(page, 'No contact with the station');
  station.signal('SIGCONT');
  await sees(tile, "Scan the board's label.");

  await station.kill();
  await sees(page, 'No contact with the station');
  await startScannedLine(args, { port: new URL(station.url).port });
  await sees(page.locator('#pass'), '0');
  expect(await page.isVisible('#absence')).toBe(false);
});

it('runs a shift from a scanner alone, through a restart, and agrees with the report', async () => {
  const kept = scratch();
  const records = ['--records', `${kept}/records.sqlite`];
  const args = ['--slots', '3', '--manual', '--instant', '--dir', kept, ...records];
  const station = await startScannedLine(args);
  const page = await openPage(station.url);
  const scan = (...codes) => page.keyboard.type(`${codes.join('\n')}\n`);
  const problem = page.locator('#problem');
  const [one, two, three] = ['1', '2', '3'].map((name) => slot(page, name));

  // Two labels in each other's slots are withdrawn.
  await sees(three, /^Empty$/);
  await scan('1', 'LABEL-2', '2', 'LABEL-1');
  await sees(two, 'LABEL-1');
  for (const tile of [one, two]) await tile.getByRole('button', { name: 'Clear label' }).click();
  await sees(two, /^Empty$/);
  await scan('1 plug', '2 plug stuck-bit', '3 plug');
  await sees(three, "Scan the board's label.");
  await scan('LABEL-1');
  await sees(problem, 'Slots 1, 2, 3 are all waiting for a scan');
  await scan('1', 'LABEL-1', '2', 'LABEL-2');
  await Promise.all([sees(one, /^PASS$/), sees(two, /^FAIL$/)]);
  await scan('LABEL-1');
  await sees(problem, 'LABEL-1 has passed already');
  await scan('LABEL-3');
  await sees(three, /^PASS$/);

  // The next board's label leaves a failure on show.
  await scan('2', 'LABEL-4');
  await two.getByRole('button', { name: 'Clear LABEL-4' }).waitFor();
  expect(await two.locator('.word').textContent()).toBe('FAIL');
  await scan('2 clear', '2 mend', '2', 'LABEL-2');
  await sees(two, /^PASS$/);

  await one.getByRole('button', { name: 'Flash again' }).dblclick();
  await page.waitForTimeout(SLOWER_THAN_A_DOUBLE_CLICK_MS);
  await one.getByRole('button', { name: 'Sure?' }).click();
  const passes = async () => (await (await fetch(`${station.url}api/station`)).json()).figures.verdicts.pass;
  await expect.poll(passes, { timeout: PATIENCE_MS }).toBe(4);

  const report = JSON.parse((await flashline(['records', 'report', '--json', ...records])).stdout);
  expect(report).toMatchObject({ attempts: 5, passedBoards: 3, firstPass: { boards: 3, passed: 2 } });
  const figures = ['3', '1', '0', '66.7%', report.unitsPerHour.toFixed(0)];
  const header = () => page.locator('header dd:visible').allTextContents();
  await expect.poll(header, { timeout: 20_000 }).toEqual(figures);

  await station.kill();
  await sees(page, 'No contact with the station');
  await startScannedLine(args, { port: new URL(station.url).port });
  await sees(three, "Scan the board's label.");
  await expect.poll(header, { timeout: 20_000 }).toEqual(figures);
  // A label alone shows no PASS: the board has to confirm it. That of another board starts nothing.
  for (const [name, label] of [
    ['1', 'LABEL-1'],
    ['3', 'LABEL-2'],
  ]) {
    await scan(name, label);
    await slot(page, name).getByRole('button', { name: 'Check' }).click();
  }
  await Promise.all([sees(one, 'passed earlier'), sees(three, "That label is another board's")]);

  await page.getByRole('link', { name: 'Report' }).click();
  await page.getByRole('img', { name: 'First-pass yield over time' }).waitFor();
  const totals = await page.locator('.totals dd').allTextContents();
  expect(totals).toEqual(['3', '66.7%', figures[4], expect.any(String), '5']);
  await page.getByRole('link', { name: 'verify-mismatch' }).click();
  await sees(page.getByRole('row', { name: /^LABEL-2/ }), 'FAIL');
  expect(await page.locator('tbody tr').count()).toBe(1);
  for (const label of ['LABEL-1', 'LABEL-3']) {
    await scan(label);
    await sees(page.locator('tbody'), label);
  }
});

it('shows a run that left out a write as partial, and keeps the last verdicts of a station that ends', async () => {
  const args = ['--slots', '1', '--skip', 'rootfs', '--manual', '--instant', '--units', '2'];
  const station = await startScannedLine(args);
  const page = await openPage(station.url);
  station.tell('1 plug');
  await sees(slot(page, '1'), "Scan the board's label.");
  // The list follows the records by itself.
  await page.getByRole('link', { name: 'Records' }).click();
  await sees(page, 'No records match.');
  station.tell('LABEL-7');
  await sees(page.getByRole('row', { name: /^LABEL-7/ }), 'PARTIAL');
  await page.getByRole('link', { name: 'Slots' }).click();
  await sees(slot(page, '1'), /^PARTIAL$/);
  await sees(page.locator('#partial'), '1');
  expect([await page.textContent('#pass'), await page.textContent('#yield')]).toEqual(['0', '–']);
  station.tell('1 pull', '1 plug stuck-bit');
  await sees(slot(page, '1'), "Scan the board's label.");
  station.tell('LABEL-8');
  await sees(page, 'It has run the 2 units that it was started for');
  await station.kill();
  await sees(slot(page, '1'), /^FAIL$/);
  expect(await page.textContent('#fail')).toBe('1');
});

it('takes a PASS off the screen when the station dies', async () => {
  const station = await startScannedLine(['--slots', '1']);
  const page = await openPage(station.url);
  await sees(slot(page, '1'), "Scan the board's label.");
  await page.keyboard.type('LABEL-7\n');
  await sees(slot(page, '1'), /^PASS$/);
  await station.kill();
  await sees(page, 'No contact with the station');
  expect((await slot(page, '1').innerText()).split(/\s+/).filter(Boolean)).toEqual(['1', 'Unknown']);
  expect(await page.textContent('#announcer')).toBe('');
});

it('fits 32 slots on a screen and on a tablet, with whole sentences and buttons for a finger', async () => {
  const station = await startScannedLine(['--slots', '32', '--manual', '--instant']);
  const page = await openPage(station.url);
  const boards = ['', 'stuck-bit', 'no-emmc', 'phone'];
  station.tell(...boards.flatMap((fault, index) => [`${index + 1} plug ${fault}`, `${index + 1} LABEL-000${index}`]));
  await Promise.all([1, 2, 3, 4].map((name) => sees(slot(page, String(name)), /^(PASS|FAIL|ERROR)$/)));
  station.tell('5 plug', '6 plug', '7 LABEL-0007');
  await sees(slot(page, '6'), "Scan the board's label.");
  station.tell('6 LABEL-0000');
  await sees(slot(page, '6'), 'That label has passed');
  const flaws = () =>
    [...document.querySelectorAll('.face, .next, .face button:not([hidden])')].flatMap((part) => {
      const { right, bottom, height } = part.getBoundingClientRect();
      const isWhole = part.scrollWidth <= part.clientWidth + 1 && part.scrollHeight <= part.clientHeight + 1;
      const isLargeEnough = part.tagName !== 'BUTTON' || height >= 44;
      return isWhole && isLargeEnough && right <= innerWidth && bottom <= document.querySelector('#scan').offsetTop
        ? []
        : part.textContent;
    });
  expect(await page.locator('.face').count()).toBe(32);
  for (const size of ['1920x1080', '1024x768', '768x1024']) {
    const [width, height] = size.split('x').map(Number);
    await page.setViewportSize({ width, height });
    await expect.poll(() => page.evaluate(flaws), { message: size, timeout: 20_000 }).toEqual([]);
  }
});

it("is neither read nor driven by another site's page", async () => {
  const { url } = await startScannedLine(['--slots', '1', '--instant']);
  const site = createServer((_, response) => response.end('another site'));
  await once(site.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void site.close());
  const page = await openPage(`http://127.0.0.1:${site.address().port}/`);
  const outcomes = await page.evaluate(async (url) => {
    const scan = { method: 'POST', body: '{"text":"LABEL-7"}' };
    const tries = await Promise.allSettled([
      fetch(`${url}api/station`),
      fetch(`${url}api/slots/1/scan`, { ...scan, headers: { 'content-type': 'application/json' } }),
      fetch(`${url}api/slots/1/scan`, { ...scan, mode: 'no-cors' }),
    ]);
    return tries.map(({ status }) => status);
  }, url);
  expect(outcomes).toEqual(['rejected', 'rejected', 'rejected']);
  const { slots, counters } = await (await fetch(`${url}api/station`)).json();
  expect([slots[0].serial, counters.units]).toEqual([undefined, 0]);
});

it("asks a step's question, and shows its output and its measurement as text", async () => {
  const steps = [
    { name: 'heat', when: 'last', host: ['echo', `${MARKUP} 41.5`], measure: { unit: '<b>C</b>', max: 80 } },
    { name: 'led', when: 'last', ask: `Is ${MARKUP} green?` },
    { name: 'case', when: 'last', ask: 'Is the case shut?' },
  ];
  const cwd = scratch(productFiles({ steps }));
  const { url, tell } = await startStation(['recipe.yaml', '--slots', '1', '--faulty', '0', '--manual'], { cwd });
  tell('1 plug');
  const page = await openPage(url);
  const tile = slot(page, '1');
  await sees(tile, `Is ${MARKUP} green?`);
  expect(await page.locator('main b, main img').count()).toBe(0);
  // The second click must not answer the next question.
  await tile.getByRole('button', { name: 'Yes' }).dblclick();
  await sees(tile, 'Is the case shut?');
  const [{ id }] = (await (await fetch(`${url}api/records`)).json()).records;
  await tile.getByRole('button', { name: 'No', exact: true }).click();
  await sees(tile, /^FAIL$/);
  await page.goto(`${url}#record=${id}`);
  await sees(page.getByRole('row', { name: /^heat PASS/ }), `${MARKUP} 41.5`);
  await sees(page.getByRole('row', { name: /^case FAIL/ }), 'no');
  await sees(page, '80 <b>C</b>');
  expect(await page.locator('.unit-page b, .unit-page img').count()).toBe(0);
});
