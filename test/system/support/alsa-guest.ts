// Boots the guest of alsa-initramfs.ts in QEMU. Its console is on a pty, at the pace of a real 115200 baud line, and
// its SSH server is on a loopback port.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { execa } from 'execa';
import { buildGuest } from './alsa-initramfs.js';
import { plugTerminal } from './terminal.js';

export const BAUD = 115_200;
const BYTES_PER_MS = BAUD / 10 / 1000;
const PIECE_BYTES = 128;

/** A recipe's audio section for the guest's snd-aloop. */
export const LOOPBACK = {
  card: 'Loopback',
  modules: ['snd-aloop'],
  format: 'S32_LE',
  playback: { device: 0, channels: 4 },
  capture: { device: 1, channels: 4 },
  // The most that snd-aloop gives: 2.7 s, so that a host that stalls QEMU causes no xrun.
  periodFrames: 1024,
  bufferFrames: 131_072,
  bitExact: true,
};

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** One wire of the line: no byte arrives sooner than it could at the baud rate. Counts what it carries. */
function wire(from, to) {
  const counter = { bytes: 0 };
  const pieces = [];
  let freeAtMs = 0;
  const timer = setInterval(() => {
    while (pieces[0]?.dueMs <= performance.now() && to.writable) to.write(pieces.shift().piece);
  }, 4);
  from.on('close', () => clearInterval(timer));
  from.on('data', (bytes) => {
    counter.bytes += bytes.length;
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const piece = bytes.subarray(at, at + PIECE_BYTES);
      freeAtMs = Math.max(freeAtMs, performance.now()) + piece.length / BYTES_PER_MS;
      pieces.push({ piece, dueMs: freeAtMs });
    }
  });
  return counter;
}

/** Resolves once QEMU runs; Linux is still booting then. `serial` and `ssh` are for `openLink`. */
export async function bootGuest(dir, { suite, qemu = 'qemu-system-x86_64', extraArgs = [] } = {}) {
  const [key, tty] = [path.join(dir, 'key'), path.join(dir, 'tty')];
  await execa('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key]);
  const { kernel, initrd } = await buildGuest(dir, { suite, publicKey: fs.readFileSync(`${key}.pub`, 'utf8') });
  const options = { reject: false, buffer: false, stderr: 'inherit' };
  const pty = await plugTerminal(tty);
  const port = await freePort();
  const args = [
    ['-accel', 'tcg', '-m', '256', '-nodefaults', '-display', 'none', '-no-reboot', '-serial', 'stdio'],
    ['-kernel', kernel, '-initrd', initrd, '-append', 'console=ttyS0 quiet panic=-1 no_timer_check'],
    ['-nic', `user,model=virtio-net-pci,restrict=on,hostfwd=tcp:127.0.0.1:${port}-:22`],
    extraArgs,
  ];
  const machine = execa(qemu, args.flat(), options);
  const wires = [wire(machine.stdout, pty.stdin), wire(pty.stdout, machine.stdin)];
  const login = { user: 'root', timeoutMs: 180_000 };
  return {
    serial: { kind: 'serial', path: tty, baud: BAUD, ...login },
    ssh: { kind: 'ssh', host: '127.0.0.1', port, key, ...login },
    consoleBytes: () => wires[0].bytes + wires[1].bytes,
    async stop() {
      machine.kill('SIGKILL');
      await Promise.all([machine, pty.unplug()]);
    },
  };
}
