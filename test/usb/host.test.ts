import fs from 'node:fs';
import v8 from 'node:v8';
import vm from 'node:vm';
import { execa } from 'execa';
import { Interface } from 'usb';
import { expect, it } from 'vitest';
import { sysfsTwin } from '../../src/usb/libusb.js';
import { LibusbConnection } from '../../src/usb/libusb-connection.js';
import { reserveAll, reservePort } from '../../src/usb/port-lock.js';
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
