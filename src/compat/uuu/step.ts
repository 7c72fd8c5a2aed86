/** What a checked line becomes, and what it finds when it runs. */
import type { UsbBoard } from '../../board/usb-board.js';
import type { Reporter } from '../../core/reporter.js';
import type { Soc } from '../../soc/soc.js';
import type { BusShare } from '../../uboot/bus-share.js';
import type { PermanentGuard } from '../../uboot/permanent.js';
import type { UBoot } from '../../uboot/uboot.js';
import type { UsbBus, UsbDevice } from '../../usb/bus.js';
import type { Files } from '../files.js';
import type { Host } from './command.js';
import type { Role } from './devices.js';

/** The command line's choices. */
export interface Settings extends Host {
  /** Where host commands run, and uploads go. */
  readonly cwd: string;
  readonly allowShell?: boolean | undefined;
  readonly allowFuses?: boolean | undefined;
  /** True looks for a bmap beside each image; false ignores even those that the script names. */
  readonly bmap?: boolean | undefined;
  readonly controlTransfers?: boolean | undefined;
  /** U-Boot's device number, for a built-in script. */
  readonly mmc?: number | undefined;
}

/** What checking a line needs. */
export interface ScriptContext {
  readonly settings: Settings;
  readonly files: Files;
  /** The folder or zip that the script's paths start from. */
  readonly base: string;
  readonly guard: PermanentGuard;
}

/** Where a running step reports to. */
export interface ScriptReporter extends Reporter {
  /** What the board or a host command said. */
  output(text: string): void;
}

/** What is known of a board across its stages. */
export interface BoardFacts {
  soc?: Soc | undefined;
  /** The answers to `getvar`, by their names in capitals. */
  readonly variables: Map<string, string>;
  /** The SHA-256 of a file whose plugin and program have both been started. */
  startedWithPlugin?: string;
  /** Every byte that was written has been read back. */
  verified: boolean;
}

/** One device of a board, for as long as its list runs. */
export interface Session extends ScriptReporter {
  readonly bus: UsbBus;
  readonly share: BusShare;
  readonly usb: UsbBoard;
  /** Another one once the board has dropped off the bus and come back. */
  device: UsbDevice;
  readonly role: Role;
  readonly board: BoardFacts;
  readonly signal: AbortSignal | undefined;
  /** Whether a ROM or an SPL is known to be waiting for a command. */
  awaitsCommand: boolean;
  /** Opens a fastboot device, once, and refuses one that is not U-Boot. */
  uboot(): Promise<UBoot>;
}

/** Resolves with `done` if the script ends here. */
// biome-ignore lint/suspicious/noConfusingVoidType: most actions are functions that return nothing
export type Action = (session: Session) => Promise<'done' | void>;

export interface Step {
  readonly origin: string;
  readonly text: string;
  readonly run: Action;
}
