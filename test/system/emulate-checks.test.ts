// An emulated run refuses what a real one refuses, and says what its board was given.
import { describe, expect, it } from 'vitest';
import { createEmulator, flash, plan } from '../../src/index.js';
import { productFiles } from '../station/product.js';
import { flashline } from '../support/cli.js';
import { closeWithScratch, scratch } from '../support/scratch.js';

const SHELL = { shell: { serial: '/nonexistent/tty' } };
const FIXTURE = { ...SHELL, boot: { via: 'fixture' } };
const AUDIO = {
  audio: { card: 'codec', playback: { channels: 1 }, capture: { channels: 1 }, loopback: [{ out: 1, in: 1 }] },
};
const SCANNED = { identity: { serial: { scan: true }, mac: { first: '02:00:00:00:10:00', count: 9 } } };
const BY_NAME = { identity: undefined, write: [{ name: 'rootfs', image: 'rootfs.img', partition: 'rotfs' }] };
const A = { name: 'A', port: '1-1' };
const B = { name: 'B', port: '1-2' };
const ONE_UNIT = ['--units', '1', '--instant', '--faulty', '0', '--listen', '0'];

async function emulate(command, product, { slots = undefined, args = [] } = {}) {
  const cwd = scratch({ ...productFiles(product), 'station.yaml': JSON.stringify({ version: 1, slots }) });
  const more = command === 'station' ? [...ONE_UNIT, '--station', 'station.yaml', ...args] : args;
  const run = await flashline([command, 'recipe.yaml', '--emulate', '--json', ...more], { cwd, stdin: 'ignore' });
  return { ...JSON.parse(run.stdout), exitCode: run.exitCode, stderr: run.stderr, cwd };
}

describe.concurrent('--emulate', () => {
  it.each([
    ['flash', 'cannot share', SHELL, { args: ['--boards', '2'] }],
    ['flash', '"boot.via: fixture" needs', FIXTURE, {}],
    ['flash', 'needs a way to reach the board', AUDIO, {}],
    ['station', "is already slot A's", SHELL, { slots: [A, B] }],
    ['station', '"boot.via: fixture" needs', FIXTURE, {}],
    ['station', 'needs "power"', FIXTURE, { slots: [A] }],
    ['station', 'needs a way to reach the board', AUDIO, {}],
    ['station', 'is missing', {}, { slots: [{ ...A, presence: ['./no-such-sensor'] }] }],
  ])('makes %s refuse: %s', async (command, problem, product, options) => {
    const { exitCode, error } = await emulate(command, product, options);
    expect([exitCode, error?.message]).toEqual([2, expect.stringContaining(problem)]);
  });

  it('warns of a shell that the slots of a station share', async () => {
    expect((await emulate('station', SHELL)).warnings).toMatchObject([{ code: 'shell-shared' }]);
  });

  it.each(['flash', 'station'])('makes %s say that it made a partition up', async (command) => {
    const { exitCode, units, stderr } = await emulate(command, BY_NAME);
    const said = command === 'flash' ? units[0].warnings.join() : stderr;
    expect([exitCode, said]).toEqual([0, expect.stringContaining('was given a partition "rotfs"')]);
  });

  it('records a board with no eMMC under the label of --serial', async () => {
    const records = ['--records', 'units.db'];
    const { cwd } = await emulate('flash', SCANNED, { args: ['--serial', 'L1', '--fault', 'no-emmc', ...records] });
    const { stdout } = await flashline(['records', 'show', 'L1', ...records], { cwd });
    expect(stdout).toMatch(/Verdict +(fail|error).*Serial +L1/s);
  });
});

describe("the library's emulator", () => {
  async function flashOne(product, options = {}) {
    const job = await plan(`${scratch(productFiles({ ...BY_NAME, ...product }))}/recipe.yaml`);
    closeWithScratch(job);
    const emulator = createEmulator({ fastForward: true });
    emulator.plug('1-1', { suits: job });
    return flash(job, { emulator, ...options });
  }

  it('needs bootNormally for a fixture, and boots the board after it', async () => {
    const product = { ...FIXTURE, write: [{ name: 'bootloader', image: 'u-boot.imx', offset: 0x400 }] };
    await expect(flashOne(product)).rejects.toMatchObject({ code: 'boot-unavailable' });
    let calls = 0;
    const { verdict } = await flashOne(product, { bootNormally: async () => void calls++ });
    expect([verdict, calls]).toEqual(['pass', 1]);
  });

  it('says what the board was given', async () => {
    expect((await flashOne({ loader: undefined })).warnings).toEqual([
      expect.stringContaining('starts in fastboot'),
      expect.stringContaining('partition "rotfs"'),
    ]);
  });
});
