/** What a slot tells its operator to do. */
import type { UnitSummary } from './snapshot.js';

export const WAITS = {
  board: 'Plug in a board.',
  running: 'Leave the board in place.',
  nextBoard: 'Plug in the board, in download mode.',
  scan: "Scan the board's label.",
  button: "Press the slot's button to start.",
  full: 'The station starts no more units. This board has no verdict.',
  records: 'Leave the board in place: it starts when the records are back.',
  'port-taken': 'Another program is using this port. Stop it.',
  unknown: "This board cannot be told from the last one. If it is a new board, press the slot's button.",
  unconfirmed:
    "This board has passed before, but cannot be shown to hold its images. The slot's button flashes it again.",
  fixture: "The fixture did not switch. Mend it, then press the slot's button.",
} as const;

export type Wait = keyof typeof WAITS;

export function adviceFor({ verdict, partial, error }: UnitSummary, seenBefore: boolean): string {
  switch (verdict) {
    case 'pass':
      if (partial) return 'Remove the board. It is not finished: part of its recipe was left out.';
      return seenBefore ? 'This board has passed already, and was left as it is. Remove it.' : 'Remove the board.';
    case 'fail':
      return "Set the board aside for repair, or press the slot's button to try it again.";
    case 'error':
      return `${error?.hint ?? ''} The slot's button tries the board again.`.trim();
    case 'aborted':
      return 'This board is not finished. Run it again.';
  }
}
