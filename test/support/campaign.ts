// Runs one made-up flash, and judges it by what is on the emulated eMMC.

import { makeCase } from './campaign-case.js';
import { seededRandom } from './dice.js';
import { firstDifference, firstStrayChange, planOf, stageOf, workbench } from './workbench.js';

/** On the board's clock. The slowest honest run, 100 MiB at 0.5 MB/s, takes a third of this. */
const HANG_MS = 20 * 60_000;
/** In real time, for a run that waits for nothing or for ever. */
const STUCK_MS = 120_000;

/** Whether the card wraps before the last partition ends, and the recipe names enough in one stretch to prove it. */
function wrapsInUse({ board, expected, endBytes }) {
  const [fault] = board.faults;
  const hasRoomForMarker = expected.some(({ area, bytes }) => area === 'user' && bytes.length * 512 >= endBytes);
  return fault?.kind === 'wrap' && fault.bytes < endBytes && hasRoomForMarker;
}

/** Resolves with `{ breaches, transient, survived, result }`. `breaches` is empty when every promise was kept. */
export async function runCase(seed) {
  const made = makeCase(seed);
  const { expected, blind, corrupts, before, bootSector } = made;
  const plan = await planOf(made.recipe, made.files, { only: made.only });
  const { board, flash } = workbench(made.board);
  for (const { area, offset, bytes } of before) board.emmc.write(area, offset, bytes);

  const breaches = new Set();
  const stop = new AbortController();
  let bodyChanged = false;
  const isHalfBooting = () => {
    const state = board.bootImageState();
    return (
      state === 'partial' || (state === 'complete' && bodyChanged && firstDifference(board, expected) !== undefined)
    );
  };
  // After each change is every point at which the power could be cut.
  board.emmc.onChange(({ area, offset, bytes }) => {
    bodyChanged ||= area !== bootSector.area || offset !== bootSector.offset || bytes > 512;
    if (!corrupts && isHalfBooting()) breaches.add('half-booting');
    if (board.emmc.journal.length === made.stopAtChange) stop.abort();
  });
  const watchdog = setTimeout(() => {
    breaches.add('hang');
    stop.abort();
  }, STUCK_MS);
  const result = await flash(plan, { signal: stop.signal, random: seededRandom(seed) });
  clearTimeout(watchdog);
  if (result.durationMs > HANG_MS) breaches.add('hang');

  const isRight = firstDifference(board, expected) === undefined;
  if (result.verified && !isRight) breaches.add('false-verified');
  if (result.verdict === 'pass' && !isRight && !(blind && corrupts)) breaches.add('false-pass');
  if (result.verified && blind) breaches.add('false-verified');
  if (result.verified && wrapsInUse(made)) breaches.add('wrap-passed');
  if (firstStrayChange(board, expected)) breaches.add('stray-write');
  if (result.error?.code === 'internal-error') breaches.add('crash');
  if (result.verdict === 'fail' && bodyChanged && board.bootImageState() !== 'none') breaches.add('half-booting');
  const { wrongChecks } = made.board.features;
  // These two only have U-Boot compute, so a comparison that accepts everything does not reach them.
  const isBeyondTheLie =
    wrongChecks === 'accept' && ['hash', 'crc32 and itest'].includes(stageOf(result, 'write')?.readBack);
  if (wrongChecks && result.verdict === 'pass' && !isBeyondTheLie) breaches.add('false-pass');
  const isHealthy = made.board.faults.length === 0 && !wrongChecks;
  if (isHealthy && !stop.signal.aborted && result.verdict !== 'pass') breaches.add('false-alarm');

  // A U-Boot that cannot read back cannot know of a corruption, and says so with "verified: false".
  const transient = made.passing && board.faults.struck.length > 0 && !(blind && corrupts);
  board.close();
  return {
    breaches: [...breaches],
    transient,
    survived: result.verdict === 'pass' && isRight,
    result,
    fault: made.board.faults[0],
  };
}
