/** Makes sure that a shell is this unit's, and not another board's on a shared address or a crossed cable. */
import { RunError } from '../core/errors.js';
import type { Shell } from '../shell/shell.js';

/** What shows that the shell is this unit's. */
export type ShellMatch = 'chip-id' | 'serial' | 'unconfirmed';

export interface UnitMarks {
  readonly chipId: string | undefined;
  readonly serial: string | undefined;
  /** Whether a serial number is one that this recipe gives out. */
  readonly isOurs: (serial: string) => boolean;
}

function wrongShell(what: string, found: string, expected: string): RunError {
  return new RunError(
    'wrong-shell',
    `the shell is another board's: its ${what} is ${found}, and this unit's is ${expected}`,
    {
      hint: "Check this slot's console cable or address. The unit is flashed, but has not been tested.",
    },
  );
}

export async function matchShell(shell: Shell, unit: UnitMarks, signal: AbortSignal | undefined): Promise<ShellMatch> {
  // U-Boot passes its "serial#" on in the device tree.
  const files = ['/sys/devices/soc0/serial_number', '/proc/device-tree/serial-number'];
  const results = await shell.runAll(
    files.map((file) => ['cat', file]),
    { signal },
  );
  const [shownId = '', serial = ''] = results.map(({ exitStatus, stdout }) =>
    exitStatus === 0 ? stdout.replaceAll('\0', '').trim() : '',
  );
  const chipId = shownId.toUpperCase();

  // Kernels that show 128 bits have ours among them.
  if (unit.chipId !== undefined && chipId.includes(unit.chipId)) return 'chip-id';
  if (chipId.length === unit.chipId?.length && /[^0]/.test(chipId)) throw wrongShell('chip id', chipId, unit.chipId);
  if (serial === unit.serial) return 'serial';
  if (unit.serial !== undefined && unit.isOurs(serial)) throw wrongShell('serial number', serial, unit.serial);
  return 'unconfirmed';
}
