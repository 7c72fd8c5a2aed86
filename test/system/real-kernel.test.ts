// The command on a real Linux USB stack with real udev. One guest serves every test, each leaving it to the next.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { UDEV_RULES_FILE, UDEV_STEPS, udevRules } from '../../src/cli/doctor/udev-rules.js';
import { emulateBoard } from '../../src/emulator/index.js';
import { EXPECTED, FILES, RECIPE } from '../job/product.js';
import { bootRealKernel, FLASHLINE } from '../real-kernel/guest.js';
import { noise, scratch } from '../support/scratch.js';
import { firstDifference } from '../support/workbench.js';
import { serveBoards } from './support/rig.js';
import { buildUBoot, FLASHING_START, startUBoot } from './support/sandbox-uboot.js';

const AS_TESTER = 'setpriv --reuid tester --regid tester --init-groups env HOME=/home/tester';
/** What a container that is given /dev/bus/usb has: a network, a /run and a /dev of its own. */
const CONTAINER = `mkdir /tmp/usb; mount --bind /dev/bus/usb /tmp/usb
mount -t tmpfs run /run; mount -t tmpfs dev /dev
mknod -m 666 /dev/null c 1 3; mkdir -p /dev/bus/usb; mount --move /tmp/usb /dev/bus/usb
exec "$@"`;

const dir = scratch({
  ...FILES,
  'recipe.json': JSON.stringify({ version: 1, name: 'product', ...RECIPE }),
  'board.json': JSON.stringify({ version: 1, name: 'board' }),
  rules: udevRules(),
  container: CONTAINER,
});
let guest: Awaited<ReturnType<typeof bootRealKernel>>;

beforeAll(async () => {
  await buildUBoot();
  guest = await bootRealKernel([dir]);
  await guest.sh(`cp -r '${dir}' /product; chmod -R a+rX /product`);
});
afterAll(() => guest?.stop());

/** Plugs a board into the guest's port 1-1 for the rest of the test. */
async function plugBoard(options = {}) {
  const board = emulateBoard(options);
  const rig = await serveBoards([board]);
  onTestFinished(async () => {
    await guest.unplug(1);
    await rig.stop();
  });
  await guest.plug(1, rig.serverPort, rig.ports[0]);
  return board;
}

async function json(prefix, args) {
  const { exitCode, stdout, all } = await guest.run(`cd /product; ${prefix} ${FLASHLINE} ${args} --json`);
  if (!stdout.startsWith('{')) throw new Error(all);
  return { exitCode, ...JSON.parse(stdout) };
}

async function doctor(prefix) {
  const { exitCode, checks } = await json(prefix, 'doctor');
  return { exitCode, ...Object.fromEntries(checks.map((check) => [check.name, check])) };
}

it("lets a user flash once doctor's steps are taken, past usbhid, usb-storage and a reset", async () => {
  const board = await plugBoard({ faults: [{ kind: 'reset', command: 'download', nth: 2 }] });
  expect(await guest.sh('readlink /sys/bus/usb/devices/1-1:1.0/driver')).toMatch(/usbhid$/);
  const before = await doctor(AS_TESTER);
  expect(before).toMatchObject({
    exitCode: 3,
    boards: { message: '1-1 (i.MX6Q)' },
    access: { status: 'fail', message: expect.stringContaining('permission denied') },
    hotplug: { status: 'ok' },
    udev: { status: 'warn', hint: expect.stringContaining(UDEV_STEPS[0]) },
  });

  await guest.sh(`sudo() { "$@"; }; flashline() { ${FLASHLINE} "$@"; }
    ${UDEV_STEPS.join('\n')}
    usermod -aG plugdev tester; udevadm settle`);
  expect(await guest.sh('udevadm info /sys/bus/usb/devices/1-1')).toMatch(/CURRENT_TAGS=.*:uaccess:/);
  expect(await json(AS_TESTER, 'flash recipe.json')).toMatchObject({
    exitCode: 0,
    units: [{ port: '1-1', verified: true, retries: [{ code: 'usb-disconnected' }] }],
  });
  expect(firstDifference(board, EXPECTED)).toBeUndefined();
});

it("backs up the real U-Boot's card past usb-storage, and marks that disk as not to be mounted", async () => {
  const card = Buffer.concat([noise(2 ** 19, 'card')], 2 ** 20);
  const uboot = await startUBoot({ card, start: FLASHING_START });
  await guest.sh(`cp /product/rules ${UDEV_RULES_FILE}; udevadm control --reload`);
  // Without its usual pause, the kernel is in the middle of its own commands when the disk is taken from it.
  await guest.sh('echo 0 >/sys/module/usb_storage/parameters/delay_use; dmesg -c >/dev/null');
  onTestFinished(() => guest.sh('echo 1 >/sys/module/usb_storage/parameters/delay_use'));
  await guest.plug(1, Number(fs.readFileSync(`${uboot.dir}/usbip.port`, 'utf8')), uboot.port);
  onTestFinished(() => guest.unplug(1));
  expect(await json('', 'backup board.json --output /tmp/saved')).toMatchObject({
    exitCode: 0,
    verified: true,
    fetchedBytes: { ums: card.length, fastboot: 0 },
    files: [{ sha256: createHash('sha256').update(card).digest('hex') }],
  });
  expect(await guest.sh('dmesg')).toContain('USB Mass Storage device detected');
  expect(uboot.changes()).toEqual([]);

  fs.writeFileSync(`${uboot.dir}/console.in`, '\x03ums 0 mmc 0\n');
  const properties = await guest.sh(`for i in $(seq 300); do [ -e /sys/block/sd? ] || sleep 0.1; done
    udevadm settle; udevadm info /sys/block/sd?`);
  expect(properties).toContain('UDISKS_IGNORE=1');
});

it('follows a board through its stages in a container', async () => {
  const board = await plugBoard();
  expect(await json(`unshare --net --mount sh -e container ${AS_TESTER}`, 'flash recipe.json')).toMatchObject({
    exitCode: 0,
    units: [{ port: '1-1', verified: true }],
  });
  expect(firstDifference(board, EXPECTED)).toBeUndefined();
});

it('says that a device is not authorised', async () => {
  await guest.sh('echo 0 >/sys/bus/usb/devices/usb1/authorized_default');
  onTestFinished(() => guest.sh('echo 1 >/sys/bus/usb/devices/usb1/authorized_default'));
  await plugBoard();
  expect(await json('', 'boot u-boot.imx')).toMatchObject({ exitCode: 3, error: { code: 'usb-unauthorised' } });
});

it("knows where udevd's messages do not arrive", async () => {
  const module = FLASHLINE.replace(/^(.*) '(.*)cli\/main.js'$/, `$1 -e 'import("$2usb/sysfs.js")`);
  const ask = `${module}.then(({ hearsUdev }) => console.log(hearsUdev()))'`;
  const answers = await guest.sh(`unshare --net ${ask}
    unshare --mount sh -c 'mount -t tmpfs run /run; exec "$@"' - ${ask}
    ${AS_TESTER} unshare --map-root-user ${ask}
    udevadm control --exit; ${ask}`);
  expect(answers.split('\n')).toEqual(Array(4).fill('false'));
});
