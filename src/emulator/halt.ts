/** How code that runs on a board stops in mid-command. */

/** What the board does instead of going on. */
export type HaltEffect =
  | { readonly kind: 'hang' }
  | { readonly kind: 'linux' }
  /** `straps` overrides the pins for this one boot. */
  | { readonly kind: 'reset'; readonly straps?: 'emmc' | 'serial' }
  /** Without `offMs`, the power never comes back by itself. */
  | { readonly kind: 'power-off'; readonly offMs?: number };

/** Unwinds to the board, which applies the effect. It never reaches the host's code. */
export class Halt extends Error {
  constructor(readonly effect: HaltEffect) {
    super(`the emulated board stopped: ${effect.kind}`);
  }
}

/** Runs the board's code. Gives undefined if that halted, or if the board has been reset since. */
export type Guard = <T>(code: () => T) => T | undefined;
