/** The faults of the board itself, of its USB link and of its eMMC. */
import type { FaultOf, Faults, FaultTable } from './fault-table.js';
import { Halt } from './halt.js';

const STAGE = ['rom', 'fastboot'] as const;
const PLACE = { area: ['user', 'boot0', 'boot1'], offset: 'number' } as const;
const MOMENT = { during: [...STAGE, 'write'], command: 'text', ...PLACE } as const;
const POWER_CUT_MS = 1000;

export const BOARD_FAULTS = {
  'claim-fails': {
    summary: 'claiming fails, as busy, unauthorised or for lack of a driver (not over USB/IP)',
    keys: { during: STAGE, cause: ['busy', 'unauthorised', 'driver'] },
  },
  linger: { summary: 'a device that has left stays listed, for 300 ms', keys: { ms: 'number' } },
  'announce-twice': { summary: 'a new device leaves after 50 ms and returns', keys: { during: STAGE, ms: 'number' } },
  'slow-fastboot': { summary: 'fastboot takes 30 s to appear', lasting: true, keys: { ms: 'number' } },
  'usb3-twin': {
    summary: "fastboot appears on the port's USB 3 twin, which may be unpaired",
    lasting: true,
    keys: { ports: ['paired', 'unpaired'] },
  },
  'transfer-error': { summary: 'a bulk transfer or HID report fails half way', keys: MOMENT },
  reset: { summary: 'the board resets', keys: MOMENT },
  'power-cut': { summary: 'the power fails, for 1 s', keys: { ...MOMENT, ms: 'number' } },
  unplug: { summary: 'the board is taken away', keys: MOMENT },
  hang: { summary: 'the board stays listed and never answers again', keys: MOMENT },
  'drop-write': { summary: 'a write or erase is acknowledged and not done', keys: PLACE },
  'damage-write': { summary: 'a write or erase leaves one bit wrong', keys: PLACE },
  'stuck-bit': {
    summary: 'a bit always ends up wrong, or always at value',
    lasting: true,
    keys: { ...PLACE, bit: 'number', value: 'number' },
  },
  'spoil-earlier': {
    summary: 'a write inverts the write before it, or the bytes at victim',
    keys: { ...PLACE, victim: 'number', bytes: 'number' },
  },
  'write-error': { summary: 'the eMMC refuses a write or erase', keys: PLACE },
  'read-error': { summary: 'the eMMC refuses a read', keys: PLACE },
  wrap: { summary: 'addresses in the user area wrap, at 64 MiB', lasting: true, keys: { bytes: 'number' } },
  'slow-emmc': { summary: 'the eMMC writes at 2 MB/s', lasting: true, keys: { rate: 'number' } },
  worn: {
    summary: 'the eMMC reports that its life is over, or life tenths of it',
    lasting: true,
    keys: { life: 'number' },
  },
  'no-emmc': { summary: 'U-Boot finds no eMMC', lasting: true },
  'no-fastboot': { summary: 'U-Boot runs but never starts fastboot', lasting: true },
  'back-to-rom': { summary: 'the board resets instead of running U-Boot', lasting: true },
  phone: { summary: "it is no board, but a phone in its maker's fastboot", lasting: true },
} as const satisfies FaultTable;

export type BoardFaults = Faults<typeof BOARD_FAULTS>;

/** Which program a USB device belongs to. An SPL counts as `rom`. */
export type UsbStage = (typeof STAGE)[number];

const INTERRUPTIONS = ['transfer-error', 'reset', 'power-cut', 'unplug', 'hang'] as const;

/** A fault that strikes at a transfer, at a fastboot command, or in a write. */
export type Interruption = FaultOf<typeof BOARD_FAULTS, (typeof INTERRUPTIONS)[number]>;

/** What gives an interruption its chances. */
export function triggerOf(fault: Interruption): 'transfer' | 'command' | 'write' {
  if (fault.command !== undefined) return 'command';
  return fault.during === 'write' || fault.offset !== undefined || fault.area !== undefined ? 'write' : 'transfer';
}

/** The interruption that strikes now, if any. */
export function strikeInterruption(
  faults: BoardFaults,
  applies: (fault: Interruption) => boolean,
): Interruption | undefined {
  return INTERRUPTIONS.map((kind) => faults.strike(kind, applies)).find((fault) => fault !== undefined);
}

/** Stops the board as `fault` says. A transfer error does not stop it, so that calls `breakTransfer` and returns. */
export function interrupt(fault: Interruption, breakTransfer: () => void): void {
  if (fault.kind === 'transfer-error') breakTransfer();
  else if (fault.kind === 'power-cut') throw new Halt({ kind: 'power-off', offMs: fault.ms ?? POWER_CUT_MS });
  else throw new Halt({ kind: fault.kind === 'unplug' ? 'power-off' : fault.kind });
}
