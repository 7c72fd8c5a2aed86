/** What U-Boot runs on. */
import type { ControllerHost } from '../emmc/controller.js';
import type { Emmc } from '../emmc/emmc.js';
import type { Fuses } from '../fuses.js';
import type { SparseRam } from '../ram.js';
import type { RomHost } from '../rom-contract.js';

type SharedWithRom = 'chip' | 'chipId' | 'clock' | 'uart' | 'plug' | 'unplug' | 'violation';

/** The board from power-on to the next reset. To reset or hang it, throw a `Halt`. */
export interface Hardware extends Pick<RomHost, SharedWithRom>, ControllerHost {
  readonly ram: SparseRam;
  readonly emmc: Emmc;
  readonly fuses: Fuses;
  /** Notes a fastboot command, as it was received. */
  sawCommand(text: string): void;
}
