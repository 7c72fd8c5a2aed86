/** U-Boot: its start, autoboot, the prompt on the serial console, and the way into fastboot. */
import { formatBytes, MiB } from '../../core/bytes.js';
import { MmcController } from '../emmc/controller.js';
import { Fastboot } from '../flashing/fastboot.js';
import { FastbootGadget, ubootDescriptors } from '../flashing/gadget.js';
import { MassStorageGadget } from '../flashing/mass-storage.js';
import { UdpFastboot } from '../flashing/udp.js';
import { Halt } from '../halt.js';
import { banner, bootCommands } from './commands/boot.js';
import { digestCommands } from './commands/digest.js';
import { envCommands } from './commands/env.js';
import { fileCommands } from './commands/files.js';
import { fuseCommands } from './commands/fuse.js';
import { memoryCommands } from './commands/memory.js';
import { mmcCommands } from './commands/mmc.js';
import { partitionCommands } from './commands/partitions.js';
import { unzipCommands } from './commands/unzip.js';
import { builtInEnvironment, fastbootScript } from './environment.js';
import { isSince, type UBootFeatures } from './features.js';
import type { Hardware } from './hardware.js';
import { type Executor, LINE_BYTES, runHush, runSimple } from './interpreter.js';
import { type Command, complain, type Disk, type Machine } from './machine.js';
import { type Partition, PartitionTable } from './partition-table.js';

const GROUPS = [
  bootCommands,
  digestCommands,
  envCommands,
  fileCommands,
  fuseCommands,
  memoryCommands,
  mmcCommands,
  partitionCommands,
  unzipCommands,
];
const MAX_ARGUMENTS = 64;
const MAX_RUN_DEPTH = 32;
/** U-Boot moves itself, its heap and its stack to the top of RAM. */
const OWN_BYTES = 16 * MiB;
/** With `bootdelay=0`, a key that was pressed while U-Boot started still stops it. */
const LAST_CHANCE_MS = 50;
/** `ums` notices an eject only when it next looks for Ctrl-C. */
const EJECT_MS = 1000;
const BOOTDELAY = { stayAtPrompt: -1, unstoppable: -2 };
const KEY = { interrupt: '\x03', eraseLine: '\x15', bell: '\x07', rubOut: '\b \b' };

export class UBoot implements Machine {
  readonly env: Map<string, string>;
  readonly disk: Disk | undefined;
  readonly loadedAt = new Set<number>();
  currentDevice = 0;
  private readonly commands: Map<string, Command | false>;
  private readonly locals = new Map<string, string>();
  private fastboot: { readonly engine: Fastboot; readonly udp: UdpFastboot } | undefined;
  /** `fastboot` or `ums` has the USB port. */
  private isServing = false;
  /** What is left of the scripts that started it, the innermost first. */
  private readonly postponed: (() => void)[] = [];
  private stopAutoboot: (() => void) | undefined;
  private line = '';
  private depth = 0;

  constructor(
    readonly hardware: Hardware,
    readonly features: UBootFeatures,
  ) {
    const { chip, emmc, faults, ram } = hardware;
    this.commands = new Map(GROUPS.flatMap((group) => Object.entries(group(features))));
    if (chip.bits === 64) this.commands.delete('bmode');
    const hasDisk = !faults.strike('no-emmc');
    this.disk = hasDisk ? { mmc: new MmcController(emmc, hardware), table: new PartitionTable(emmc) } : undefined;
    this.env = builtInEnvironment(hardware, features);
    ram.map(chip.dramBase, chip.dramBytes);
    ram.occupy(chip.dramBase + chip.dramBytes - OWN_BYTES, OWN_BYTES);
  }

  get isInFastboot(): boolean {
    return this.fastboot !== undefined;
  }

  /** `loader` runs `bootcmd`; `stored` is the product's own U-Boot, which boots Linux; `fastboot` goes straight there. */
  start(role: 'loader' | 'stored' | 'fastboot'): void {
    const { chip, uart, timeline } = this.hardware;
    uart.listen((keys) => this.type(Buffer.from(keys).toString('latin1')));
    this.print(`\n\n${banner(this)}\n\nCPU:   ${chip.name}\nDRAM:  ${formatBytes(chip.dramBytes)}\n`);
    this.print(`MMC:   ${this.disk ? `FSL_SDHC: ${this.disk.mmc.card.mmc}` : 'Card did not respond!'}\n`);
    if (role === 'fastboot') this.enter(() => this.run(fastbootScript(this.features)));
    else if (role === 'loader') this.autoboot(Number(this.env.get('bootdelay') ?? 2), () => this.run('boot'));
    else {
      this.autoboot(timeline.isModelled ? 1 : BOOTDELAY.unstoppable, () => {
        throw new Halt({ kind: 'linux' });
      });
    }
  }

  print(text: string): void {
    const sent = text.replaceAll('\n', '\r\n');
    if (!this.isSilent) this.hardware.uart.write(sent);
    this.waitForConsole(sent.length);
    this.fastboot?.engine.hear(text);
  }

  type(keys: string): void {
    for (const key of keys) this.press(key);
  }

  waitForConsole(characters: number): void {
    const { timeline } = this.hardware;
    if (!this.isSilent) timeline.spendMs((1000 * characters) / timeline.timing.consoleCharactersPerSecond);
  }

  private get isSilent(): boolean {
    return this.env.get('stdout') === 'nulldev';
  }

  run(line: string): boolean {
    if (this.depth >= MAX_RUN_DEPTH) {
      this.hardware.violation('a script that runs itself overflowed the stack');
      throw new Halt({ kind: 'hang' });
    }
    const isFromHost = this.isServing;
    const executor: Executor = {
      variable: (name) => this.env.get(name) ?? this.locals.get(name),
      assign: (name, value) => void this.locals.set(name, value),
      execute: (argv) => this.execute(argv),
      print: (text) => this.print(text),
      postpone: (rest) => !isFromHost && this.isServing && this.postponed.push(rest) > 0,
    };
    this.depth++;
    try {
      return this.features.hush ? runHush(line, executor) : runSimple(line, executor);
    } finally {
      this.depth--;
    }
  }

  startFastboot(): boolean {
    if (this.isServing) return false;
    if (this.hardware.faults.strike('no-fastboot')) return complain(this, 'USB init failed: -19');
    const engine = new Fastboot(this, () => this.stopServing());
    this.isServing = true;
    this.fastboot = { engine, udp: new UdpFastboot(engine) };
    this.hardware.plug(new FastbootGadget(engine, ubootDescriptors(this), (text) => this.hardware.violation(text)));
    return true;
  }

  startMassStorage(partition: Partition): boolean {
    if (this.isServing || !this.disk) return complain(this, 'g_dnl_register failed');
    const canEject = this.features.dialect === 'mainline' && isSince(this.features, '2024.04');
    const eject = canEject ? () => this.hardware.clock.after(EJECT_MS, () => this.stopServing()) : undefined;
    this.isServing = true;
    this.hardware.plug(new MassStorageGadget(this.hardware, ubootDescriptors(this), this.disk.mmc, partition, eject));
    return true;
  }

  /** A packet for fastboot over UDP. */
  receiveDatagram(packet: Buffer, reply: (packet: Uint8Array) => void): void {
    this.fastboot?.udp.receive(packet, reply);
  }

  private execute(argv: string[]): boolean {
    const [name = ''] = argv;
    const command = this.commands.get(name.replace(/\..*/s, ''));
    if (!command) return complain(this, `Unknown command '${name}' - try 'help'`);
    const outcome = argv.length > MAX_ARGUMENTS ? 'usage' : command(this, argv);
    return outcome === 'usage' ? complain(this, `${name}\n\nUsage:\n${name} ...`) : outcome;
  }

  /** Runs something from the console, and prompts again unless that serves USB. */
  private enter(action: () => void): void {
    action();
    if (!this.isServing) this.print('=> ');
  }

  private autoboot(seconds: number, boot: () => void): void {
    if (!(seconds >= 0)) {
      this.enter(seconds === BOOTDELAY.stayAtPrompt ? () => undefined : boot);
      return;
    }
    const count = (left: number): void => {
      this.print(`${String(left).padStart(2)} `);
      this.stopAutoboot = this.hardware.clock.after(left === 0 ? LAST_CHANCE_MS : 1000, () => {
        this.print(left > 0 ? '\b\b\b' : '\n');
        this.stopAutoboot = undefined;
        if (left > 0) count(left - 1);
        else this.enter(boot);
      });
    };
    this.print('Hit any key to stop autoboot: ');
    count(Math.floor(seconds));
  }

  private stopServing(): void {
    this.fastboot = undefined;
    this.isServing = false;
    this.hardware.unplug();
    this.enter(() => {
      for (const rest of this.postponed.splice(0)) rest();
    });
  }

  private press(key: string): void {
    if (this.stopAutoboot) {
      this.stopAutoboot();
      this.stopAutoboot = undefined;
      this.print('\b\b\b 0 \n=> ');
    } else if (this.isServing) {
      if (key === KEY.interrupt) this.stopServing();
    } else if (key === '\r' || key === '\n' || key === KEY.interrupt) {
      const line = this.line;
      this.line = '';
      this.print(key === KEY.interrupt ? '<INTERRUPT>\n' : '\n');
      this.enter(() => key !== KEY.interrupt && this.run(line));
    } else if (key === KEY.eraseLine || key === '\b' || key === '\x7f') {
      const kept = key === KEY.eraseLine ? '' : this.line.slice(0, -1);
      this.print(KEY.rubOut.repeat(this.line.length - kept.length));
      this.line = kept;
    } else if (this.line.length < LINE_BYTES - 2) {
      this.line += key;
      this.print(key);
    } else this.print(KEY.bell);
  }
}
