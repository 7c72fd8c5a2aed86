// The checks, on made-up hosts: a scratch folder for /dev, /sys and /etc, and emulated boards.
import path from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { describeDiagnosis, examine } from '../../src/cli/doctor/examine.js';
import { checkUdev } from '../../src/cli/doctor/udev.js';
import { udevRules } from '../../src/cli/doctor/udev-rules.js';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { mutationsOf } from '../image/samples.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const RULES = 'etc/udev/rules.d/70-flashline.rules';
const USBFS = 'sys/module/usbcore/parameters/usbfs_memory_mb';

function hostWith(files = {}, changes = {}) {
  const rootDir = scratch(files);
  return {
    platform: 'linux',
    nodeVersion: '20.15.0',
    nodeNeeded: '20.15',
    isRoot: false,
    rootDir,
    searchPath: rootDir,
    cacheDir: path.join(rootDir, 'cache/flashline'),
    dataDir: path.join(rootDir, 'data/flashline'),
    openBus: async () => new EmulatedBus(),
    ...changes,
  };
}

async function checksOf(host) {
  const { ready, checks } = await examine(host);
  return { ready, ...Object.fromEntries(checks.map((check) => [check.name, check])) };
}

/** Boards on these ports, which nothing may open, and the device node of each. */
async function boardsOn(...ports) {
  const clock = new VirtualClock();
  const bus = new EmulatedBus({ clock });
  for (const port of ports) bus.plug(port, emulateBoard());
  await expect.poll(() => bus.list().length, { timeout: 30_000 }).toBe(ports.length);
  const digits = (number) => String(number).padStart(3, '0');
  const nodes = bus.list().map(({ port, address }) => [`dev/bus/usb/${digits(port[0])}/${digits(address)}`, '']);
  return { nodes, openBus: async () => ({ list: () => bus.list() }) };
}

it('passes a prepared host, with or without the optional programs', async () => {
  const { nodes, openBus } = await boardsOn('1-2', '3-1');
  const host = hostWith({ ...Object.fromEntries(nodes), [RULES]: udevRules(), [USBFS]: '16\n' }, { openBus });
  const ok = { status: 'ok' };
  expect(await checksOf(host)).toMatchObject({
    ready: true,
    boards: { message: '1-2 (i.MX6Q), 3-1 (i.MX6Q)' },
    ...{ node: ok, access: ok, udev: ok, usbfs: ok, buses: ok, serial: ok, sqlite: ok },
    adb: { status: 'note' },
  });
});

it('warns of a shared bus, too little usbfs memory and one board that cannot be opened', async () => {
  const { nodes, openBus } = await boardsOn('1-2.1', '1-2.2');
  expect(
    await checksOf(hostWith({ ...Object.fromEntries(nodes.slice(1)), [USBFS]: '1\n' }, { openBus })),
  ).toMatchObject({
    ready: true,
    buses: { status: 'warn', message: '1-2.1, 1-2.2 share bus 1' },
    usbfs: { status: 'warn' },
    access: { status: 'warn', message: expect.stringContaining('1-2.1 (/dev/bus/usb/001/') },
  });
});

it('names a board that the host has not authorised', async () => {
  const { nodes, openBus } = await boardsOn('1-2');
  const sysfs = { 'sys/bus/usb/devices/1-2/devnum': '2\n', 'sys/bus/usb/devices/1-2/authorized': '0\n' };
  expect((await checksOf(hostWith({ ...Object.fromEntries(nodes), ...sysfs }, { openBus }))).access).toMatchObject({
    status: 'fail',
    message: 'cannot open 1-2 (/dev/bus/usb/001/002: not authorised)',
  });
});

it.each([
  ['ok', { 'run/udev/control': '', 'proc/net/unix': '0: 2 0 10000 5 1 9 /run/udev/control\n' }],
  ['note', { 'run/udev/control': '', 'proc/net/unix': '', 'dev/bus/usb/001/001': '' }],
  ['warn', {}],
])('says how new devices are found: %s', async (status, files) => {
  expect((await checksOf(hostWith(files))).hotplug.status).toBe(status);
});

it('gives access at the screen on lines that name no group', () => {
  const tagging = udevRules()
    .split('\n')
    .filter((line) => line.includes('uaccess'));
  expect(tagging).toContain('SUBSYSTEM=="usb", ATTR{idVendor}=="15a2", ATTR{idProduct}=="0054", TAG+="uaccess"');
  expect(tagging.join()).not.toContain('GROUP');
});

it('fails only for what stops every flash', async () => {
  const blocked = path.join(scratch({ file: '' }), 'file/folder');
  const cases = [
    ['node', { nodeVersion: '20.9.0' }],
    ['libusb', { openBus: () => Promise.reject(new Error('no libusb')) }],
    ['access', { openBus: (await boardsOn('1-1')).openBus }],
    ['cache', { cacheDir: blocked }],
  ];
  for (const [name, changes] of cases) {
    expect(await checksOf(hostWith({}, changes))).toMatchObject({ ready: false, [name]: { status: 'fail' } });
  }
  expect(await checksOf(hostWith({}, { dataDir: blocked }))).toMatchObject({ ready: true, data: { status: 'warn' } });
});

it("prints the rules that others' files lack, and is content with those", async () => {
  const theirs = {
    'lib/udev/rules.d/70-uuu.rules': [
      'SUBSYSTEM=="usb", ATTRS{idVendor}=="15a2", \\\n ATTRS{idProduct}=="00[4-7]?|0080", TAG+="uaccess"',
      'KERNEL=="hidraw*", ATTRS{idVendor}=="066f", MODE="0666"',
      '# SUBSYSTEM=="usb", ATTR{idVendor}=="1b67", MODE="0666"',
      'SUBSYSTEM=="usb", ATTR{idVendor}=="3016", ENV{ID_MM_DEVICE_IGNORE}="1"',
      'SUBSYSTEM=="usb", ATTR{idVendor}=="1fc9", GROUP="plugdev"',
    ].join('\n'),
    'lib/udev/rules.d/70-hidden.rules': 'ATTR{idVendor}=="0525", MODE="0666"',
    'etc/udev/rules.d/70-hidden.rules': '',
  };
  const attached = [{ name: '1234:5678', vendorId: 0x1234, productId: 0x5678 }];
  const check = await checkUdev(hostWith(theirs), attached);
  expect([...new Set(check.rules.map((rule) => /idVendor\}=="(\w+)/.exec(rule)[1]))].sort()).toEqual([
    '0525',
    '066f',
    '1234',
    '18d1',
    '1b67',
    '1f3a',
    '3016',
  ]);
  expect(describeDiagnosis({ ready: true, checks: [check] })).toContain(
    'SUBSYSTEM=="usb", ATTR{idVendor}=="0525", ATTR{idProduct}=="b4a4|a4a5", MODE="0660", GROUP="plugdev"',
  );
  expect((await checkUdev(hostWith({ ...theirs, [RULES]: check.rules.join('\n') }), attached)).status).toBe('ok');
});

it('reads damaged rules without an error', async () => {
  const property = fc.asyncProperty(mutationsOf(Buffer.from(udevRules().slice(0, 600))), async (text) => {
    expect((await checkUdev(hostWith({ [RULES]: text }), [])).status).toBe('warn');
  });
  await fc.assert(property, { numRuns: 25 });
});

it.each([
  ['win32', 'WinUSB'],
  ['darwin', 'sudo'],
])('gives the driver step on %s, and no Linux advice', async (platform, word) => {
  const checks = await checksOf(hostWith({}, { platform }));
  expect(checks).toMatchObject({ ready: true, driver: { hint: expect.stringContaining(word) } });
  expect(checks).not.toHaveProperty('udev');
});

it('exits with 3 and one JSON document if flashing cannot work, and prints the rules alone', async () => {
  const env = { XDG_CACHE_HOME: path.join(scratch({ file: '' }), 'file') };
  const [failed, rules] = await Promise.all([
    flashline(['doctor', '--json'], { env }),
    flashline(['doctor', '--udev'], { env }),
  ]);
  expect([failed.exitCode, JSON.parse(failed.stdout).ready]).toEqual([3, false]);
  expect([rules.exitCode, rules.stdout]).toEqual([0, udevRules()]);
  expect(rules.stdout).toContain('ATTR{idVendor}=="15a2", ATTR{idProduct}=="0054"');
});
