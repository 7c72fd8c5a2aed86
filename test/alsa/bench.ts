// An emulated board on a virtual clock, and the audio test on it.
import { expect } from 'vitest';
import { runAudioTest } from '../../src/audio/alsa/run.js';
import { emulatedCard } from '../../src/emulation/card.js';
import { FaultSet } from '../../src/emulator/faults.js';
import { startLinux } from '../../src/emulator/linux/index.js';
import { VirtualClock } from '../../src/emulator/virtual-clock.js';
import { audioSection } from '../../src/recipe/audio-section.js';

/** What a 115200 baud console carries. */
export const SERIAL = 11_520;

/** Like a real clock, it has moved on at every reading: by `stepMs(reading)`, where readings count from 0. */
export function restlessClock(stepMs) {
  const clock = new VirtualClock();
  let [readings, aheadMs] = [0, 0];
  const nowMs = () => {
    aheadMs += stepMs(readings++);
    return clock.nowMs() + aheadMs;
  };
  return { nowMs, after: (ms, action) => clock.after(ms, action) };
}

/** A fault is its object or only its name. */
export function linux({ faults = [], clock = new VirtualClock(), ...options } = {}) {
  const list = faults.map((fault) => (typeof fault === 'string' ? { kind: fault } : fault));
  const shell = startLinux({ clock, faults: new FaultSet(list), ...options });
  return { clock, shell, sh: (line) => shell.run(line.split(' ')) };
}

/** A board for the recipe section `audio`. `card` changes the card that fits it. A low rate keeps tests cheap. */
export function bench(audio = {}, { card, ...options } = {}) {
  const spec = audioSection.parse({ card: 'codec', rate: 8000, ...audio });
  const board = linux({ card: { ...emulatedCard(spec), ...card }, ...options });
  const run = (more) => runAudioTest(spec, board.shell, { clock: board.clock, ...more });
  const expectClean = async () => {
    expect((await board.sh('ls /tmp')).stdout).toBe('');
    expect((await board.sh('ps')).stdout).not.toMatch(/aplay|arecord/);
  };
  /** The result, or the error. Either way the board must be left clean. */
  const outcome = async () => {
    const ended = await run().then(
      ({ result }) => result,
      (error) => error,
    );
    await expectClean();
    return ended;
  };
  return { ...board, run, outcome, expectClean };
}

export function faultsOf(result) {
  if (result instanceof Error) throw result;
  return result.faults.map(({ code, channel }) => (channel ? `${code} ${channel}` : code));
}
