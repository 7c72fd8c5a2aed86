// The serial link, through the serialport library, against BusyBox's real getty, login and shell.
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { systemClock as clock } from '../../src/core/clock.js';
import { openLink } from '../../src/shell/link.js';
import { noise } from '../support/scratch.js';
import { busyboxBoard, every } from './support/busybox-board.js';
import { itBehavesAsAShell } from './support/shell-contract.js';

const PASSWORD = "00123 'p$w";

function linkTo(board, spec = {}) {
  return openLink(
    { kind: 'serial', path: board.path, baud: 115_200, user: 'root', timeoutMs: 60_000, ...spec },
    { clock },
  );
}

async function boardForTest(options, spec) {
  const board = await busyboxBoard(options);
  const link = await linkTo(board, spec);
  onTestFinished(async () => {
    await link.close();
    await board.stop();
  });
  return { board, link };
}

const kernel = (message) => (byte) => Buffer.concat([Buffer.from(`${message}\r\n`), Buffer.of(byte)]);

describe.each([
  ['a full BusyBox', {}, {}],
  ['no base64, gzip, timeout or stty', { without: ['base64', 'gzip', 'timeout', 'stty'] }, {}],
  ['time-stamped kernel messages', {}, { toHost: every(400, kernel('[   12.345678] fec: link is up')) }],
  ['bare kernel messages', {}, { toHost: every(3000, kernel('mmc0: new card')) }],
  [
    'bytes lost one way and altered the other',
    {},
    { toBoard: every(4000, () => []), toHost: every(4000, (byte) => [byte ^ 4]) },
  ],
])('with %s', (_, options, spoilers) => {
  let board;
  let link;
  let shell;
  beforeAll(async () => {
    board = await busyboxBoard(options);
    link = await linkTo(board);
    shell = await link.connect();
    Object.assign(board.cable, spoilers);
  });
  afterAll(async () => {
    await link.close();
    await board.stop();
  });

  itBehavesAsAShell(() => ({ shell, dir: '/tmp' }), spoilers.toHost ? 12_000 : 70_000);

  it('runs each command exactly once', async () => {
    for (let count = 0; count < 15; count++)
      await shell.run(['sh', '-c', `echo ${count} >>/tmp/count`, 'x'.repeat(400)]);
    const { stdout } = await shell.run(['cat', '/tmp/count']);
    expect(stdout.trim().split('\n').map(Number)).toEqual([...Array(15).keys()]);
  });

  for (const name of options.without ?? []) {
    it(`really lacks ${name}`, async () => expect((await shell.run([name, '--help'])).exitStatus).toBe(127));
  }
});

describe('logging in', () => {
  it('gives the password, keeps it out of the log, and logs out again', async () => {
    const { board, link } = await boardForTest(
      { password: PASSWORD, profile: `echo "motd ${PASSWORD.replace('$', '\\$')}"` },
      { password: PASSWORD },
    );
    let printed = '';
    board.cable.toHost = (bytes) => {
      printed += bytes;
      return bytes;
    };
    const shell = await link.connect();
    expect((await shell.run(['id', '-u'])).stdout).toBe('0\n');
    printed = '';
    await link.close();
    expect(link.log()).toMatch(/login: root\nPassword: \n[\s\S]*motd \*\*\*/);
    expect(link.log()).not.toContain(PASSWORD);
    await expect.poll(() => printed, { timeout: 20_000 }).toContain('login:');
  });

  it('says that a password is wrong', async () => {
    const { link } = await boardForTest({ password: PASSWORD }, { password: 'wrong' });
    await expect(link.connect()).rejects.toMatchObject({ code: 'shell-login', exitStatus: 3 });
  });

  it('knows a coloured prompt of the recipe, and takes over from a run that was killed', async () => {
    const { link } = await boardForTest({ profile: "PS1='\\033[1;32mproduct>\\033[0m '" }, { prompt: 'product>' });
    const first = await link.connect();
    await first.start(['sleep', '600']);
    const second = await link.connect();
    const [processes, folders] = await second.runAll([['ps'], ['ls', '/dev/shm']]);
    expect(processes.stdout).not.toContain('sleep');
    expect(folders.stdout).toMatch(/^flashline-\w+\n$/);
    await expect(first.run(['true'])).rejects.toMatchObject({ code: 'shell-lost' });
  });

  it.each(['md5sum', 'sed', 'wc'])('says that the board must have %s', async (name) => {
    const { link } = await boardForTest({ without: [name] });
    await expect(link.connect()).rejects.toMatchObject({
      code: 'shell-unusable',
      message: `the board has no ${name} program`,
    });
  });
});

describe('trouble', () => {
  it('keeps kernel messages in the log and out of the output', async () => {
    const { board, link } = await boardForTest();
    const shell = await link.connect();
    await shell.upload('/tmp/file', noise(8000));
    board.cable.toHost = every(1000, kernel('[  100.000001] sgtl5000: probe failed'));
    expect(noise(8000).equals(await shell.download('/tmp/file'))).toBe(true);
    expect(link.log()).toMatch(/\n(\[ {2}100.000001\] sgtl5000: probe failed\n)+$/);
  });

  it('reports a full tmpfs instead of a short file, and goes on', async () => {
    const { link } = await boardForTest({ tmpfsKiB: 96 });
    const shell = await link.connect();
    await shell.run(['dd', 'if=/dev/zero', 'of=/tmp/big', 'bs=1M', 'count=1']);
    for (const call of [
      () => shell.download('/tmp/big'),
      () => shell.download('/tmp/big', { offset: 0, length: 1_000_000 }),
      () => shell.run(['cat', '/tmp/big']),
      () => shell.upload('/dev/shm/big', Buffer.alloc(1_000_000)),
    ]) {
      await expect(call()).rejects.toMatchObject({ code: 'shell-transfer', hint: expect.stringMatching(/space|room/) });
    }
    await shell.run(['rm', '/dev/shm/big']);
    expect((await shell.run(['echo', 'still here'])).stdout).toBe('still here\n');
  });

  it('still hears that a request was damaged after one such report was itself damaged', async () => {
    const { board, link } = await boardForTest();
    const shell = await link.connect();
    board.cable.toHost = (bytes) => Buffer.from(bytes.toString('latin1').replace('again 1>', 'again 9>'), 'latin1');
    for (const word of ['first', 'second']) {
      board.cable.toBoard = (bytes) => {
        board.cable.toBoard = (later) => later;
        return Buffer.from(bytes.toString().replace('work', 'wirk'));
      };
      expect((await shell.run(['echo', word])).stdout).toBe(`${word}\n`);
    }
  });

  it('gives up on a cable that spoils everything', async () => {
    const { board, link } = await boardForTest();
    const shell = await link.connect();
    board.cable.toBoard = (bytes) => Buffer.from(bytes.toString().replaceAll('work', 'wirk'));
    await expect(shell.run(['true'])).rejects.toMatchObject({ code: 'shell-transfer' });
    board.cable.toBoard = (bytes) => bytes;
  });

  it.each([
    ['while the line is idle', (_, unplug) => setTimeout(unplug, 500)],
    ['between two reads', (link, unplug) => link.console.onData(unplug)],
  ])('notices an adapter that is unplugged %s', async (_, arrange) => {
    const { board, link } = await boardForTest();
    const shell = await link.connect();
    arrange(link, board.unplug);
    // A write would fail too, so the command's own deadline, after which there is one, lies beyond the test's.
    const running = shell.run(['sh', '-c', 'sleep 1; echo noise >/dev/tty; sleep 600'], { timeoutMs: 600_000 });
    await expect(running).rejects.toMatchObject({ code: 'shell-lost', message: expect.stringContaining('has gone') });
  });

  it('explains a port that is missing or in use', async () => {
    const { board } = await boardForTest();
    await expect(linkTo({ path: `${board.path}9` })).rejects.toMatchObject({
      code: 'shell-unavailable',
      message: expect.stringContaining('No such file'),
    });
    await expect(linkTo(board)).rejects.toMatchObject({
      code: 'shell-unavailable',
      hint: expect.stringContaining('Close'),
    });
  });
});
