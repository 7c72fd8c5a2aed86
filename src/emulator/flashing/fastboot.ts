/** U-Boot's fastboot commands (drivers/fastboot/fb_command.c), whatever carries them. */
import { interrupt, strikeInterruption } from '../board-faults.js';
import { Halt } from '../halt.js';
import { isSince } from '../uboot/features.js';
import type { Machine } from '../uboot/machine.js';
import { hexDigits, parseNumber } from '../uboot/numbers.js';
import type { Dialect } from './dialect.js';
import type { FastbootEngine, Response } from './engine.js';
import { MainlineDialect } from './mainline.js';
import { NxpDialect } from './nxp.js';

/** The tag and 59 characters. */
const REPLY_CHARACTERS = 63;
const INFO_CHARACTERS = REPLY_CHARACTERS - 4;
const ACMD_CHARACTERS = 64;
/** A download prints a line at each end, and a dot for every 128 KiB. */
const DOWNLOAD_CHARACTERS = 75;
const BYTES_PER_DOT = 0x20000;
const CONSOLE_RECORD_CHARACTERS = 0x20000;

/** Gets what follows the first colon, if there is one. False for a command that the build lacks. */
type Handler = ((argument: string | undefined) => string | Response) | false;

function reset(): never {
  throw new Halt({ kind: 'reset' });
}

export class Fastboot implements FastbootEngine {
  remainingBytes = 0;
  private readonly dialect: Dialect;
  private readonly handlers: Map<string, Handler>;
  private receivedBytes = 0;
  private downloadBytes = 0;
  /** An `ACmd` runs again after every later reply, until a USB reset or mainline's `getvar:all`. */
  private armed: (() => void) | undefined;
  /** Console output that the host has not been sent. */
  private output = '';

  /** `leave` ends fastboot. */
  constructor(
    private readonly machine: Machine,
    leave: () => void,
  ) {
    const { dialect, ucmd, oemRun, oemConsole, oemPartconf } = machine.features;
    this.dialect = dialect === 'nxp' ? new NxpDialect(machine) : new MainlineDialect(machine);
    const handlers: Record<string, Handler> = {
      getvar: (name) => this.getvar(name),
      download: (size) => this.download(size),
      flash: (name = '') => {
        return this.dialect.flash(name, { address: this.dialect.bufferAddress(), bytes: this.downloadBytes });
      },
      erase: (name = '') => this.dialect.erase(name),
      reboot: () => ({ messages: ['OKAY'], after: reset }),
      'reboot-bootloader': () => 'FAILCannot set reboot flag',
      // What was downloaded cannot be run, and U-Boot resets when an image does not start.
      boot: () => ({ messages: ['OKAY'], after: reset }),
      continue: () => ({ messages: ['OKAY'], after: leave }),
      UCmd: ucmd && ((line) => this.runNow(line)),
      ACmd: ucmd && ((line) => this.runLater(line)),
      'oem run': oemRun && ((line) => this.runNow(line)),
      'oem console': oemConsole && ((keys) => this.useConsole(keys)),
      'oem partconf': oemPartconf && ((settings) => this.configure('partconf', settings, ' 0')),
      'oem bootbus': oemPartconf && ((settings) => this.configure('bootbus', settings)),
      ...(dialect === 'nxp' && { upload: () => this.upload(), get_staged: () => this.upload() }),
    };
    this.handlers = new Map(Object.entries(handlers));
    if (ucmd) this.runLater(machine.features.leftoverCommand);
  }

  command(text: string): Response {
    const { hardware } = this.machine;
    hardware.sawCommand(text);
    hardware.timeline.spendMs(hardware.timeline.timing.commandMs);
    const fault = strikeInterruption(
      hardware.faults,
      ({ command }) => command !== undefined && text.startsWith(command),
    );
    if (fault) interrupt(fault, () => hardware.breakTransfer());
    const answer = this.dispatch(text);
    return this.respond(typeof answer === 'string' ? { messages: [answer] } : answer);
  }

  data(bytes: Uint8Array): Response | undefined {
    const { env, features, hardware } = this.machine;
    if (bytes.length === 0 && features.dialect !== 'old') return { messages: ['FAILReceived invalid data length'] };
    hardware.ram.write(this.dialect.bufferAddress() + this.receivedBytes, bytes);
    this.receivedBytes += bytes.length;
    this.remainingBytes -= bytes.length;
    if (this.remainingBytes > 0) return undefined;
    this.downloadBytes = this.receivedBytes;
    this.machine.waitForConsole(DOWNLOAD_CHARACTERS + Math.floor(this.downloadBytes / BYTES_PER_DOT));
    if (features.dialect !== 'old') env.set('filesize', this.downloadBytes.toString(16));
    if (features.dialect === 'nxp') env.set('fastboot_bytes', this.downloadBytes.toString(16));
    return this.respond({ messages: ['OKAY'] });
  }

  reset(): void {
    this.remainingBytes = 0;
    this.armed = undefined;
  }

  /** Takes what U-Boot prints, for `oem console` or NXP's `stdout`. */
  hear(text: string): void {
    if (this.machine.features.oemConsole || this.forwardsOutput()) {
      this.output = (this.output + text).slice(0, CONSOLE_RECORD_CHARACTERS);
    }
  }

  private forwardsOutput(): boolean {
    const { env, features } = this.machine;
    return features.dialect === 'nxp' && (env.get('stdout') ?? '').split(',').includes('fastboot');
  }

  private takeOutput(piece: RegExp): string[] {
    const pieces = this.output.match(piece) ?? [];
    this.output = '';
    return pieces.map((text) => `INFO${text}`);
  }

  private respond({ messages, after }: Response): Response {
    this.machine.waitForConsole(this.machine.hardware.timeline.timing.charactersPerReply);
    const output = this.forwardsOutput() ? this.takeOutput(new RegExp(`.{1,${INFO_CHARACTERS}}`, 'gs')) : [];
    const cut = messages.map((each) => (typeof each === 'string' ? each.slice(0, REPLY_CHARACTERS) : each));
    return { messages: [...output, ...cut], after, afterOnUsb: this.armed };
  }

  private dispatch(text: string): string | Response {
    const { dialect } = this.machine.features;
    const [, name = '', argument] = /^([^:]*)(?::(.*))?$/s.exec(text) ?? [];
    if (dialect === 'old') {
      const handler = [...this.handlers].find(([prefix, each]) => each && name.startsWith(prefix))?.[1];
      if (handler) return handler(argument);
      return name.startsWith('oem') ? 'FAILunknown oem command' : 'FAILunknown command';
    }
    const handler = this.handlers.get(name);
    if (handler) return handler(argument);
    const knowsName = handler === false && dialect === 'mainline' && isSince(this.machine.features, '2023.04');
    return knowsName ? 'FAILUnsupported command' : 'FAILunrecognized command';
  }

  private getvar(name: string | undefined): string | Response {
    if (name === undefined) return 'FAILmissing var';
    const messages = this.dialect.getvar(name);
    if (messages.length > 1 && this.machine.features.dialect === 'mainline') this.armed = undefined;
    return { messages };
  }

  private download(size: string | undefined): string {
    const { dialect, bufferBytes } = this.machine.features;
    const isOld = dialect === 'old';
    if (size === undefined && !isOld) return 'FAILExpected command parameter';
    const bytes = parseNumber(size, 16);
    if (isOld) this.downloadBytes = 0;
    if (bytes === 0) return isOld ? 'FAILdata invalid size' : 'FAILExpected nonzero image size';
    if (bytes > bufferBytes) return isOld ? 'FAILdata too large' : `FAIL${size}`;
    this.remainingBytes = bytes;
    this.receivedBytes = 0;
    return `DATA${isOld ? hexDigits(bytes) : size}`;
  }

  private upload(): string | Response {
    if (this.downloadBytes === 0) return 'FAIL';
    const data = this.machine.hardware.ram.read(this.dialect.bufferAddress(), this.downloadBytes);
    return { messages: [`DATA${hexDigits(data.length)}`, data, 'OKAY'] };
  }

  private runNow(line: string | undefined): string {
    if (line === undefined) return 'FAILmissing command';
    if (!this.machine.run(line)) return 'FAIL';
    this.dialect.commandRan?.();
    this.machine.waitForConsole(this.machine.hardware.timeline.timing.charactersPerUCmd);
    return 'OKAY';
  }

  private runLater(line: string | undefined): string {
    if (line === undefined) return 'FAILmissing command';
    if (line.length > ACMD_CHARACTERS) return 'FAILtoo long command';
    this.armed = () => void this.machine.run(line);
    return 'OKAY';
  }

  private useConsole(keys: string | undefined): Response {
    const lines = this.takeOutput(/[^\n]+/g);
    const messages = lines.length === 0 ? ['FAILEmpty console'] : [...lines, 'OKAY'];
    return { messages, after: keys === undefined ? undefined : () => this.machine.type(keys) };
  }

  private configure(verb: string, settings: string | undefined, suffix = ''): string {
    if (settings === undefined) return 'FAILExpected command parameter';
    const isSet = this.machine.run(`mmc ${verb} ${this.machine.hardware.emmc.mmc} ${settings}${suffix}`);
    return isSet ? 'OKAY' : `FAILCannot set oem ${verb}`;
  }
}
