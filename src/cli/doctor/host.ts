/** What `flashline doctor` looks at, and what it says about each thing. */
import type { UsbBus } from '../../usb/bus.js';

/** The computer under examination. */
export interface Host {
  readonly platform: NodeJS.Platform;
  readonly nodeVersion: string;
  /** The oldest Node that flashline runs on. */
  readonly nodeNeeded: string;
  readonly isRoot: boolean;
  /** The folder that holds `dev`, `sys` and `etc`. */
  readonly rootDir: string;
  readonly searchPath: string | undefined;
  readonly cacheDir: string;
  readonly dataDir: string;
  openBus(): Promise<UsbBus>;
}

/** One finding. Only `fail` means that flashing cannot work; `note` is about something optional. */
export interface Check {
  /** Stable, for programs. */
  readonly name: string;
  readonly status: 'ok' | 'note' | 'warn' | 'fail';
  readonly message: string;
  /** What to do about it. */
  readonly hint?: string;
  /** The udev rules that are lacking. */
  readonly rules?: readonly string[];
}
