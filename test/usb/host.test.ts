import fs from 'node:fs';
import v8 from 'node:v8';
import vm from 'node:vm';
import { execa } from 'execa';
import { Interface } from 'usb';
import { expect, it } from 'vitest';
import { parseDescriptors } from '../../src/usb/descriptors.js';
import { LibusbConnection } from '../../src/usb/libusb-connection.js';
import { devicesOf } from '../../src/usb/libusb-devices.js';
import { reserveAll, reservePort } from '../../src/usb/port-lock.js';
import { obstacleTo, sysfsDevices, sysfsTwin } from '../../src/usb/sysfs.js';
import { ROOT } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

it.each([
  ['1-4', '1-0:1.0/usb1-port4', '../../../usb2/2-0:1.0/usb2-port1', '2-1'],
  ['1-2.3', '1-2:1.0/1-2-port3', '../../../../usb2/2-1/2-1:1.0/2-1-port3', '2-1.3'],
  ['1-2.3.4', '1-2.3:1.0/1-2.3-port4', '../x/4-1.3-port4', '4-1.3.4'],
])('finds the twin of %s in sysfs', (port, folder, peer, twin) => {
  const dir = scratch({ [`${folder}/state`]: '' });
  expect(sysfsTwin(port, dir)).toBeUndefined();
  fs.symlinkSync(peer, `${dir}/${folder}/peer`);
  expect(sysfsTwin(port, dir)).toBe(twin);
});

/** A device, then a configuration with a HID interface in two settings, then a second configuration. */
const DESCRIPTORS = Buffer.from(
  [
    '12 01 0002 00 00 00 40 a215 5400 0100 01 02 00 02',
    '09 02 3200 01 01 04 c0 05',
    '09 04 00 00 01 03 00 00 05  09 21 1001 00 01 22 4c00  07 05 81 03 4008 01',
    '09 04 00 01 01 ff 00 00 00  07 05 02 02 0002 00',
    '09 02 1200 01 02 00 c0 05  09 04 00 00 00 08 06 50 00',
  ]
    .join('')
    .replaceAll(' ', ''),
  'hex',
);

function sysfsWith(descriptors, files = {}) {
  const folder = 'sys/bus/usb/devices/1-2.3';
  return scratch({ [`${folder}/devnum`]: '7\n', [`${folder}/descriptors`]: descriptors, ...files });
}

it('lists the devices in sysfs, but no hub, interface or device that is half there', () => {
  const others = {
    'sys/bus/usb/devices/1-2/devnum': '2\n',
    'sys/bus/usb/devices/1-2/descriptors': Buffer.from(DESCRIPTORS).fill(9, 4, 5),
    'sys/bus/usb/devices/1-2.3:1.0/authorized': '1\n',
    'sys/bus/usb/devices/1-4/devnum': '8\n',
  };
  const endpoints = [{ address: 0x81, type: 'interrupt', maxPacketBytes: 64 }];
  expect(sysfsDevices(sysfsWith(DESCRIPTORS, others))).toEqual([
    {
      ...{ port: '1-2.3', address: 7, vendorId: 0x15a2, productId: 0x54, bcdDevice: 1 },
      stringIndexes: { manufacturer: 1, product: 2, serial: 0 },
      interfaces: [{ number: 0, classCode: 3, subclass: 0, protocol: 0, endpoints }],
    },
  ]);
});

it('reads descriptors that are cut short or have a wrong length', () => {
  for (let at = 18; at < DESCRIPTORS.length; at++) {
    for (const bytes of [DESCRIPTORS.subarray(0, at), Buffer.from(DESCRIPTORS).fill(at % 3, at, at + 1)])
      expect(parseDescriptors('1-1', 2, bytes).productId).toBe(0x54);
  }
});

it.each([
  [undefined, 7, { 'dev/bus/usb/001/007': '' }],
  ['usb-no-node', 7, {}],
  ['usb-unauthorised', 7, { 'sys/bus/usb/devices/1-2.3:1.0/authorized': '0\n' }],
  [undefined, 6, { 'sys/bus/usb/devices/1-2.3/authorized': '0\n' }],
])('finds the obstacle %s to the device at address %i', (code, address, files) => {
  const rootDir = sysfsWith(DESCRIPTORS, files);
  expect(obstacleTo({ ...sysfsDevices(rootDir)[0], address }, rootDir)).toBe(code);
});

it('lists a device only once Windows has read its descriptors', () => {
  const read = [{ interfaces: [[{ bInterfaceNumber: 0, bInterfaceClass: 3, endpoints: [] }]] }];
  const native = { busNumber: 1, portNumbers: [2], deviceAddress: 5, deviceDescriptor: {}, allConfigDescriptors: [] };
  const unaddressed = { ...native, deviceAddress: 0, allConfigDescriptors: read };
  const source = devicesOf({ getDeviceList: () => [native, unaddressed] });
  expect(source.list()).toEqual([]);
  native.allConfigDescriptors = read;
  expect(source.list()).toMatchObject([{ address: 5, interfaces: [{ classCode: 3 }] }]);
});

it('closes a device that leaves between two looks at its descriptors', async () => {
  const calls = [];
  let looksLeft = Number.POSITIVE_INFINITY;
  const native = {
    get configDescriptor() {
      return looksLeft-- > 0 ? { interfaces: [[{ bInterfaceNumber: 0, endpoints: [] }]] } : undefined;
    },
    open() {},
    close: () => calls.push('close'),
    interface: (number) => new Interface(native, number),
    __claimInterface() {},
    __releaseInterface(_number, done) {
      looksLeft = 1;
      done();
      calls.push('released');
    },
  };
  await LibusbConnection.claim(undefined, native, { port: '1-1' }, 0).close();
  expect(calls).toEqual(['released', 'close']);
});

it('lets a finished transfer be freed, although the native side holds its callback', async () => {
  const heldNatively = [];
  let made;
  class Transfer {
    constructor(_device, _endpoint, _type, _timeoutMs, callback) {
      heldNatively.push(callback);
      made = new WeakRef(this);
    }
    submit(buffer) {
      heldNatively[0](undefined, buffer, buffer.length);
    }
  }
  const native = { open() {}, interface: () => ({ claim() {} }) };
  const connection = LibusbConnection.claim(Transfer, native, { port: '1-1', interfaces: [] }, 0);
  await connection.transferOut(1, Buffer.alloc(8), { timeoutMs: 1000 });
  await new Promise(setImmediate);
  v8.setFlagsFromString('--expose-gc');
  vm.runInNewContext('gc')();
  expect([made.deref(), heldNatively.length]).toEqual([undefined, 1]);
});

it('keeps a port from other processes until its holder is killed', async () => {
  const port = `999-${process.pid}`;
  const program = `import { reservePort } from '${ROOT}dist/usb/port-lock.js'; await reservePort('${port}'); console.log(); setTimeout(() => {}, 60000)`;
  const holder = execa(process.execPath, ['--input-type=module', '-e', program], { reject: false });
  await new Promise((resolve) => holder.stdout.once('data', resolve));
  expect(await reserveAll([port, `998-${process.pid}`], reservePort)).toBeUndefined();
  holder.kill('SIGKILL');
  await holder;
  const release = await reserveAll([port, `998-${process.pid}`], reservePort);
  expect(release).toBeTypeOf('function');
  release();
});
