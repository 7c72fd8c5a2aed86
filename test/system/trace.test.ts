// Traces of runs over libusb, as Debian's tshark reads them.
import fs from 'node:fs';
import { execa } from 'execa';
import { describe, expect, it, onTestFinished } from 'vitest';
import { emulateBoard } from '../../src/emulator/index.js';
import { productFiles } from '../station/product.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { serveBoards } from './support/rig.js';

const SECRET = 'a key that must stay out of traces ';
const TRACE = ['--trace', 'run.pcapng'];

function productFolder(changes) {
  return scratch({ ...productFiles(changes), 'rootfs.img': SECRET.repeat(100) });
}

async function shown(cwd, filter, field) {
  const { stdout } = await execa('tshark', ['-r', 'run.pcapng', '-Y', filter, '-T', 'fields', '-e', field], { cwd });
  return stdout.split('\n').filter(Boolean);
}

async function rigWith(options) {
  const rig = await serveBoards([emulateBoard(options)]);
  onTestFinished(rig.stop);
  return rig;
}

it('shows each stage, command and error of a flash, and none of its images', async () => {
  const cwd = productFolder({ storage: { mmc: 0, compress: false } });
  const rig = await rigWith({ faults: [{ kind: 'transfer-error', during: 'write' }] });
  const run = await rig.flashline(['flash', 'recipe.yaml', ...TRACE], { cwd });
  expect(run.exitCode, run.all).toBe(0);

  expect(await shown(cwd, '_ws.malformed || _ws.expert.severity >= warning', 'frame.number')).toEqual([]);
  expect(await shown(cwd, 'usb.idVendor', 'usb.idProduct')).toEqual(expect.arrayContaining(['0x0054', '0xa4a5']));
  // SET_REPORT, which carries the ROM's commands.
  expect(await shown(cwd, 'usbhid.setup.bRequest == 9', 'frame.number')).not.toEqual([]);
  const bulk = await shown(cwd, 'usb.transfer_type == 3 && usb.capdata', 'usb.capdata');
  expect(bulk.map((hex) => String(Buffer.from(hex, 'hex')))).toContain('getvar:max-download-size');
  expect(await shown(cwd, 'usb.urb_status == -71', 'frame.comment')).toContainEqual(
    expect.stringContaining('transfer error'),
  );
  expect(await shown(cwd, 'usb.urb_len == 3584 && usb.urb_type == 83', 'usb.data_len')).toContain('0');
  expect(fs.readFileSync(`${cwd}/run.pcapng`).includes(SECRET)).toBe(false);
});

it.each([
  ['boot u-boot.imx', 'rom', '15a2:0054'],
  ['uuu -b spl u-boot.imx', 'rom', '15a2:0054'],
  ['uuu FB: ucmd version', 'fastboot', 'UCmd:version'],
  ['fastboot getvar version', 'fastboot', 'getvar:version'],
  ['station recipe.yaml --units 1 --listen 0 --records r.sqlite', 'rom', 'getvar:max-download-size'],
])('is written by "%s"', async (line, start, text) => {
  const cwd = productFolder();
  const [command, ...args] = line.split(' ');
  const run = await (await rigWith({ start })).flashline([command, ...TRACE, ...args], { cwd });
  expect(run.exitCode, run.all).toBe(0);
  expect(await shown(cwd, 'frame.comment', 'frame.comment')).toContainEqual(expect.stringContaining(text));
});

describe('on an emulated board', () => {
  const flash = (cwd, ...args) => flashline(['flash', 'recipe.yaml', '--emulate', ...args], { cwd });

  it("has the console's text, without the password", async () => {
    const cwd = productFolder({ shell: { serial: 'unused', password: 'DRAM' } });
    await flash(cwd, ...TRACE);
    const lines = await shown(cwd, 'data-text-lines', 'frame.comment');
    expect(lines).toContainEqual(expect.stringMatching(/^1-1 console: U-Boot 20/));
    expect(lines).toContainEqual(expect.stringContaining('***:  1 GiB'));
  });

  it('refuses to overwrite another kind of file, or to start without its file', async () => {
    const cwd = productFolder();
    expect(await flash(cwd, '--trace', 'rootfs.img')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('.pcapng'),
    });
    expect(fs.readFileSync(`${cwd}/rootfs.img`, 'utf8')).toBe(SECRET.repeat(100));
    expect((await flash(cwd, '--trace', 'none/run.pcapng')).stderr).toContain('[file-unwritable]');
  });
});
