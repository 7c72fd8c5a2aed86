/** The ways to reach a booted board, and the link that each of them gives. */
import type { BoardConsole } from './console.js';
import type { Shell } from './shell.js';

interface CommonSpec {
  /** How long the board may take to boot and log in. */
  readonly timeoutMs: number;
}

interface LoginSpec extends CommonSpec {
  readonly user: string;
  readonly password?: string | undefined;
}

/** A login on a serial console. */
export interface SerialSpec extends LoginSpec {
  readonly kind: 'serial';
  readonly path: string;
  readonly baud: number;
  /** The text that the shell's prompt ends with, where that is not `#` or `$`. */
  readonly prompt?: string | undefined;
}

/** A login through the `ssh` program. */
export interface SshSpec extends LoginSpec {
  readonly kind: 'ssh';
  readonly host: string;
  readonly port: number;
  /** The path of a private key. */
  readonly key?: string | undefined;
}

/** A shell through the `adb` program. */
export interface AdbSpec extends CommonSpec {
  readonly kind: 'adb';
  /** The device's serial number. Without it, exactly one device must be attached. */
  readonly device?: string | undefined;
}

/** The machine that flashline runs on. */
export interface LocalSpec extends CommonSpec {
  readonly kind: 'local';
}

/** How to reach a board's shell. */
export type ShellSpec = SerialSpec | SshSpec | AdbSpec | LocalSpec;

/** A way to one board. Open it before the board is reset, so that the whole boot is in its log. */
export interface BoardLink {
  /** Only a serial link has one. */
  readonly console?: BoardConsole | undefined;
  /** Waits for the board to boot, and logs in. Call it again after another reset. */
  connect(signal?: AbortSignal): Promise<Shell>;
  /** What the board, or the program that reaches it, has said: bounded, safe to print, and without the password. */
  log(): string;
  /** While this is on, the log takes only the kernel's messages. A link that never echoes needs none. */
  conceal?(isOn: boolean): void;
  /** Stops background programs and frees the port or connection. Never rejects. */
  close(): Promise<void>;
}
