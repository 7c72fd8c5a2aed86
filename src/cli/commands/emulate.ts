/** `flashline emulate`: serves emulated boards over USB/IP until it is stopped. */
import { once } from 'node:events';
import path from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { InputError } from '../../core/errors.js';
import { parseSize } from '../../core/size.js';
import { FAULTS } from '../../emulator/faults.js';
import * as emulator from '../../emulator/index.js';
import { PROFILES } from '../../emulator/profiles.js';
import { parseRate } from '../../emulator/timing.js';
import { FLAVOURS, parseFeature } from '../../emulator/uboot/features.js';
import type { CliContext } from '../context.js';
import { repeated, wholeNumber } from '../options/shared.js';

interface Options {
  readonly listen: number;
  readonly udp?: number;
  readonly dir?: string;
  readonly boards: number;
  readonly bus: number;
  readonly soc: string;
  readonly uboot: emulator.UBootFlavour;
  readonly feature?: string[];
  readonly fault?: string[];
  readonly timing?: boolean;
  readonly profile?: string;
  readonly rate?: string[];
  readonly mmc: number;
  readonly sd?: boolean;
  readonly emmcSize?: number;
  readonly erased: 0x00 | 0xff;
  readonly straps: emulator.Straps;
  readonly start: emulator.Start;
  readonly closed?: boolean;
  readonly verbose?: boolean;
}

const USBIP_PORT = 3240;
const LAST_PORT = 65_535;
const MAX_BOARDS = 64;
const REPORT_INTERVAL_MS = 200;

const EXAMPLES = `
Examples:
  flashline emulate --dir boards
  flashline emulate --listen 0 --boards 8 --uboot nxp --timing
  flashline emulate --profile stock-imx8mp --rate erase=40
  flashline emulate --start fastboot --udp 5554 --feature gzwrite=off
  flashline emulate --boards 2 --fault stuck-bit:offset=8MiB,board=1

Faults, with their keys. All take nth=N, times=N|always and board=N (from 0):`;

function faultList(): string {
  const lines = Object.entries(FAULTS).map(([name, spec]) => {
    const keys = 'keys' in spec ? ` [${Object.keys(spec.keys).join(' ')}]` : '';
    return `  ${name.padEnd(16)} ${spec.summary}${keys}`;
  });
  return lines.join('\n');
}

function size(text: string): number {
  const parsed = parseSize(text);
  if ('problem' in parsed) throw new InvalidArgumentError(`${parsed.problem}.`);
  return parsed.bytes;
}

function erasedByte(text: string): number {
  if (/^(?:0x)?(?:00?|ff)$/i.test(text)) return Number.parseInt(text, 16);
  throw new InvalidArgumentError('Give 0x00 or 0xff.');
}

/** The faults of board `index`: those that name it, and those that name no board. */
function faultsFor(index: number, { fault: texts = [], boards }: Options): emulator.Fault[] {
  return texts.flatMap((text) => {
    const aim = /(?<=[:,])\s*board=([^,]*)/.exec(text);
    const fault = emulator.parseFault(aim ? text.replace(aim[0], '') : text);
    if (!aim) return [fault];
    if (/^\d+$/.test(aim[1] ?? '') && Number(aim[1]) < boards) return Number(aim[1]) === index ? [fault] : [];
    throw new InputError('emulator-option', `the fault ${text} names a board that does not exist`, {
      hint: `Boards count from 0, and the last is ${boards - 1}.`,
    });
  });
}

function boardOptions(index: number, options: Options): emulator.BoardOptions {
  const { straps, start, mmc, dir, emmcSize, rate = [], closed = false } = options;
  const profile = PROFILES[options.profile ?? ''];
  const { soc, uboot } = profile ?? options;
  const isTimed = options.timing === true || profile !== undefined || rate.length > 0;
  const timing = isTimed && Object.assign({}, profile?.timing, ...rate.map(parseRate));
  return {
    ...{ soc, uboot, straps, start, timing, closed },
    features: Object.assign({}, profile?.features, ...(options.feature ?? []).map(parseFeature)),
    faults: faultsFor(index, options),
    storage: {
      mmc,
      type: options.sd ? 'sd' : 'emmc',
      erased: options.erased,
      ...(emmcSize !== undefined && { bytes: emmcSize }),
      ...(dir !== undefined && { dir: path.resolve(dir, `board${index}`) }),
    },
  };
}

/** Prints what has happened on the boards since the last call. */
function report(boards: readonly emulator.EmulatedBoard[], options: Options, context: CliContext): void {
  for (const [index, board] of boards.entries()) {
    for (const command of board.commands.splice(0)) if (options.verbose) context.print(`board${index}: ${command}`);
    for (const violation of board.violations.splice(0)) context.warn(`board${index}: ${violation}`);
  }
}

async function serve(options: Options, context: CliContext): Promise<void> {
  const settings = Array.from({ length: options.boards }, (_, index) => boardOptions(index, options));
  const bus = new emulator.EmulatedBus();
  const boards: emulator.EmulatedBoard[] = [];
  const servers: emulator.EmulatorServer[] = [];
  const reporter = setInterval(() => report(boards, options, context), REPORT_INTERVAL_MS);
  try {
    const usbip = await emulator.serveUsbip(bus, options.listen);
    servers.push(usbip);
    const listing = [];
    for (const [index, setting] of settings.entries()) {
      const port = `${options.bus}-${index + 1}`;
      const board = bus.plug(port, emulator.emulateBoard(setting));
      boards.push(board);
      // Port 0 asks for any free one, for every board.
      const udp =
        options.udp === undefined ? undefined : await emulator.serveUdp(board, options.udp && options.udp + index);
      if (udp) servers.push(udp);
      listing.push({
        name: `board${index}`,
        port,
        chipId: board.chipId,
        dir: setting.storage?.dir,
        udpPort: udp?.port,
      });
    }
    const { soc, uboot } = PROFILES[options.profile ?? ''] ?? options;
    const lines = listing.map(({ name, port, dir, udpPort }) => {
      const udp = udpPort === undefined ? '' : `, UDP port ${udpPort}`;
      return `  ${name}: ${soc}, ${uboot} U-Boot, USB port ${port}${udp}, storage in ${dir ?? 'memory'}`;
    });
    context.result({ host: '127.0.0.1', port: usbip.port, boards: listing }, () =>
      [`Serving USB/IP on 127.0.0.1:${usbip.port}. Stop with Ctrl-C.`, ...lines].join('\n'),
    );
    if (!context.signal.aborted) await once(context.signal, 'abort');
  } finally {
    clearInterval(reporter);
    await Promise.all(servers.map((server) => server.close()));
    for (const board of boards) board.close();
    report(boards, options, context);
  }
}

/** Defines the command. */
export function define(command: Command, context: CliContext): void {
  const choice = (flags: string, help: string, choices: string[]): Option =>
    new Option(flags, help).choices(choices).default(choices[0]);
  command
    .description('Serves emulated boards over USB/IP on 127.0.0.1, for flashline or any other tool, until stopped.')
    .option('--listen <port>', 'the TCP port; 0 takes a free one and prints it', wholeNumber(0, LAST_PORT), USBIP_PORT)
    .option('--udp <port>', 'also serve fastboot over UDP, a port per board', wholeNumber(0, LAST_PORT - MAX_BOARDS))
    .option('--dir <dir>', 'keep each eMMC in DIR/boardN/user.img, boot0.img and boot1.img, not in memory')
    .option('--boards <n>', 'how many boards', wholeNumber(1, MAX_BOARDS), 1)
    .option('--bus <n>', 'their USB bus number', wholeNumber(1, 254), 1)
    .option('--soc <chip>', 'their chip', 'imx6q')
    .addOption(choice('--uboot <flavour>', 'the U-Boot that any loader turns out to be', Object.keys(FLAVOURS)))
    .option('--feature <name=value>', 'change one feature of that U-Boot; repeatable', repeated)
    .option('--fault <name[:key=value,...]>', 'inject a fault; repeatable', repeated)
    .option('--timing', 'take the time that the timing model gives')
    .addOption(
      new Option('--profile <board>', 'a chip, its U-Boot and their timing, all in one')
        .choices(Object.keys(PROFILES))
        .conflicts(['soc', 'uboot']),
    )
    .option('--rate <name=MB/s>', 'change one rate of the timing model, and turn that on; repeatable', repeated)
    .option('--mmc <n>', "U-Boot's number for the eMMC", wholeNumber(0, 9), 0)
    .option('--sd', 'an SD card, which has no boot partitions')
    .option('--emmc-size <size>', 'the size of a new user area (default: 3728MiB)', size)
    .option('--erased <byte>', 'what erased blocks read as: 0x00 or 0xff', erasedByte, 0)
    .addOption(choice('--straps <mode>', 'boot from the eMMC after a reset, or stay in the ROM', ['emmc', 'serial']))
    .addOption(choice('--start <state>', 'what runs first; "boot" follows the straps', ['rom', 'fastboot', 'boot']))
    .option('--closed', 'enforce secure boot')
    .option('--verbose', 'print each fastboot command')
    .addHelpText('after', `${EXAMPLES}\n${faultList()}`)
    .action((options: Options) => serve(options, context));
}
