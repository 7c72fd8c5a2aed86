// The links that go through a program: this machine's sh, a real ssh and sshd on loopback, and a stand-in for adb.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { systemClock as clock } from '../../src/core/clock.js';
import { openLink } from '../../src/shell/link.js';
import { scratch } from '../support/scratch.js';
import { busyboxRoot, enterScript } from './support/busybox-board.js';
import { itBehavesAsAShell } from './support/shell-contract.js';

const PASSWORD = "00123 'p$w";

async function linkForTest(spec) {
  const link = await openLink({ timeoutMs: 60_000, ...spec }, { clock });
  onTestFinished(() => link.close());
  return link;
}

/** Runs the common tests on the link that `prepare` describes. */
function itIsAWorkingLink(prepare, fileBytes) {
  let link;
  let board;
  beforeAll(async () => {
    const { dir = scratch(), ...spec } = await prepare();
    link = await openLink({ timeoutMs: 60_000, ...spec }, { clock });
    board = { shell: await link.connect(), dir };
  });
  afterAll(() => link.close());
  itBehavesAsAShell(() => board, fileBytes);
}

describe('local', () => {
  itIsAWorkingLink(() => ({ kind: 'local' }), 1_500_000);

  it('kills a program that ignores SIGTERM', async () => {
    const shell = await (await linkForTest({ kind: 'local' })).connect();
    const ready = `${scratch()}/ready`;
    const program = await shell.start(['sh', '-c', 'trap "" TERM; : >"$0"; exec sleep 600', ready]);
    await expect.poll(() => fs.existsSync(ready), { timeout: 20_000 }).toBe(true);
    expect((await program.kill()).exitStatus).toBe(137);
  });
});

describe('ssh', () => {
  const dir = scratch();
  const spec = { kind: 'ssh', host: '127.0.0.1', user: 'root' };
  const newKey = (path) => execa('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', path]);
  let stopShared;

  async function freePort() {
    const server = net.createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const { port } = server.address();
    await once(server.close(), 'close');
    return port;
  }

  /** A server with a new host key. Its accounts, /run and /dev/shm exist only in its own mount namespace. */
  async function startServer(port) {
    const { stdout: hash } = await execa('busybox', ['mkpasswd', '-m', 'sha512', PASSWORD]);
    const own = scratch({
      passwd: 'root:x:0:0::/:/bin/sh\nsshd:x:100:65534::/run/sshd:/bin/false\n',
      shadow: `root:${hash}:19000:0:99999:7:::\n`,
    });
    await newKey(`${own}/host`);
    const options = [`ListenAddress=127.0.0.1:${port}`, `HostKey=${own}/host`, `AuthorizedKeysFile=${dir}/key.pub`];
    options.push('PermitRootLogin=yes', 'StrictModes=no', 'PidFile=none');
    const script = `mount --bind ${own}/passwd /etc/passwd && mount --bind ${own}/shadow /etc/shadow &&
      mount -t tmpfs tmpfs /run && mkdir /run/sshd &&
      mount -t tmpfs tmpfs /dev/shm && mount -t proc proc /proc &&
      exec /usr/sbin/sshd -D -e -f /dev/null -o ${options.join(' -o ')}`;
    const server = execa('unshare', ['-m', '-p', '-f', '--kill-child', 'sh', '-c', script], { reject: false });
    return async () => {
      server.kill('SIGKILL');
      await server;
    };
  }

  beforeAll(async () => {
    await Promise.all([newKey(`${dir}/key`), newKey(`${dir}/other`)]);
    spec.port = await freePort();
    stopShared = await startServer(spec.port);
  });
  afterAll(() => stopShared());

  describe('with a key', () => itIsAWorkingLink(() => ({ ...spec, key: `${dir}/key` }), 1_500_000));

  it("waits for each unit's server, takes its new host key, and leaves the known hosts alone", async () => {
    const knownHosts = `${os.userInfo().homedir}/.ssh/known_hosts`;
    const changedAt = () => fs.statSync(knownHosts, { throwIfNoEntry: false })?.mtimeMs;
    const before = changedAt();
    const port = await freePort();
    const link = await linkForTest({ ...spec, port, password: PASSWORD });
    for (const unit of ['first', 'second']) {
      const connecting = link.connect();
      await expect.poll(() => link.log(), { timeout: 30_000 }).toContain('Connection refused');
      const stop = await startServer(port);
      onTestFinished(stop);
      const shell = await connecting;
      expect((await shell.run(['echo', unit])).stdout).toBe(`${unit}\n`);
      await stop();
      await expect(shell.run(['true'])).rejects.toMatchObject({ code: 'shell-lost' });
    }
    expect(changedAt()).toBe(before);
  });

  it.each([
    ['password', { password: 'wrong' }],
    ['key', { key: `${dir}/other` }],
  ])('refuses a wrong %s without prompting', async (_, login) => {
    const link = await linkForTest({ ...spec, ...login });
    await expect(link.connect()).rejects.toMatchObject({ code: 'shell-login' });
  });

  it('says why nothing answered', async () => {
    const link = await linkForTest({ ...spec, port: await freePort(), key: `${dir}/key`, timeoutMs: 300 });
    await expect(link.connect()).rejects.toMatchObject({
      code: 'shell-no-answer',
      message: expect.stringContaining('Connection refused'),
    });
  });

  it('refuses a missing key or program before any board is needed', async () => {
    await expect(linkForTest({ ...spec, key: `${dir}/none` })).rejects.toMatchObject({ code: 'file-missing' });
    vi.stubEnv('PATH', scratch());
    onTestFinished(() => vi.unstubAllEnvs());
    await expect(linkForTest(spec)).rejects.toMatchObject({
      code: 'shell-unavailable',
      message: 'the ssh program is not installed',
    });
  });
});

describe('adb', () => {
  /** An old adbd puts the shell on a terminal, which echoes and doubles line ends, and always exits with 0. */
  async function standIn(devices, { old = false, without = [] } = {}) {
    const enter = enterScript(await busyboxRoot({ without }), old ? 'sh -i' : 'sh');
    const dir = scratch({ devices: `List of devices attached\n${devices}\n` });
    const shell = old ? `socat STDIO EXEC:${enter},pty,setsid,ctty,stderr,sane` : enter;
    const script = `#!/bin/sh
      case "$*" in version) ;; devices) cat ${dir}/devices;; '-s board1 shell sh') exec ${shell};; *) exit 1;; esac`;
    fs.writeFileSync(`${dir}/adb`, script, { mode: 0o755 });
    vi.stubEnv('PATH', `${dir}:${process.env.PATH}`);
  }
  afterAll(() => vi.unstubAllEnvs());

  describe.each([
    ['a current adbd', {}],
    ['an old adbd', { old: true }],
  ])('with %s', (_, options) => {
    itIsAWorkingLink(async () => {
      await standIn('phone\tdevice\nboard1\tdevice\n', options);
      return { kind: 'adb', device: 'board1', dir: '/tmp' };
    }, 300_000);
  });

  it('never picks among several devices', async () => {
    await standIn('board1\tdevice\nphone\toffline\n');
    await expect((await linkForTest({ kind: 'adb' })).connect()).rejects.toMatchObject({ code: 'shell-ambiguous' });
  });
});
