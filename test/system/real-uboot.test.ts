// A real U-Boot in QEMU: it judges the emulator, is flashed by flashline, boots the result, and has its autoboot stopped.
import fs from 'node:fs';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { KiB, MiB } from '../../src/core/bytes.js';
import { systemClock as clock } from '../../src/core/clock.js';
import { emulateBoard, serveUdp } from '../../src/emulator/index.js';
import { startFastbootFromConsole } from '../../src/shell/autoboot.js';
import { MAIN, ROOT } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { differences } from './support/cards.js';
import { CARD_BYTES, exchangeOverUdp } from './support/fastboot-exchanges.js';
import { startSabrelite } from './support/sabrelite.js';
import { ENVIRONMENT_OFFSET, environmentImage, makeProduct } from './support/sabrelite-product.js';
import { armLinux, BOARD_ADDRESS, builtUBoot, FRAGMENT, MMC_DEVICE } from './support/uboot-build.js';

let built;
let linux;
beforeAll(async () => {
  [built, linux] = await Promise.all([builtUBoot(), armLinux()]);
});

describe('the emulator', () => {
  it('gives the same replies as the real U-Boot, and leaves the same card', async () => {
    const junk = noise(CARD_BYTES, 'used');
    const [real, emulated] = [scratch({ 'user.img': junk }), scratch({ 'user.img': junk })];
    const qemu = await startSabrelite({ loader: `${built}/flashing.imx`, card: `${real}/user.img` });
    const script = `${ROOT}test/system/support/fastboot-exchanges.ts`;
    const run = await qemu.inNetwork(
      process.execPath,
      ['--import', 'tsx', script, 'udp', BOARD_ADDRESS, String(MMC_DEVICE)],
      { cwd: ROOT },
    );
    expect(run.exitCode, run.stderr).toBe(0);
    await qemu.powerOff();

    const board = emulateBoard({
      clock,
      start: 'fastboot',
      features: { version: '2023.01', sparseHidesErrors: true, hash: true },
      storage: { mmc: MMC_DEVICE, type: 'sd', dir: emulated, erased: 0xff, eraseGroupBytes: 512 },
    });
    const server = await serveUdp(board, 0);
    onTestFinished(() => server.close().then(() => board.close()));
    expect
      .soft(await exchangeOverUdp({ host: '127.0.0.1', port: server.port }, MMC_DEVICE))
      .toEqual(JSON.parse(run.stdout));
    expect(differences(fs.readFileSync(`${emulated}/user.img`), fs.readFileSync(`${real}/user.img`))).toEqual([]);
  });
});

describe('flashline flash --udp', () => {
  const JUNK = noise(32 * MiB, 'used card');
  const DATA_OFFSET = 2 * MiB + 512;

  /** Each run has records of its own, and so draws the first serial number. */
  async function flash(dir, { withConsole = false, ...options } = {}) {
    const qemu = await startSabrelite({ loader: `${built}/flashing.imx`, card: `${dir}/card.img`, ...options });
    const args = [
      'flash',
      `${dir}/recipe.yaml`,
      '--udp',
      BOARD_ADDRESS,
      '--records',
      `${scratch()}/records.db`,
      '--json',
    ];
    if (withConsole) {
      await qemu.printed('U-Boot');
      await qemu.link.close();
      args.push('--console', qemu.tty);
    }
    const run = await qemu.inNetwork(process.execPath, [MAIN, ...args]);
    await qemu.powerOff();
    const [unit] = JSON.parse(run.stdout).units ?? expect.fail(run.stdout);
    return { exitCode: run.exitCode, unit, write: unit.stages.find(({ name }) => name === 'write') };
  }

  it('writes a product exactly, sends little the second time, and the card then boots Linux', async () => {
    const { dir, expected } = await makeProduct({ built, linux, junk: JUNK });
    const first = await flash(dir);
    expect(first.unit.error).toBeUndefined();
    expect(first).toMatchObject({ exitCode: 0, unit: { verdict: 'pass', verified: true, retries: [] } });
    expect(first.write.methods).toEqual(expect.arrayContaining(['sparse', 'mmc write', 'unzip']));
    expect(differences(fs.readFileSync(`${dir}/card.img`), expected)).toEqual([]);

    const second = await flash(dir);
    expect(second).toMatchObject({ exitCode: 0, unit: { verified: true } });
    expect(second.write.sentBytes).toBeLessThan(first.write.sentBytes / 10);
    const card = fs.readFileSync(`${dir}/card.img`);
    expect(differences(card, expected)).toEqual([]);

    // In place of the boot ROM, which would read the stored loader from there.
    fs.writeFileSync(`${dir}/stored.imx`, card.subarray(0x400, ENVIRONMENT_OFFSET));
    const { link } = await startSabrelite({ loader: `${dir}/stored.imx`, card: `${dir}/card.img` });
    const shell = await link.connect();
    const [machine, cmdline] = await shell.runAll([
      ['uname', '-sm'],
      ['cat', '/proc/cmdline'],
    ]);
    expect(machine.stdout).toBe('Linux armv7l\n');
    expect(cmdline.stdout).toContain('unit=UQ7-00001');
    await shell.upload('/tmp/file', noise(20_000));
    expect(noise(20_000).equals(await shell.download('/tmp/file'))).toBe(true);
    expect(link.log()).toMatch(/U-Boot 2023[\s\S]*Starting kernel[\s\S]*login: root/);
  });

  /** A folder whose recipe writes `data` at DATA_OFFSET, which is on no block boundary but a sector's. */
  function oneWrite(data, storage, steps) {
    const write = [{ name: 'data', image: 'data.bin', offset: DATA_OFFSET }];
    const recipe = {
      version: 1,
      name: 'one-write',
      soc: 'imx6q',
      storage: { mmc: MMC_DEVICE, ...storage },
      write,
      steps,
    };
    return scratch({ 'card.img': JUNK, 'data.bin': data, 'recipe.yaml': JSON.stringify(recipe) });
  }

  it('writes through sparse images alone when told to, and reads the output of steps from the console', async () => {
    const data = Buffer.concat([noise(100 * KiB), Buffer.alloc(300 * KiB), noise(512)]);
    const steps = [
      { name: 'card', when: 'before-write', uboot: 'mmc info', measure: { after: 'Capacity:', min: 32, max: 32 } },
      { name: 'sum', uboot: 'echo one two', expect: 'one two' },
    ];
    const dir = oneWrite(data, { access: 'sparse', compress: false }, steps);
    const flashed = await flash(dir, { withConsole: true });
    expect(flashed.unit.error).toBeUndefined();
    expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: true }, write: { methods: ['sparse'] } });
    expect(flashed.unit.steps[1].output).toBe('one two');
    const expected = Buffer.from(JUNK).fill(data, DATA_OFFSET, DATA_OFFSET + data.length);
    expect(differences(fs.readFileSync(`${dir}/card.img`), expected)).toEqual([]);
  });

  it('fails a card that silently drops a write, and names the place', async () => {
    const dir = oneWrite(noise(64 * KiB));
    const offset = DATA_OFFSET + 0x5200;
    expect(await flash(dir, { deadSector: offset / 512 })).toMatchObject({
      exitCode: 1,
      unit: { verdict: 'fail', verified: false, error: { code: 'verify-mismatch', details: { offset } } },
    });
  });
});

describe('docs/flashing-u-boot.config', () => {
  it('applies in full to a stock configuration', () => {
    const config = fs.readFileSync(`${built}/fragment.config`, 'utf8');
    expect(config.split('\n')).toEqual(expect.arrayContaining(FRAGMENT.match(/^CONFIG_.*/gm)));
    for (const [, name] of FRAGMENT.matchAll(/^# (CONFIG_\w+) is not set/gm))
      expect(config).not.toContain(`\n${name}=`);
  });
});

describe('starting fastboot from the console', () => {
  const patience = { timeoutMs: 120_000 };
  const UDP = `setenv ipaddr ${BOARD_ADDRESS}; fastboot udp`;

  /** A used board, whose stored environment replaces the loader's own. */
  async function startWithEnvironment(loader, text) {
    const card = Buffer.alloc(16 * MiB);
    (await environmentImage(`baudrate=115200\n${text}`)).copy(card, ENVIRONMENT_OFFSET);
    const dir = scratch({ 'card.img': card });
    return startSabrelite({ loader: `${built}/${loader}`, card: `${dir}/card.img` });
  }

  async function expectFastboot(qemu) {
    const args = ['-s', `udp:${BOARD_ADDRESS}`, 'getvar', 'version'];
    expect((await qemu.inNetwork('fastboot', args, { timeout: 60_000 })).stderr).toContain('version: 0.4');
  }

  it.each([0, 3])('stops autoboot with bootdelay=%i', async (delay) => {
    const qemu = await startWithEnvironment('product.imx', `bootdelay=${delay}\nbootcmd=echo booted on\n`);
    expect(await startFastbootFromConsole(qemu.link.console, clock, patience)).toBe('fastboot usb 0');
    // QEMU has no USB device side, so the controller's start is all that can be seen.
    await qemu.printed('=> fastboot usb 0\nUSB EHCI');
    expect(qemu.link.log()).not.toContain('\nbooted on');
  });

  it('finds a prompt that was printed long before', async () => {
    const qemu = await startWithEnvironment('product.imx', `bootdelay=-1\nbootcmd=${UDP}\n`);
    await qemu.printed('=> ');
    expect(await startFastbootFromConsole(qemu.link.console, clock, patience)).toBe('run bootcmd');
    await expectFastboot(qemu);
  });

  it("keeps the loader's own way of starting fastboot", async () => {
    const qemu = await startWithEnvironment('product.imx', `bootdelay=3\nbootcmd=${UDP}\n`);
    expect(await startFastbootFromConsole(qemu.link.console, clock, patience)).toBe('run bootcmd');
    await expectFastboot(qemu);
  });

  it('does no harm to the flashing U-Boot, which ignores the stored environment', async () => {
    const qemu = await startWithEnvironment('flashing.imx', 'bootdelay=3\nbootcmd=echo booted on\n');
    const stop = new AbortController();
    const starting = startFastbootFromConsole(qemu.link.console, clock, { ...patience, signal: stop.signal });
    await expectFastboot(qemu);
    stop.abort();
    await expect(starting).rejects.toBe(stop.signal.reason);
    await expectFastboot(qemu);
  });
});
