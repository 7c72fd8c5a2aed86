// A pseudo-terminal that stands in for a serial adapter.
import fs from 'node:fs';
import { execa } from 'execa';
import { poll, systemClock } from '../../../src/core/clock.js';

/** Resolves once `path` can be opened. What is written to `stdin` is read there, and the reverse from `stdout`. */
export async function plugTerminal(path) {
  const socat = execa('socat', ['STDIO', `PTY,link=${path},rawer`], { reject: false, buffer: false });
  /** The terminal has hung up by the time this returns, before anything else in this process has run. */
  const unplug = () => {
    const isZombie = () => fs.readFileSync(`/proc/${socat.pid}/stat`, 'utf8').includes(') Z ');
    if (socat.kill('SIGKILL')) while (!isZombie());
    return socat;
  };
  if (!(await poll(systemClock, { timeoutMs: 30_000, intervalMs: 10 }, () => fs.existsSync(path) || undefined))) {
    await unplug();
    throw new Error('socat made no pty');
  }
  return { stdin: socat.stdin, stdout: socat.stdout, unplug };
}
