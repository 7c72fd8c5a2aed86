/** What a boot ROM and the board around it give each other. The board starts one through `rom/index.ts`. */
import type { Clock } from '../core/clock.js';
import type { Faults } from './fault-table.js';
import type { ROM_FAULTS } from './rom/faults.js';
import type { Gadget } from './usb/gadget.js';

/** A 32-bit register that holds `bits` bits of the unique id, from bit `shift` up. */
export interface IdRegister {
  readonly address: number;
  readonly shift: number;
  readonly bits: number;
}

/** What the board needs to know about its chip. */
export interface Chip {
  /** `imx6q`, `imx8mp`, `sun5i-r8`. */
  readonly id: string;
  /** `i.MX6Q`. */
  readonly name: string;
  readonly bits: 32 | 64;
  readonly dramBase: number;
  readonly dramBytes: number;
  /** U-Boot's usual download buffer, and its usual `loadaddr`. */
  readonly bufferAddress: number;
  readonly loadAddress: number;
  /** The board maps these into `Ram`. Empty where the id is not in memory. */
  readonly idRegisters: readonly IdRegister[];
}

/** The address space. It starts with only the id registers mapped; memory that was never written holds junk. */
export interface Ram {
  map(address: number, bytes: number): void;
  isMapped(address: number, bytes: number): boolean;
  /** A copy. Check `isMapped` first: outside mapped memory, `read` and `write` throw, and the board hangs. */
  read(address: number, bytes: number): Buffer;
  write(address: number, data: Uint8Array): void;
}

/** The chip's end of its serial console. */
export interface Uart {
  write(data: Uint8Array | string): void;
  /** Takes over the input, until the next stage does. */
  listen(onData: (data: Uint8Array) => void): void;
}

/** The board from power-on to the next reset. After that, its calls do nothing and its timers never fire. */
export interface RomHost {
  readonly chip: Chip;
  /** 16 hex digits. */
  readonly chipId: string;
  /** Secure boot is enforced. */
  readonly closed: boolean;
  /** The key hash of a part that its fuses have closed. */
  readonly keyHash?: Buffer | undefined;
  readonly clock: Clock;
  readonly ram: Ram;
  readonly uart: Uart;
  readonly faults: Faults<typeof ROM_FAULTS>;
  /** Replaces whatever is plugged in. The new device has a new address, and appears after the time to re-enumerate. */
  plug(gadget: Gadget): void;
  /** Call it from `onRead` if the host must get a last reply. */
  unplug(): void;
  /** Unplugs the ROM or SPL, maps all of DRAM, and runs the board's U-Boot, whatever the code at `entry` is. */
  startUBoot(entry: number): void;
  /** As the watchdog does: RAM is lost, and the straps decide what runs next. */
  reset(): void;
  /** The device stays listed, and answers nothing more. */
  hang(): void;
  /** Notes something that the host did against the protocol. */
  violation(text: string): void;
}

/** The area of the eMMC or SD card that the ROM boots from. */
export interface BootMedium {
  readonly isBootPartition: boolean;
  readonly bytes: number;
  /** Shorter than asked for at the end of the area. */
  read(offset: number, bytes: number): Buffer;
}
