// The command, through the real libusb backend under usbrig.
import fs from 'node:fs';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { emulateBoard } from '../../src/emulator/index.js';
import { reservePort } from '../../src/usb/port-lock.js';
import { EXPECTED, FILES, KiB, MiB, RECIPE } from '../job/product.js';
import { ROOT } from '../support/cli.js';
import { examples, libraryProject } from '../support/doc-examples.js';
import { noise, scratch } from '../support/scratch.js';
import { firstDifference } from '../support/workbench.js';
import { debianPackages } from './support/debian.js';
import { FILES as ROOTFS_FILES, shell } from './support/image-forms.js';
import { serveBoards, startRig } from './support/rig.js';

describe("Debian's U-Boot and a real ext4 image, onto an eMMC full of junk", () => {
  const recipe = `version: 1
name: sabrelite
soc: i.MX6Q
loader: u-boot-dtb.imx
partitions:
  table: mbr
  diskId: 0x1234abcd
  entries:
    - { name: rootfs, start: 4MiB, size: 16MiB, type: linux, bootable: true }
    - { name: data, start: 21MiB, size: 2MiB, type: fat32, logical: true }
    - { name: logs, start: 24MiB, size: 2MiB, logical: true }
write:
  - { name: bootloader, image: u-boot-dtb.imx, offset: 0x400 }
  - { name: environment, fill: 0, offset: 768KiB, size: 8KiB }
  - { name: rootfs, image: "\${BUILDROOT}/images/rootfs.ext4", partition: rootfs }
`;
  let dir: string;
  beforeAll(async () => {
    const debian = await debianPackages(['u-boot-imx'], 'armhf');
    dir = scratch({
      ...ROOTFS_FILES,
      'recipe.yaml': recipe,
      'u-boot-dtb.imx': fs.readFileSync(`${debian}/usr/lib/u-boot/mx6qsabrelite/u-boot-dtb.imx`),
    });
    await shell(dir, 'mkdir -p out/images; mke2fs -q -t ext4 -d files out/images/rootfs.ext4 16M');
  });

  it.each([
    ['mainline', 'verified'],
    ['offset-patch', 'written, not verified'],
  ])('on %s is %s', async (uboot, words) => {
    const junk = noise(32 * MiB, uboot);
    const boards = scratch({ 'board0/user.img': junk });
    const rig = await startRig(['--dir', boards, '--uboot', uboot]);
    const run = await rig.flashline(['flash', 'recipe.yaml', '-a'], { cwd: dir, env: { BUILDROOT: 'out' } });
    expect(await rig.stop()).toBe('');
    expect(run.all).toContain(`PASS  port ${rig.boards[0].port}, ${words}`);
    expect(run.exitCode).toBe(0);

    const disk = fs.readFileSync(`${boards}/board0/user.img`);
    const expected = Buffer.from(junk);
    const loader = fs.readFileSync(`${dir}/u-boot-dtb.imx`);
    expected.fill(0, 0x400, 0x400 + Math.ceil(loader.length / 512) * 512).set(loader, 0x400);
    expected.fill(0, 768 * KiB, 776 * KiB).set(fs.readFileSync(`${dir}/out/images/rootfs.ext4`), 4 * MiB);
    // sfdisk is the judge of the table's three sectors.
    for (const offset of [0, 21 * MiB - 512, 24 * MiB - 512]) disk.copy(expected, offset, offset, offset + 512);
    expect(disk.equals(expected)).toBe(true);
    const { stdout } = await shell(
      boards,
      `e2fsck -fn 'board0/user.img?offset=${4 * MiB}' >&2; sfdisk --json board0/user.img`,
    );
    expect(JSON.parse(stdout).partitiontable).toMatchObject({
      id: '0x1234abcd',
      partitions: [
        { start: 8192, size: 32768, type: '83', bootable: true },
        { type: '5' },
        { start: 43008, size: 4096, type: 'c' },
        { start: 49152, size: 4096, type: '83' },
      ],
    });
  });
});

describe('on libusb', () => {
  const cwd = scratch({ ...FILES, 'recipe.json': JSON.stringify({ version: 1, name: 'product', ...RECIPE }) });
  const inRootfs = { offset: 4 * MiB + 600 * KiB };

  async function rigOf(...boardOptions) {
    const boards = boardOptions.map((options) => emulateBoard(options));
    const rig = await serveBoards(boards);
    onTestFinished(rig.stop);
    async function json(...args) {
      const { exitCode, stdout, stderr } = await rig.flashline([...args, '--json'], { cwd });
      return { exitCode, stderr, ...JSON.parse(stdout) };
    }
    return { ...rig, boards, json, flash: (...args) => json('flash', 'recipe.json', ...args) };
  }

  it('says how to connect a board, waits, and exits 3', async () => {
    const { flash } = await rigOf();
    expect(await flash('--wait', '0.3')).toMatchObject({
      exitCode: 3,
      error: { code: 'no-board' },
      stderr: expect.stringContaining('serial download'),
    });
  });

  it('lists two boards, refuses to guess, and flashes the one that is named', async () => {
    const { json, flash, ports, boards } = await rigOf({}, {});
    expect((await json('devices')).devices).toEqual(
      ports.map((port) => ({ port, usbId: '15a2:0054', stage: 'rom', soc: 'imx6q' })),
    );
    expect(await flash()).toMatchObject({ exitCode: 3, error: { code: 'several-boards' } });
    expect(await flash('--port', ports[1])).toMatchObject({ exitCode: 0, units: [{ port: ports[1], verified: true }] });
    expect([boards[0].emmc.journal, firstDifference(boards[1], EXPECTED)]).toEqual([[], undefined]);
  });

  it('survives a fault on each of seven boards while the eighth is unplugged', async () => {
    const faults = [
      { kind: 'transfer-error', during: 'rom', nth: 9 },
      { kind: 'transfer-error', command: 'download', nth: 4 },
      { kind: 'transfer-error', during: 'fastboot', nth: 150 },
      { kind: 'reset', ...inRootfs },
      { kind: 'power-cut', ...inRootfs },
      { kind: 'announce-twice', during: 'fastboot' },
      { kind: 'linger', times: 'always' },
      { kind: 'unplug', ...inRootfs },
    ];
    const { flash, boards } = await rigOf(...faults.map((fault) => ({ faults: [fault] })));
    const { exitCode, units } = await flash('--boards', '8', '--wait', '10');
    expect(units.map(({ verified, error }) => error?.code ?? verified)).toEqual([...Array(7).fill(true), 'board-lost']);
    expect(boards.slice(0, 7).map((board) => firstDifference(board, EXPECTED))).toEqual(Array(7).fill(undefined));
    expect(boards.map((board) => board.faults.struck.length > 0)).toEqual(Array(8).fill(true));
    expect(exitCode).toBe(3);
  });

  it('gives up boards that hang, with a diagnosis, and leaves a phone alone', async () => {
    const hang = (moment) => ({ faults: [{ kind: 'hang', ...moment }] });
    const { flash, boards } = await rigOf(
      hang(inRootfs),
      hang({ command: 'UCmd:version' }),
      hang({ during: 'fastboot' }),
      { faults: [{ kind: 'phone' }] },
    );
    const { units } = await flash('--boards', '4');
    expect(units.map(({ error }) => error.code)).toEqual(['board-hung', 'board-hung', 'board-hung', 'not-u-boot']);
    expect(units.map(({ retries }) => retries.length)).toEqual([1, 1, 0, 0]);
    expect(boards[3].commands.filter((command) => !command.startsWith('getvar:'))).toEqual([]);
  });

  it('keeps a second process off the board, and stops with 130 with a transfer pending', async () => {
    const { flashline, flash, boards, ports } = await rigOf({ faults: [{ kind: 'hang', ...inRootfs }] });
    const first = flashline(['flash', 'recipe.json'], { cwd });
    await expect.poll(() => boards[0].state, { timeout: 60_000 }).toBe('hung');
    expect(await reservePort(ports[0])).toBeUndefined();
    first.kill('SIGINT');
    expect(await first).toMatchObject({ exitCode: 130, stdout: expect.stringContaining('ABORTED') });
    expect(boards[0].bootImageState()).toBe('none');
    boards[0].faults.clear();
    boards[0].powerCycle();
    expect((await flash()).exitCode).toBe(0);
  });

  it('flashes three boards through their faults where udevd is not heard, and stops with a transfer pending', async () => {
    const faults = [
      { kind: 'transfer-error', during: 'rom', nth: 9 },
      { kind: 'reset', ...inRootfs },
      { kind: 'linger' },
    ];
    const { flashline, boards, ports } = await rigOf(...faults.map((fault) => ({ faults: [fault] })), {
      faults: [{ kind: 'hang', ...inRootfs }],
    });
    const flash = (names) =>
      flashline(['flash', 'recipe.json', ...names.flatMap((port) => ['--port', port])], {
        cwd,
        env: { USBRIG_NO_UDEV: '1' },
      });
    expect((await flash(ports.slice(0, 3))).exitCode).toBe(0);
    expect(boards.slice(0, 3).map((board) => firstDifference(board, EXPECTED))).toEqual(Array(3).fill(undefined));
    const hanging = flash(ports.slice(3));
    await expect.poll(() => boards[3].state, { timeout: 60_000 }).toBe('hung');
    hanging.kill('SIGINT');
    expect((await hanging).exitCode).toBe(130);
  });

  it('lets a program exit with a transfer pending where udevd is not heard', async () => {
    const { run } = await rigOf({});
    const program = `const bus = await (await import('${ROOT}dist/usb/libusb.js')).openLibusb();
      while (bus.list().length === 0) await new Promise((resolve) => setTimeout(resolve, 20));
      const connection = await bus.open(bus.list()[0], 0);
      connection.transferIn(0x81, 65, { timeoutMs: 60_000 });
      await connection.controlIn({ requestType: 0x80, request: 6, value: 0x100, index: 0 }, 18, { timeoutMs: 10_000 });
      process.exit(7);`;
    const { exitCode, all } = await run(process.execPath, ['--input-type=module', '-e', program], {
      env: { USBRIG_NO_UDEV: '1' },
    });
    expect([exitCode, all]).toEqual([7, '']);
  });

  it("runs the manual's example of two ports with two recipes", async () => {
    const { run, ports } = await rigOf({}, {});
    const program = examples('docs/library.md', 'js')[0]
      .replace("'1-1'", `'${ports[0]}'`)
      .replace("'1-2'", `'${ports[1]}'`);
    const { stdout, exitCode } = await run(process.execPath, ['main.mjs'], { cwd: libraryProject(program) });
    for (const port of ports) expect(stdout).toContain(`${port} pass true`);
    expect(exitCode).toBe(0);
  });
});
