// A real BusyBox, with its getty and login, on a pseudo-terminal. The test sits in the cable and can spoil what passes.
import fs from 'node:fs';
import { execa } from 'execa';
import { scratch } from '../../support/scratch.js';
import { plugTerminal } from './terminal.js';

/** A root file system. BusyBox runs its applets without links, so one is removed by misspelling its name. */
export async function busyboxRoot({ password = '', without = [], profile = '' } = {}) {
  let program = fs.readFileSync('/bin/busybox', 'latin1');
  for (const name of without) program = program.replaceAll(`\0${name}\0`, `\0${name.slice(0, -1)}z\0`);
  const hash = password && (await execa('busybox', ['mkpasswd', '-m', 'md5', password])).stdout;
  const root = scratch({
    'bin/busybox': Buffer.from(program, 'latin1'),
    'etc/passwd': `root:${hash}:0:0::/:/bin/sh\n`,
    'etc/group': 'root:x:0:\n',
    'etc/profile': profile,
  });
  fs.chmodSync(`${root}/bin/busybox`, 0o755);
  for (const name of ['sh', 'login']) fs.symlinkSync('busybox', `${root}/bin/${name}`);
  for (const dir of ['dev', 'proc', 'tmp']) fs.mkdirSync(`${root}/${dir}`);
  return root;
}

/** A script that runs `command` in `root`, in namespaces that end with it. */
export function enterScript(root, command, tmpfsKiB = 8192) {
  const dir = scratch({
    inside: `mount --rbind /dev ${root}/dev && mount -t tmpfs -o size=${tmpfsKiB}k tmpfs ${root}/dev/shm &&
      mount -t proc proc ${root}/proc && exec env -i PATH=/bin $(command -v chroot) ${root} /bin/sh -c '${command}'`,
  });
  fs.writeFileSync(`${dir}/enter`, `#!/bin/sh\nexec unshare -m -p -f --kill-child sh ${dir}/inside\n`, { mode: 0o755 });
  return `${dir}/enter`;
}

/** `cable.toHost` and `cable.toBoard` may be replaced at any time. */
export async function busyboxBoard(options = {}) {
  const path = `${scratch()}/tty`;
  const enter = enterScript(await busyboxRoot(options), 'while :; do getty -L 0 - vt100; done', options.tmpfsKiB);
  const quiet = { reject: false, buffer: false, stderr: 'ignore' };
  const port = await plugTerminal(path);
  const board = execa('socat', ['STDIO', `EXEC:${enter},pty,stderr,sane,sigquit`], { ...quiet, detached: true });
  const cable = { toHost: (bytes) => bytes, toBoard: (bytes) => bytes };
  board.stdout.on('data', (bytes) => port.stdin.writable && port.stdin.write(cable.toHost(bytes)));
  port.stdout.on('data', (bytes) => board.stdin.writable && board.stdin.write(cable.toBoard(bytes)));
  const stop = async () => {
    process.kill(-board.pid, 'SIGKILL');
    await Promise.all([board, port.unplug()]);
  };
  return { path, cable, unplug: port.unplug, stop };
}

/** A spoiler for the cable: calls `change(byte)` on about one byte in `period`, and sends what that returns instead. */
export function every(period, change) {
  let count = 0;
  let seed = period;
  const next = () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return count + 1 + (seed % (2 * period));
  };
  let due = next();
  return (bytes) => {
    const parts = [...bytes].map((byte) => {
      if (++count < due) return [byte];
      due = next();
      return [...change(byte)];
    });
    return Buffer.from(parts.flat());
  };
}
