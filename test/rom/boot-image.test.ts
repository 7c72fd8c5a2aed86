import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { InputError } from '../../src/core/errors.js';
import { sampleForms, sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { readBootImage } from '../../src/image/boot/boot-image.js';
import { readDcd } from '../../src/image/boot/dcd.js';
import { defaultLoadAddress, startsFastbootByItself } from '../../src/image/boot/default-environment.js';
import { describeBootImage } from '../../src/image/boot/describe.js';
import { bootHeaderAt, findBootHeader } from '../../src/image/boot/header.js';
import { withoutDcdPointer } from '../../src/image/boot/ivt.js';
import { relocateMxsSdHeader } from '../../src/image/boot/mxs.js';
import { noise } from '../support/scratch.js';
import { dcdOf, imxImage, littleWords } from './images.js';

const ONE_WRITE = dcdOf('cc000c04 020c4068 ffffffff');
const damaged = expect.objectContaining({ code: 'loader-damaged' });

function diskWith(loader, offset, marks = {}) {
  const disk = Buffer.alloc(offset + loader.length);
  disk.set(loader, offset);
  for (const [at, text] of Object.entries(marks)) disk.write(text, Number(at), 'latin1');
  return disk;
}

describe('an IVT', () => {
  it.each([
    ['with a DCD', { dcd: ONE_WRITE }, 0x877ff400],
    ['with room for a signature that is not there', { dcd: ONE_WRITE, csf: 0x87803000, length: 0x6000 }, 0x877ff400],
    ['of an SPL', { entry: 0x00908000 }, 0x00907400],
  ])('%s sends the whole file to its own address', (_, fields, address) => {
    const { program } = readBootImage(imxImage(fields), 'f');
    expect(program).toMatchObject({ address, entry: address + 0xc00, signed: false, plugin: false });
    expect(program.bytes.length).toBe(0x3c00);
  });

  it('does not send what lies beyond its length', () => {
    expect(readBootImage(Buffer.concat([imxImage(), noise(5000)]), 'f').program.bytes.length).toBe(0x3c00);
  });

  it('loses its DCD pointer and nothing else, in a copy', () => {
    const file = imxImage({ dcd: ONE_WRITE });
    const sent = Buffer.from(withoutDcdPointer(readBootImage(file, 'f').program));
    expect(file.readUInt32LE(0x0c)).toBe(0x877ff42c);
    expect(sent.equals(file.fill(0, 0x0c, 0x10))).toBe(true);
  });

  it('is refused when its file was cut short', () => {
    expect(() => readBootImage(imxImage({ length: 0x80000 }), 'f')).toThrow(damaged);
  });
});

describe('a DCD', () => {
  it('has each kind of write and check', () => {
    const writes = ['04', '14', '0c', '1c', '01'].map((flags) => `cc000c${flags} 00000010 00000003`);
    const checks = ['04', '14', '0c', '1c'].map((flags) => `cf000c${flags} 00000010 00000003`);
    const { steps } = readDcd(dcdOf(...writes, 'c0000400', ...checks, 'cf001002 00000010 00000003 00000009'), 0, 'f');
    expect(steps.map((step) => step.until ?? step.kind)).toEqual([
      ...['write', 'write', 'clear-bits', 'set-bits', 'write'],
      ...['all-clear', 'all-set', 'any-clear', 'any-set', 'all-clear'],
    ]);
    expect(steps[4]).toEqual({ kind: 'write', widthBytes: 1, address: 0x10, value: 3 });
    expect(steps.at(-1)).toMatchObject({ widthBytes: 2, polls: 9 });
  });

  it.each([
    ['a command of no length', 'cc000004'],
    ['half a write', 'cc000804 00000010'],
    ['a width of three bytes', 'cc000c03 00000010 00000003'],
    ['an unknown command', 'aa000400'],
    ['more than a ROM takes', 'c0000400'.repeat(442)],
  ])('is refused with %s', (_, command) => {
    expect(() => readDcd(dcdOf(command), 0, 'f')).toThrow(damaged);
  });
});

describe('the boot header', () => {
  it.each([
    ['imx6q', {}, 0x400, 'ivt'],
    ['imx51', {}, 0x400, 'ivt-v1'],
    ['imx8mm', {}, 0x8400, 'ivt'],
    ['imx93', {}, 0x8000, 'container'],
    ['sun5i-r8', {}, 0x2000, 'egon'],
    ['imx28', { form: 'sb' }, 0, 'mxs'],
  ])('of %s is found in its file and on a disk, and shows in one sector', (soc, options, offset, kind) => {
    const loader = sampleLoader(soc, options);
    expect(findBootHeader(loader)).toEqual({ kind, offset: 0 });
    expect(findBootHeader(diskWith(loader, offset))).toEqual({ kind, offset });
    expect(bootHeaderAt(loader.subarray(0, 512), 0)?.kind).toBe(kind);
  });

  it('of an i.MX28 disk is found through the MBR', () => {
    const disk = diskWith(sampleLoader('imx28', { form: 'sd' }), 0x10000, {
      450: '\x53',
      454: '\x80',
      510: '\x55\xaa',
    });
    expect(findBootHeader(disk)).toEqual({ kind: 'mxs-sd', offset: 0x10000 });
  });

  it.each([
    ['FAT', { 11: '\0\x02', 14: '\x01', 54: 'FAT12', 510: '\x55\xaa' }],
    ['ext4', { 1080: '\x53\xef' }],
    ['squashfs', { 0: 'hsqs' }],
    ['tar', { 257: 'ustar' }],
  ])('is not a file inside %s', (_, marks) => {
    expect(findBootHeader(diskWith(imxImage(), 0x8400, marks))).toBeUndefined();
  });

  it('is nowhere in noise, and is not the IVT of a signed kernel', () => {
    const bytes = noise(256 * 1024);
    for (let offset = 0; offset < bytes.length; offset += 4) {
      if (bootHeaderAt(bytes, offset)) expect.unreachable(`a header at ${offset}`);
    }
    expect(bootHeaderAt(littleWords(0x402000d1, 0x80800000, 0, 0, 0, 0x80900000, 0x80900020, 0), 0)).toBeUndefined();
  });
});

it('moves u-boot.sd to another partition', () => {
  const file = littleWords(0x00112233, 1, 1, 1, 0, 0, 1, 2052, 900);
  expect(relocateMxsSdHeader(file, 4 * 1024 * 1024)).toEqual(littleWords(0x00112233, 1, 1, 1, 0, 0, 1, 8196, 900));
  expect(file.readUInt32LE(28)).toBe(2052);
  expect(() => relocateMxsSdHeader(imxImage(), 0)).toThrow(InputError);
});

describe('the default environment', () => {
  const ubootWith = (...variables) =>
    Buffer.concat([noise(999), Buffer.from(`\0${variables.join('\0')}\0\0`), noise(99)]);

  it.each([
    [true, 'bootcmd=fastboot usb 0'],
    [true, 'bootcmd=mmc dev 1 && run go', 'go=echo hi; fastboot 0'],
    [true, 'preboot=fastboot 0', 'bootcmd=bootm'],
    [true, 'bootcmd=if usb start; then usb stop; fi; while true; do fastboot 0; done'],
    [false, 'bootcmd=run distro_bootcmd', 'distro_bootcmd=bootflow scan', 'bootcmd_mfg=fastboot 0'],
    [false, 'bootcmd=if gpio input 5; then fastboot 0; fi'],
    [false, 'bootcmd=run mmcboot; fastboot 0', 'mmcboot=if load mmc 0; then bootz; fi'],
    [false, 'bootcmd=mmc rescan || run rescue', 'rescue=fastboot 0'],
    [false, 'bootcmd=echo fastboot'],
    [false, 'bootcmd=run bootcmd bootcmd'],
    [false, 'distro_bootcmd=fastboot 0'],
  ])('starts fastboot by itself: %s for %s', (expected, ...variables) => {
    expect(startsFastbootByItself(ubootWith(...variables))).toBe(expected);
  });

  it('gives loadaddr, on either side of bootcmd or without it', () => {
    expect(defaultLoadAddress(ubootWith('loadaddr=0x12000000', 'bootcmd=boot'))).toBe(0x12000000);
    expect(defaultLoadAddress(ubootWith('bootdelay=2', 'loadaddr=80800000'))).toBe(0x80800000);
    expect(defaultLoadAddress(ubootWith('bootcmd=boot', 'loadaddr=${other}'))).toBeUndefined();
  });
});

describe('damaged files', () => {
  const files = ['imx6q', 'imx51', 'imx28', 'imx8mq', 'imx8dxl', 'imx95'].flatMap((soc) =>
    sampleForms(soc).flatMap((form) => Object.values(sampleLoaderFiles(soc, { form, bytes: 4096 }))),
  );
  files.push(sampleLoader('imx6q', { signed: 'usb' }));
  // Most of a file is filler or padding, so changes go right behind the magic numbers.
  const magics = ['d1002040', 'd1002041', 'd00dfeed', '27051956', '53544d50', 'e91972b1', 'd400', '0087'];
  const targets = files.flatMap((file) =>
    [0, ...magics.map((magic) => file.indexOf(magic, 0, 'hex'))].filter((at) => at >= 0).map((at) => ({ file, at })),
  );

  function describeOrRefuse(bytes) {
    try {
      return describeBootImage(bytes)?.format ?? 'unknown';
    } catch (error) {
      expect(error).toBeInstanceOf(InputError);
      return 'refused';
    }
  }

  it('start out recognised', () => {
    expect(new Set(files.map(describeOrRefuse))).toEqual(
      new Set(['imx', 'imx-container', 'mxs', 'fit', 'u-boot-legacy']),
    );
  });

  it('give a description or our own error', () => {
    const word = fc.oneof(fc.constantFrom(0, 1, 0x7fffffff, 0xffffffff), fc.nat(0xffffffff));
    const edits = fc.array(fc.tuple(fc.nat(300), word), { maxLength: 4 });
    const outcomes = new Set();
    fc.assert(
      fc.property(fc.nat(targets.length - 1), edits, fc.option(fc.nat(600), { freq: 2 }), (target, changes, cut) => {
        const { file, at } = targets[target];
        const copy = Buffer.from(file);
        for (const [offset, value] of changes) copy.set(littleWords(value), Math.min(at + offset, copy.length - 4));
        outcomes.add(describeOrRefuse(cut === null ? copy : copy.subarray(0, at + cut)));
      }),
      { numRuns: 600 },
    );
    expect([...outcomes]).toEqual(expect.arrayContaining(['refused', 'unknown', 'imx']));
  });

  it('never make the environment reader throw', () => {
    const words = fc.constantFrom(
      '\0',
      'bootcmd=',
      'a=',
      'run a ',
      'run bootcmd',
      ';',
      '||',
      'if ',
      'fi',
      'fastboot',
      ' ',
    );
    fc.assert(
      fc.property(fc.array(words, { maxLength: 40 }), (parts) => {
        const starts = startsFastbootByItself(Buffer.from(parts.join('')));
        expect(starts && !parts.includes('fastboot')).toBe(false);
      }),
    );
  });
});
