/** U-Boot's `mmc` command, on one device. */
import { SECTOR_BYTES } from '../core/bytes.js';
import { AREAS, type Area, type Region } from '../image/extents/regions.js';
import { arg, type UBootShell } from './shell.js';

/** The requests that are known to leave the selected hardware partition as it is. */
const KEEPS_SELECTION =
  /^(download:|getvar:fl$|(UCmd|oem run):(mmc (read|write) |crc32 |hash |cmp\.|mw\.|itest\.|unzip |set(env|expr\.l) (fastboot\.fl|_\d) ))/;

function blocksOf({ offset, length }: Region): string {
  return `${arg(offset / SECTOR_BYTES)} ${arg(length / SECTOR_BYTES)}`;
}

export class MmcCommands {
  private selected: Area | undefined;

  constructor(
    readonly shell: UBootShell,
    readonly device: number,
  ) {
    // Even a `getvar` can return to the user area, where a write that was meant for a boot partition must never land.
    shell.client.watch((command) => {
      if (this.selected !== 'user' && !KEEPS_SELECTION.test(command)) this.selected = undefined;
    });
  }

  /**
   * The selected hardware partition is state that fastboot's own commands change too. `mmc dev` starts the card afresh,
   * which is slow, so it is left out where the selection cannot have changed: see `otherCommandTouched`.
   */
  async select(area: Area): Promise<boolean> {
    if (area === this.selected) return true;
    const isSelected = await this.shell.run(`mmc dev ${this.device} ${AREAS.indexOf(area)}`);
    this.selected = isSelected ? area : undefined;
    return isSelected;
  }

  /** Call this after any other command that reached the card. Without `area`, nothing is assumed about it. */
  otherCommandTouched(area?: Area): void {
    if (area !== 'user') this.selected = undefined;
  }

  readCommand(region: Region, address: number): string {
    return `mmc read ${arg(address)} ${blocksOf(region)}`;
  }

  /** Without its `:0`, U-Boot would look for a first partition. */
  diskName(area: Area): string {
    return `mmc ${this.device}.${AREAS.indexOf(area)}:0`;
  }

  write(region: Region, address: number): Promise<boolean> {
    return this.run(region.area, [`mmc write ${arg(address)} ${blocksOf(region)}`]);
  }

  /** U-Boot widens the range to whole erase groups. */
  erase(region: Region): Promise<boolean> {
    return this.run(region.area, [`mmc erase ${blocksOf(region)}`]);
  }

  /** Runs commands with `area` selected, until one fails. */
  async run(area: Area, commands: readonly string[]): Promise<boolean> {
    const done = (await this.select(area)) && (await this.shell.runWhileOk(commands));
    // Start the card afresh before trying again.
    if (!done) this.selected = undefined;
    return done;
  }
}
