// Runs real programs against emulated boards, through USB/IP and test/usbrig.
import { randomInt } from 'node:crypto';
import { execa } from 'execa';
import { EmulatedBus, serveUsbip } from '../../../src/emulator/index.js';
import { MAIN, ROOT } from '../../support/cli.js';

/** Ports are reserved across the whole host, so rigs that run at the same time keep to different buses. */
export function randomBus() {
  const worker = Number(process.env.VITEST_POOL_ID ?? 0) % 4;
  // The odd numbers are for USB 3 twins.
  return 2 * (4 * randomInt(2, 30) + worker);
}

/** Ways to run programs to which the devices of a USB/IP server are local. */
export function runners(serverPort) {
  /** Resolves with `{ exitCode, stdout, stderr, all }` whatever the exit status. Takes execa's options. */
  const run = (program, args = [], options = {}) =>
    execa(`${ROOT}test/usbrig/usbrig`, ['--server', `127.0.0.1:${serverPort}`, '--', program, ...args], {
      reject: false,
      all: true,
      stdin: 'ignore',
      timeout: 240_000,
      ...options,
      env: { USBRIG_TIMESTAMPS: '1', ...options.env },
    });
  return { serverPort, run, flashline: (args, options = {}) => run(process.execPath, [MAIN, ...args], options) };
}

/**
 * Starts `flashline emulate ARGS`. Gives `run(program, args)`, `flashline(args)`, `boards` (each with `port`, `dir`,
 * `chipId` and `udpPort`), and `stop()`, which resolves with what the emulator warned of: the protocol violations.
 */
export async function startRig(args = []) {
  const command = [MAIN, '--json', 'emulate', '--listen', '0', '--bus', String(randomBus()), ...args];
  const server = execa(process.execPath, command, { reject: false, stdin: 'ignore' });
  const listing = await new Promise((resolve) => {
    let text = '';
    server.stdout.on('data', (chunk) => {
      text += chunk;
      if (text.endsWith('\n}\n')) resolve(JSON.parse(text));
    });
    server.then(({ stderr }) => resolve({ error: { message: stderr } }));
  });
  if (listing.error) throw new Error(`the emulator did not start: ${listing.error.message}`);
  async function stop() {
    server.kill();
    return (await server).stderr;
  }
  return { ...runners(listing.port), boards: listing.boards, pid: server.pid, stop };
}

/**
 * Serves boards of this process, so that a test can look into them. Gives `run`, `flashline`, `bus`, `ports` and
 * `stop()`. Never block this process (execaSync) while a program is talking to them.
 */
export async function serveBoards(boards) {
  const bus = new EmulatedBus();
  const number = randomBus();
  const ports = boards.map((_, index) => `${number}-${index + 1}`);
  for (const [index, board] of boards.entries()) bus.plug(ports[index], board);
  const server = await serveUsbip(bus);
  async function stop() {
    await server.close();
    for (const board of boards) board.connector.detach();
  }
  return { ...runners(server.port), bus, ports, stop };
}
