/**
 * Keeps two processes off one port. Claiming the interface is not enough, since a board is free between two boot
 * stages. The lock is a listening local socket, which the system gives back however the process ends.
 */
import { rmSync } from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import type { UsbBus } from './bus.js';

function addressOf(port: string): string {
  const name = `flashline-port-${port}`;
  if (process.platform === 'linux') return `\0${name}`;
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : path.join(os.tmpdir(), name);
}

function listen(address: string): Promise<net.Server | undefined> {
  return new Promise((resolve) => {
    const server = net.createServer((socket) => socket.destroy());
    server.once('error', () => resolve(undefined));
    server.listen(address, () => resolve(server.unref()));
  });
}

/** Only a socket in the filesystem outlives its process. */
function isLeftOver(address: string): Promise<boolean> {
  if (process.platform === 'linux' || process.platform === 'win32') return Promise.resolve(false);
  return new Promise((resolve) => {
    const socket = net.connect(address, () => {
      socket.destroy();
      resolve(false);
    });
    socket.on('error', () => resolve(true));
  });
}

/** Resolves with the function that gives the port back, or with undefined if somebody has it. */
export async function reservePort(port: string): Promise<(() => void) | undefined> {
  const address = addressOf(port);
  let server = await listen(address);
  if (!server && (await isLeftOver(address))) {
    rmSync(address, { force: true });
    server = await listen(address);
  }
  return server && (() => void server.close());
}

/** Reserves every one of `ports`, or none. */
export async function reserveAll(ports: readonly string[], reserve: UsbBus['reserve']): ReturnType<UsbBus['reserve']> {
  const held: (() => void)[] = [];
  const release = (): void => {
    for (const each of held.splice(0)) each();
  };
  for (const port of ports.toSorted()) {
    const one = await reserve(port);
    if (!one) return void release();
    held.push(one);
  }
  return release;
}
