/** U-Boot's `mmc` command, on one device. */
import { SECTOR_BYTES } from '../../core/bytes.js';
import { AREAS, type Area, type Region } from '../spec.js';
import { arg, type UBootShell } from './uboot.js';

export class MmcCommands {
  private userAreaSelected = false;

  constructor(
    readonly shell: UBootShell,
    readonly device: number,
  ) {}

  /**
   * The selected hardware partition is state that fastboot's own commands change too. `mmc dev` starts the card afresh,
   * which is slow, so it is left out for the one case that cannot have changed: see `otherCommandTouched`.
   */
  async select(area: Area): Promise<boolean> {
    if (area === 'user' && this.userAreaSelected) return true;
    const selected = await this.shell.run(`mmc dev ${this.device} ${AREAS.indexOf(area)}`);
    this.userAreaSelected = selected && area === 'user';
    return selected;
  }

  /** Call this after any other command that reached the card. Without `area`, nothing is assumed about it. */
  otherCommandTouched(area?: Area): void {
    if (area !== 'user') this.userAreaSelected = false;
  }

  read(region: Region, address: number): Promise<boolean> {
    return this.run(region, `read ${arg(address)}`);
  }

  write(region: Region, address: number): Promise<boolean> {
    return this.run(region, `write ${arg(address)}`);
  }

  /** U-Boot widens the range to whole erase groups. */
  erase(region: Region): Promise<boolean> {
    return this.run(region, 'erase');
  }

  private async run({ area, offset, length }: Region, verb: string): Promise<boolean> {
    const blocks = `${arg(offset / SECTOR_BYTES)} ${arg(length / SECTOR_BYTES)}`;
    const done = (await this.select(area)) && (await this.shell.run(`mmc ${verb} ${blocks}`));
    // Start the card afresh before trying again.
    if (!done) this.userAreaSelected = false;
    return done;
  }
}
