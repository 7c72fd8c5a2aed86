/** What a slot tells its operator, in sentences that fit a small tile. The error's own words are in the unit's record. */
import type { UnitSummary } from './snapshot.js';

export const WAITS = {
  board: 'Plug in a board.',
  running: 'Leave the board in place.',
  nextBoard: 'Plug in the board, in download mode.',
  scan: "Scan the board's label.",
  'passed-label': 'That label has passed. Scan another, or check.',
  'wrong-label': "That label is another board's. Scan this board's own.",
  button: "Press the slot's button to start.",
  full: 'The station starts no more units. This board has no verdict.',
  records: 'Leave the board in place: it starts when the records are back.',
  'port-taken': 'Another program is using this port. Stop it.',
  unknown: "If this is a new board, press the slot's button.",
  unconfirmed: "Passed before, but cannot be confirmed. The slot's button flashes it.",
  fixture: "The fixture did not switch. Mend it, then press the slot's button.",
} as const;

export type Wait = keyof typeof WAITS;

const RESEAT = 'Reseat it and try again.';
const CALL = 'Call a technician.';
const RETRY_ONCE = 'Try again, then set it aside.';

/** By a record's `cause`. The first row that matches counts. `advice` is for an error: a failure has only one. */
const CAUSES: readonly (readonly [cause: RegExp, reason: string, advice: string])[] = [
  [/^no-board$/, 'No board on USB', RESEAT],
  [/^board-changed$/, 'Board was swapped', 'Run each board again.'],
  [/^(board-lost|usb-(timeout|stall|overflow|io|disconnected))$/, 'USB link lost', RESEAT],
  [/^board-hung$/, 'Board hangs', RESEAT],
  [/^(board-wrong-chip|not-u-boot)$/, 'Wrong product', 'Take it out.'],
  [/^(rom-|spl-|hab-|no-fastboot|loader-wrong-ram|fastboot-not-started)/, 'Does not start', RETRY_ONCE],
  [/^storage-missing$/, 'No storage found', RETRY_ONCE],
  [/^(verify-mismatch|write-failed|read-failed|keep-changed|storage-wraps)$/, 'Bad storage', RETRY_ONCE],
  [/^fuse-/, 'Wrong fuses', CALL],
  [/^(boot-mode-strapped|boots-into-fastboot)$/, 'Did not boot', 'Check its boot switch.'],
  [/^(boot-stopped|shell-(no-answer|lost|timeout))$/, 'No answer', 'Check its cables, try again.'],
  [/^audio-(setup|no-device|mixer|busy|refused|stream)$/, 'No audio test', CALL],
  [/^audio-(silent|no-card|no-clock)$/, 'No sound', RETRY_ONCE],
  [/^audio-/, 'Bad sound', RETRY_ONCE],
  [/^step-failed$/, 'Failed a check', RETRY_ONCE],
  [/^step-/, 'Step not done', CALL],
  [/^identity-conflict$/, 'Label mismatch', 'Check its label.'],
  [/^identity-exhausted$/, 'Out of numbers', CALL],
  [/^records-unavailable$/, 'Records are away', 'Leave it in place.'],
  [/^fixture-command$/, 'Fixture fault', CALL],
  [/^operator-timeout$/, 'Not confirmed', 'Try again.'],
];

function explain({ cause = '' }: UnitSummary): { reason: string; advice: string } | undefined {
  const row = CAUSES.find(([pattern]) => pattern.test(cause));
  return row && { reason: row[1], advice: row[2] };
}

/** Why a unit failed or ended in an error, in a few words. */
export function reasonFor(unit: UnitSummary): string | undefined {
  if (unit.verdict !== 'fail' && unit.verdict !== 'error') return undefined;
  return explain(unit)?.reason ?? (unit.verdict === 'fail' ? 'Failed a test' : 'Could not finish');
}

export function adviceFor(unit: UnitSummary, seenBefore: boolean): string {
  switch (unit.verdict) {
    case 'pass':
      if (unit.partial) return 'Remove the board. It is not finished.';
      return seenBefore ? 'Remove it. It was left as it is.' : 'Remove the board.';
    case 'fail':
      return 'Set the board aside.';
    case 'error':
      return explain(unit)?.advice ?? CALL;
    case 'aborted':
      return 'This board is not finished. Run it again.';
  }
}
