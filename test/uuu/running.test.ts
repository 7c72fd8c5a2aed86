// Scripts and built-ins on emulated boards.
import fs from 'node:fs';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Finder } from '../../src/board/finder.js';
import { builtInText } from '../../src/compat/uuu/built-ins.js';
import { builtInNamed } from '../../src/compat/uuu/program.js';
import { searchOf, serveBoards } from '../../src/compat/uuu/serve.js';
import { sleep } from '../../src/core/clock.js';
import { emulateBoard, parseFault } from '../../src/emulator/index.js';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { noise } from '../support/scratch.js';
import { firstDifference, PORT, workbench } from '../support/workbench.js';
import { disk, MiB, script, uuu } from './support.js';

const DATA = noise(20 * 1024);
const inFastboot = (uboot = 'nxp', more = {}) => workbench({ uboot, start: 'fastboot', ...more });
const fb = (bench, lines, flags = [], files = {}) =>
  uuu(bench, [...flags, 's'], {
    'a.bin': DATA,
    ...files,
    s: script(...[...lines, 'done'].map((line) => `FB: ${line}`)),
  });
const BUFFER = 'ucmd setenv fastboot_buffer $loadaddr';

describe('the built-ins', () => {
  it.each([
    ['imx6q', 'nxp', 0x400, false],
    ['imx8mp', 'mainline', 0, true],
    ['imx8mm', 'mainline', 0x8400, true],
  ])('emmc_all leaves an %s with %s U-Boot bootable', async (soc, uboot, offset, verified) => {
    const bench = workbench({ soc, uboot });
    const files = { loader: sampleLoader(soc), disk: disk() };
    expect(await uuu(bench, ['-b', 'emmc_all', 'loader', 'disk'], files)).toMatchObject({ verdict: 'pass', verified });
    const expected = [
      { offset: 0, bytes: files.disk },
      { area: 'boot0', offset, bytes: files.loader },
    ];
    expect(firstDifference(bench.board, expected)).toBeUndefined();
    expect([bench.board.wouldBoot(), bench.board.violations]).toEqual([true, []]);
  });

  it.each(['nxp', 'mainline'])('sd_all takes the loader out of a tagged disk, on %s U-Boot', async (uboot) => {
    const bench = workbench({ soc: 'imx8mp', uboot, storage: { type: 'sd' } });
    const [loader, wic] = [sampleLoader('imx8mp'), disk()];
    Buffer.concat([loader, Buffer.from(`UUUBURNXXOEUZX7+A-XY5601QQWWZ${loader.length}END`)]).copy(wic, 0x8000);
    expect((await uuu(bench, ['-b', 'sd_all', 'a.wic'], { 'a.wic': wic })).error).toBeUndefined();
    expect(firstDifference(bench.board, [{ offset: MiB, bytes: wic.subarray(MiB) }])).toBeUndefined();
    expect(bench.board.wouldBoot()).toBe(true);
  });

  it.each([
    ['sd', { uboot: 'mainline' }],
    ['emmc', { uboot: 'mainline', storage: { type: 'sd' } }],
    ['emmc', { uboot: 'mainline-minimal' }],
    ['sd', { uboot: 'offset-patch' }],
  ])('%s writes nothing on %j', async (name, options) => {
    const bench = workbench(options);
    const { error } = await uuu(bench, ['-b', name, 'loader'], { loader: sampleLoader('imx6q') });
    expect([error.code, bench.board.emmc.journal]).toEqual(['uboot-unsuitable', []]);
  });

  it.each(['emmc', 'mine.lst'])('-b %s survives a transfer error in the ROM, as flash does', async (name) => {
    const faults = [{ kind: 'transfer-error', during: 'rom', nth: 9 }];
    const bench = workbench({ soc: 'imx8mm', uboot: 'nxp', faults });
    const files = { loader: sampleLoader('imx8mm'), 'mine.lst': builtInText(builtInNamed('emmc')) };
    const { verdict } = await uuu(bench, ['-b', name, 'loader'], files);
    expect([verdict, bench.board.faults.struck.length, bench.board.wouldBoot()]).toEqual(['pass', 1, true]);
  });

  it('are shown as scripts that do the same', async () => {
    const bench = workbench({ soc: 'imx8mm', uboot: 'nxp' });
    const files = { loader: sampleLoader('imx8mm'), 'mine.lst': builtInText(builtInNamed('emmc')) };
    const { stages } = await uuu(bench, ['-b', 'mine.lst', 'loader'], files);
    expect([stages.map(({ name }) => name), bench.board.wouldBoot()]).toEqual([['SDP', 'SDPV', 'FB'], true]);
  });

  it('start a bare boot loader, and refuse one for another chip', async () => {
    const bench = workbench();
    const wrong = await uuu(bench, ['loader'], { loader: sampleLoader('imx8mp') });
    expect([wrong.error.code, wrong.exitStatus]).toEqual(['loader-wrong-chip', 2]);
    expect((await uuu(bench, ['loader'], { loader: sampleLoader('imx6q', { form: 'with-spl' }) })).verdict).toBe(
      'pass',
    );
    await sleep(bench.clock, 5000);
    expect(bench.board.state).toBe('fastboot');
  });
});

describe('the lines for a ROM and an SPL', () => {
  const IN_PARTS = ['SDP: boot -f u-boot.imx -nojump', 'SDP: status', 'SDP: jump -f u-boot.imx -ivt 0'];
  const SECOND_IVT = ['SDP: write -f u-boot.imx -ivt 1', 'SDP: jump -f u-boot.imx -ivt 1'];
  const SPL = ['SDP: boot -f SPL', 'SDPV: write -f u-boot.img -addr 0x177fffc0', 'SDPV: jump -addr 0x177fffc0'];
  const SDPU = ['SDP: boot -f flash.bin', 'SDPU: write -f flash.bin -offset 0x57c00', 'SDPU: jump'];

  it.each([
    ['imx6q', {}, IN_PARTS],
    ['imx6ull', {}, IN_PARTS],
    ['imx7d', { form: 'plugin' }, ['SDP: boot -f u-boot.imx', ...SECOND_IVT]],
    ['imx6q', { form: 'spl-legacy' }, SPL],
    ['imx8mq', { gadget: 'sdpu' }, SDPU],
    ['imx8qxp', {}, ['SDPS: boot -f flash.bin', 'SDPV: write -f flash.bin -skipspl', 'SDPV: jump']],
    ['imx28', {}, ['SDPS: boot -f u-boot.sb']],
  ])('start U-Boot on an %s with %j', async (soc, sample, lines) => {
    const bench = workbench({ soc });
    const files = { ...sampleLoaderFiles(soc, sample), s: script('FB: getvar version', 'FB: done', ...lines) };
    const { error, said } = await uuu(bench, ['s'], files);
    expect([error, said.at(-1), bench.board.violations]).toEqual([undefined, 'version: 0.4', []]);
  });

  it('say so when a device has no list', async () => {
    const files = { loader: sampleLoader('imx8mm'), s: script('SDP: boot -f loader', 'FB: done') };
    const { error } = await uuu(workbench({ soc: 'imx8mm' }), ['s'], files);
    expect(error).toMatchObject({ code: 'script-unfinished', message: expect.stringContaining('SDPV') });
  });

  it('follow a CFG line, and know the chip', async () => {
    const lines = [
      'CFG: SDP: -chip MINE -vid 0x15a2 -pid 0x54',
      'SDP: if @CHIP@ == mine then error found',
      'SDP: done',
    ];
    expect((await uuu(workbench(), ['s'], { s: script(...lines) })).error.message).toBe('s:3: found');
  });
});

describe('the lines for fastboot', () => {
  it('write in pieces, and fail the unit if a CRC differs', async () => {
    const bench = inFastboot();
    const lines = [BUFFER, 'ucmd mmc dev 0', 'write -f a.bin -each 8192 -seek 0x100000 -skip 512'];
    expect((await fb(bench, [...lines, 'crc -f a.bin -each 8192 -seek 0x100000 -skip 512'])).exitStatus).toBe(0);
    expect(firstDifference(bench.board, [{ offset: MiB, bytes: DATA.subarray(512) }])).toBeUndefined();
    expect(await fb(bench, ['crc -f a.bin'])).toMatchObject({ exitStatus: 1, error: { code: 'verify-mismatch' } });
  });

  it('send a compressed file as it is, unless it ends in /*', async () => {
    const packed = gzipSync(DATA);
    const lines = ['download -f a.gz', 'upload -f 1', 'download -f a.gz/*', 'upload -f 2'];
    const { cwd } = await fb(inFastboot(), lines, [], { 'a.gz': packed });
    expect(['1', '2'].map((name) => fs.readFileSync(path.join(cwd, name)))).toEqual([packed, DATA]);
  });

  it('stop at the first refusal, and name its line', async () => {
    const bench = inFastboot();
    const { error, exitStatus } = await fb(bench, ['ucmd false', 'ucmd echo later']);
    expect([exitStatus, error.message]).toEqual([3, 's:2: U-Boot refused "UCmd:false"']);
    expect(bench.board.commands).not.toContain('UCmd:echo later');
  });

  it.each([
    ['mainline', '0x0'],
    ['nxp', '0x400'],
    ['offset-patch', 'rootfs'],
  ])('do not let %s U-Boot misread "%s"', async (uboot, target) => {
    const bench = inFastboot(uboot);
    const { error } = await fb(bench, [`flash ${target} a.bin`]);
    expect([error.code, bench.board.emmc.journal]).toEqual(['uboot-unsuitable', []]);
  });

  it('advance the offset for the offset patch', async () => {
    const bench = inFastboot('offset-patch');
    await fb(bench, ['flash -S 24576 0x400 a.bin']);
    expect(firstDifference(bench.board, [{ offset: 0x400, bytes: DATA }])).toBeUndefined();
    expect(bench.board.commands).toContain('flash:0x2400');
  });

  it('run what a host command prints, but not a permanent command', async () => {
    const bench = inFastboot();
    const lines = ['< echo ucmd setenv fastboot.x 7', 'getvar x', 'if @X@ == 7 then < echo ucmd $BURN -y 4 2 1'];
    const { error, exitStatus } = await fb(bench, lines, ['--allow-shell', '-e', 'BURN=fuse prog']);
    expect([error.code, exitStatus]).toEqual(['consent-needed', 3]);
    expect(bench.board.commands.join()).not.toContain('fuse');
  });

  it('never reach a phone', async () => {
    const bench = inFastboot('mainline', { faults: [parseFault('phone')] });
    expect((await fb(bench, ['erase userdata'])).error.code).toBe('not-u-boot');
    expect(bench.board.commands.filter((command) => !command.startsWith('getvar:'))).toEqual([]);
  });
});

describe('finding boards', () => {
  async function twoBoards(search, otherPort = '1-4') {
    const { bus, clock } = workbench();
    bus.plug(otherPort, emulateBoard({ start: 'fastboot', features: { environment: { 'serial#': 'ABC123' } } }));
    await sleep(clock, 1000);
    const defaults = searchOf({
      rules: [],
      lists: new Map((search.protocols ?? ['SDP', 'FB']).map((each) => [each, []])),
    });
    return { bus, clock, finder: new Finder(bus, { ...defaults, ...search }) };
  }
  const portsOf = async (search, otherPort) =>
    (await (await twoBoards(search, otherPort)).finder.tryClaim(0)).map(({ device }) => device.port);

  it('never guesses between two', async () => {
    const refusal = { code: 'several-boards' };
    await expect(portsOf({})).rejects.toMatchObject(refusal);
    await expect(portsOf({ protocols: ['FB'] })).rejects.toMatchObject(refusal);
    await expect(portsOf({ ports: ['1:23'] }, '1-23')).rejects.toMatchObject(refusal);
  });

  it('takes those that are named', async () => {
    expect(await portsOf({ ports: ['1:23'] })).toEqual([PORT]);
    expect(await portsOf({ ports: [PORT, '1:4'] })).toEqual([PORT, '1-4']);
    expect(await portsOf({ serials: ['abc'], serialPrefixes: true })).toEqual(['1-4']);
    expect(await portsOf({ serials: ['abc'], serialPrefixes: false })).toEqual([]);
  });

  it('leaves a reserved port alone', async () => {
    const { bus, finder } = await twoBoards({ ports: ['1:4'] });
    await bus.reserve('1-4');
    await expect(finder.tryClaim(0)).rejects.toMatchObject({ code: 'port-busy' });
  });

  it('serves each board once with -d, and none while two are waiting', async () => {
    const { bus, clock, finder } = await twoBoards({});
    const served = [];
    const run = async ({ device, release }) => {
      served.push(device.port);
      release();
      if (served.length === 1) bus.plug('1-5', emulateBoard());
    };
    await serveBoards(finder, run, { clock, idleMs: 3000, warn: () => bus.unplug('1-4') });
    expect(served).toEqual([PORT, '1-5']);
  });
});
