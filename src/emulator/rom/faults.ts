/** The faults that only a boot ROM or an SPL can have. */
import type { FaultTable } from '../fault-table.js';

export const ROM_FAULTS = {
  'wrong-ram': { summary: 'the loader is for other DRAM, so writes to DRAM time out', lasting: true },
  'rom-watchdog': {
    summary: 'the watchdog resets the boot ROM after `ms` (default 90000), or once it has taken `bytes`',
    keys: { ms: 'number', bytes: 'number' },
  },
} as const satisfies FaultTable;
