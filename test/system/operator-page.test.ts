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
  return { url, kill, signal: (name) => child.kill(name) };
}

/** A line of scanned boards, which stands still until the test acts. */
function startScannedLine(args, options = {}) {
  const identity = { serial: { scan: true }, mac: { first: '02:00:00:00:10:00', count: 3, warnBelow: 3 } };
  const cwd = scratch({
    ...productFiles({ name: MARKUP, identity }),
    'button.yaml': JSON.stringify({ version: 1, start: 'button', slots: [{ name: 'A', port: '1-1' }] }),
    'two.yaml': JSON.stringify({
      version: 1,
      start: 'button',
      slots: ['A', 'B'].map((name, index) => ({ name, port: `1-${index + 1}` })),
    }),
  });
  return startStation(['recipe.yaml', '--faulty', '0', ...args], { cwd, ...options });
}

async function openPage(url) {
  const page = await browser.newPage({ viewport: { width: 1920, height: 1080 } });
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
  await sees(page.getByRole('list', { name: 'Warnings' }), 'has 2 left');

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

it("gives each slot its own label, and takes no slot's barcode for one", async () => {
  const { url } = await startScannedLine(['--station', 'two.yaml', '--instant']);
  const page = await openPage(url);
  const [a, b] = [slot(page, 'A'), slot(page, 'B')];
  for (const tile of [a, b]) await sees(tile, "Scan the board's label.");
  await a.getByRole('textbox').click();
  await page.keyboard.type('LABEL-1\n');
  await sees(a, "Press the slot's button");
  // The next labels come with no click, as from a scanner.
  await page.keyboard.type('B\n');
  await sees(page.locator('#problem'), "B is a slot's name");
  await page.keyboard.type('WRONG-2\n');
  await sees(b, 'WRONG-2');
  await b.getByRole('button', { name: 'Clear label' }).click();
  await sees(b, "Scan the board's label.");
  await page.keyboard.type('LABEL-2\n');
  await sees(b, 'LABEL-2');
  for (const tile of [a, b]) await tile.getByRole('button', { name: 'Start' }).click();
  await sees(page.locator('#pass'), '2');
  const { records } = await (await fetch(`${url}api/records`)).json();
  expect(records.map((record) => `${record.slot} ${record.serial}`).sort()).toEqual(['A LABEL-1', 'B LABEL-2']);
});

it('shows a run that left out a write as partial, and counts no pass', async () => {
  const page = await openPage((await startScannedLine(['--slots', '1', '--skip', 'rootfs'])).url);
  await sees(slot(page, '1'), "Scan the board's label.");
  await page.keyboard.type('LABEL-7\n');
  await sees(slot(page, '1'), /^PARTIAL$/);
  await sees(page.locator('#partial'), '1');
  expect([await page.textContent('#pass'), await page.textContent('#yield')]).toEqual(['0', '–']);
  await page.getByRole('link', { name: 'Records' }).click();
  await sees(page.getByRole('row', { name: /^LABEL-7/ }), 'PARTIAL');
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
});

it('fits 32 slots on a screen and on a tablet', async () => {
  const page = await openPage((await startScannedLine(['--slots', '32', '--instant'])).url);
  await sees(slot(page, '32'), "Scan the board's label.");
  const tilesInSight = () =>
    [...document.querySelectorAll('.face')].filter((face) => {
      const { right, bottom } = face.getBoundingClientRect();
      const isWhole = face.scrollWidth <= face.clientWidth && face.scrollHeight <= face.clientHeight;
      return isWhole && right <= innerWidth && bottom <= innerHeight;
    }).length;
  for (const size of ['1920x1080', '1024x768', '768x1024']) {
    const [width, height] = size.split('x').map(Number);
    await page.setViewportSize({ width, height });
    await expect.poll(() => page.evaluate(tilesInSight), { message: size, timeout: 20_000 }).toBe(32);
  }
  expect(await page.evaluate(() => document.activeElement.tagName), 'no slot is guessed for a scan').toBe('BODY');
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
