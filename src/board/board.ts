/** One board, for the length of a run: brings it into U-Boot or to its shell, and makes sure that it stays the same one. */

import { type FlashlineError, RunError } from '../core/errors.js';
import type { Random } from '../core/random.js';
import type { Reporter } from '../core/reporter.js';
import type { FastbootClient } from '../fastboot/client.js';
import { openFastbootUdp } from '../fastboot/udp.js';
import type { BoardLink } from '../shell/link.js';
import type { Shell } from '../shell/shell.js';
import type { Soc } from '../soc/soc.js';
import { type Media, probeMedia } from '../storage/media/media.js';
import type { DeviceSpec } from '../storage/spec.js';
import { BusShare, shareOf } from '../uboot/bus-share.js';
import { restoreConsole, silenceConsole, tryRestoringConsole } from '../uboot/console.js';
import { readChipId } from '../uboot/identity.js';
import type { UBootShell } from '../uboot/shell.js';
import { recogniseUBoot, type UBoot } from '../uboot/uboot.js';
import type { ScsiDisk } from '../usb/scsi-disk.js';
import { DEFAULT_WAIT_MS } from './attached.js';
import { type BootMethod, type BootSwitches, reachShell, startBoard } from './boot.js';
import { type DiskRoute, findDiskRoute, visitDisk } from './mass-storage.js';
import { type BoardPlace, clockOf, portName } from './place.js';
import { isLinkTrouble, type Loading, UsbBoard } from './usb-board.js';

/** A board in U-Boot. None of it outlives the connection. */
export interface InUBoot {
  readonly uboot: UBoot;
  readonly media: Media;
  readonly chipId: string | undefined;
}

export interface BoardOptions extends Loading, BootSwitches {
  readonly place: BoardPlace;
  /** The chips that the board may have. Empty if nothing says. */
  readonly socs: readonly Soc[];
  /** `needsDevice` refuses a board on which the storage is not found. */
  readonly storage: { readonly spec: DeviceSpec; readonly needsDevice: boolean };
  /** How the board gets from U-Boot to its system. */
  readonly boot?: BootMethod | undefined;
  /** The way to its shell. */
  readonly link?: BoardLink | undefined;
  /** Whether the run has given the board something that must not reach another one, such as a serial number. */
  readonly hasIdentity?: () => boolean;
  readonly waitMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly random?: Random | undefined;
  readonly reporter: Reporter;
}

export class Board {
  /** Absent for a board that is not on USB. */
  readonly usb: UsbBoard | undefined;
  private readonly share: BusShare;
  private client: FastbootClient | undefined;
  private inUBoot: InUBoot | undefined;
  /** U-Boot's command line, for as long as its console may be silent. */
  private silenced: UBootShell | undefined;
  private shell: Shell | undefined;
  /** The chip id of the first connection, and the USB address of the latest. */
  private seen: { readonly chipId: string | undefined; readonly address: number | undefined } | undefined;
  private trouble: FlashlineError | undefined;

  constructor(private readonly options: BoardOptions) {
    const { place } = options;
    this.usb = place.kind === 'usb' ? new UsbBoard({ ...options, ...place }) : undefined;
    this.share = place.kind === 'usb' ? shareOf(place.bus, place.port) : new BusShare(clockOf(place));
  }

  /** The board's chip: as its ROM showed it, or else the only one that it may have. */
  get soc(): Soc | undefined {
    const { socs } = this.options;
    return this.usb?.rom?.soc ?? (socs.length === 1 ? socs[0] : undefined);
  }

  /** The chips that the board may have, given what it has shown. */
  get socs(): readonly Soc[] {
    return this.soc ? [this.soc] : this.options.socs;
  }

  /** The present connection to U-Boot. Without one, it loads U-Boot if it must, connects and probes. */
  async reachUBoot(): Promise<InUBoot> {
    if (this.inUBoot) return this.inUBoot;
    const { storage, random, reporter } = this.options;
    this.share.boards.add(this);
    this.client = await this.connect();
    reporter.step('probing U-Boot');
    const uboot = await recogniseUBoot(this.client);
    this.silenced = uboot.shell;
    await silenceConsole(uboot.shell);
    const media = await probeMedia(uboot, { ...storage, socs: this.socs, share: this.share, random });
    const chipId = await readChipId(uboot, this.soc);
    this.checkSameBoard(chipId);
    this.inUBoot = { uboot, media, chipId };
    return this.inUBoot;
  }

  /** U-Boot's console is silent while the board is flashed, for speed. This gives it back. */
  async restoreConsole(): Promise<void> {
    await restoreConsole(this.silenced);
    this.silenced = undefined;
  }

  /** How this U-Boot can be made to show its storage as a USB disk, if it can. */
  async diskRoute(): Promise<DiskRoute | undefined> {
    return this.usb && findDiskRoute((await this.reachUBoot()).uboot, this.options.console);
  }

  /**
   * Leaves fastboot, and runs `work` on the disk that `ums` calls `name`. Resolves with false if U-Boot showed no disk.
   * If the route returns, `reachUBoot` then finds the board again.
   */
  async withDisk(route: DiskRoute, name: string, work: (disk: ScsiDisk) => Promise<void>): Promise<boolean> {
    const { usb, seen } = this;
    const { place, signal, console } = this.options;
    if (!usb || !seen || place.kind !== 'usb') throw new RangeError('this board is not in fastboot on USB');
    await this.restoreConsole();
    await route.start(name);
    await this.close();
    const { wasShown, fastboot } = await visitDisk({ usb, bus: place.bus, route, console, signal }, work);
    // The board was followed all the way, so its new address says nothing against it.
    if (fastboot) this.seen = { ...seen, address: fastboot.address };
    return wasShown;
  }

  /** The board's shell. A board that is in U-Boot is booted first. */
  async reachShell(): Promise<Shell> {
    const { boot, link, signal, reporter } = this.options;
    if (this.shell) return this.shell;
    if (!link) throw new RangeError('this board has no link to its shell');
    const uboot = this.inUBoot?.uboot;
    if (uboot && boot) {
      reporter.step(`starting the board by ${boot.via}`);
      this.share.boards.delete(this);
      await startBoard(boot, uboot, this.options, signal);
      reporter.step('waiting for its shell');
    }
    this.shell = await reachShell(link, uboot && this.usb, signal);
    return this.shell;
  }

  /** After `error` in U-Boot: makes ready to connect again, or throws it if that cannot help. */
  async recoverFrom(error: unknown): Promise<void> {
    // A broken link takes no command. The next connection restores the console.
    if (isLinkTrouble(error)) this.silenced = undefined;
    // Without a client, `UsbBoard` has already had its own tries.
    if (!this.usb || !this.client || !isLinkTrouble(error)) throw error;
    await this.close();
    this.trouble = error;
    this.usb.countRetry(error);
  }

  /** Ends the connection to U-Boot. The link to the shell stays its owner's to close. */
  async close(): Promise<void> {
    await tryRestoringConsole(this.silenced);
    await this.client?.close();
    this.share.boards.delete(this);
    this.silenced = undefined;
    this.client = undefined;
    this.inUBoot = undefined;
  }

  private connect(): Promise<FastbootClient> {
    const { place, waitMs = DEFAULT_WAIT_MS, signal } = this.options;
    if (this.usb) return this.usb.reachFastboot(this.options, this.trouble);
    if (place.kind !== 'udp') throw new RangeError('this board is neither on USB nor on UDP');
    return openFastbootUdp(place.address, place.clock, { timeoutMs: waitMs, signal });
  }

  /** A port proves nothing about which board is on it. */
  private checkSameBoard(chipId: string | undefined): void {
    const address = this.usb?.device?.address;
    const before = this.seen ?? { chipId, address };
    this.seen = { chipId: before.chipId, address };
    // With no chip id and no identity there is nothing to confuse: whatever is there gets compared and written afresh.
    const isUnproven = before.chipId === undefined && before.address !== address && this.options.hasIdentity?.();
    const isAnother = before.chipId !== undefined && before.chipId !== chipId;
    if (!isUnproven && !isAnother) return;
    const problem = isAnother
      ? `its chip id was ${before.chipId}, and is now ${chipId ?? 'unreadable'}`
      : 'nothing shows that it is the same one';
    throw new RunError('board-changed', `a board came back on port ${portName(this.options.place)}, but ${problem}`, {
      hint: 'Nothing more was written. Flash each board again.',
    });
  }
}
