/** `flashline uuu`: uuu's scripts and command line, on our own protocol and image code. */

import { setMaxListeners } from 'node:events';
import type { Command } from 'commander';
import { HOW_TO_CONNECT, serialOf, uuuPath } from '../../board/attached.js';
import { type Claim, Finder } from '../../board/finder.js';
import { BUILT_INS, builtInText } from '../../compat/uuu/built-ins.js';
import { roleOf } from '../../compat/uuu/devices.js';
import type { Program } from '../../compat/uuu/prepare.js';
import { builtInNamed, prepareProgram, type Request } from '../../compat/uuu/program.js';
import { type BoardOutcome, type BoardResult, runBoard } from '../../compat/uuu/run-board.js';
import { searchOf, serveBoards } from '../../compat/uuu/serve.js';
import { hex } from '../../core/bytes.js';
import type { UsbBus } from '../../usb/bus.js';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';
import { udevRules } from '../doctor/udev-rules.js';
import { startTrace, traced } from '../options/trace.js';
import { parseUuuArguments, type UuuArguments } from '../options/uuu-arguments.js';
import { claimBoards } from '../run/boards.js';
import { openFiles, showPassing, terminalReporter } from '../views/script-progress.js';
import { table } from '../views/table.js';

const HELP = `
Options:
  -b, -brun NAME FILE...  run a built-in script, or a script file with _parameters
  -bshow NAME             print a built-in script
  -m PORT                 only this port, as 1:23 or 1-2.3; may be repeated
  -ms SERIAL              only a board whose serial number starts like this
  -d                      keep serving boards, until Ctrl-C
  -t SECONDS              how long to wait for a board (default: 30)
  -T SECONDS              how long to wait for its next stage (default: 45)
  -pp MS                  how often to look for a board
  -e NAME=VALUE           a value for @NAME@ and for host commands
  -bmap, -no-bmap         look for a bmap beside each image; ignore every bmap
  -force-ctrl             send to an SPL by control transfers
  -dry                    check the script and its files, and touch no board
  -v, -V                  say more
  -lsusb, -udev           list the boards; print the udev rules
  --mmc N                 U-Boot's device number, for a built-in script
  --trace FILE.pcapng     record the USB traffic, for Wireshark
  --allow-shell           let the script run commands on this computer
  --allow-fuses           let the script do what cannot be undone

Built-in scripts:
${table(
  BUILT_INS.map(({ name, card, summary }) => [`${name} LOADER${card ? ' [IMAGE]' : ''}`, summary]),
  '  ',
)}

Examples:
  flashline uuu -b emmc_all flash.bin core-image.wic.zst
  flashline uuu release.zip
  flashline uuu -m 1:23 flash.uuu
  flashline uuu FB: ucmd mmc dev 2`;

function verdictText({ port, verdict, verified, stages, error }: BoardResult): string {
  if (error) return `${port}  ${verdict.toUpperCase()}: ${error.message} [${error.code}]\n  ${error.hint}`;
  if (verified) return `${port}  Done. Every byte was read back.`;
  if (!stages.some(({ name }) => name === 'FB')) return `${port}  Done.`;
  return `${port}  Done. Writes are not read back unless the script does so; "flashline flash" reads back every byte.`;
}

async function listBoards(context: CliContext): Promise<void> {
  const bus = await openLibusb();
  const devices = [];
  for (const device of bus.list()) {
    const role = roleOf(device, []);
    if (!role) continue;
    const [vid, pid, bcd] = [device.vendorId, device.productId, device.bcdDevice].map((id) => hex(id, 4));
    const { port } = device;
    const serial = await serialOf(bus, device).catch(() => undefined);
    devices.push({ path: uuuPath(port), port, chip: role.chip, protocol: role.protocol, vid, pid, bcd, serial });
  }
  const rows = devices.map((device) => Object.values(device));
  const head = ['Path', 'Port', 'Chip', 'Protocol', 'Vid', 'Pid', 'Bcd', 'Serial'];
  context.result({ devices }, () => (rows.length > 0 ? table([head, ...rows]) : `No board found. ${HOW_TO_CONNECT}`));
}

function showDryRun({ lists }: Program, context: CliContext): void {
  const stages = [...lists].map(([name, steps]) => ({
    name,
    commands: steps.map(({ origin, text }) => ({ origin, text })),
  }));
  const rows = stages.flatMap(({ name, commands }) => commands.map(({ origin, text }) => [name, origin, text]));
  context.result({ stages }, () => `${table(rows)}\nThe script and its files are sound. No board was touched.`);
}

async function runOnBoards(program: Program, bus: UsbBus, args: UuuArguments, context: CliContext): Promise<void> {
  const { ports, serials, intervalMs, nextStageMs, waitMs, verbose = false } = args;
  const { signal } = context;
  const search = { ...searchOf(program), ports, serials, intervalMs, signal };
  const outcomes: BoardOutcome[] = [];
  const run = async ({ device, release }: Claim): Promise<void> => {
    const reporter = terminalReporter(context, `${device.port}    `, verbose);
    const onLine = terminalReporter(context, `${device.port}  `, verbose).output;
    const outcome = await runBoard(program, { bus, device, nextStageMs, signal, reporter, onLine }).finally(release);
    outcomes.push(outcome);
    showPassing();
    context.print(verdictText(outcome.result));
    context.exitWith(outcome.exitStatus);
  };
  // Every transfer in flight listens for Ctrl-C.
  setMaxListeners(0, signal);
  if (args.daemon) {
    context.print('Serving boards. Press Ctrl-C to stop.');
    await serveBoards(new Finder(bus, search), run, {
      clock: bus.clock,
      idleMs: waitMs,
      signal,
      warn: (text) => context.warn(text),
    });
  } else {
    await Promise.all((await claimBoards(bus, search, waitMs, context)).map(run));
  }
  if (context.json) context.result({ units: outcomes.map(({ result }) => result) }, String);
}

async function runRequest(request: Request, args: UuuArguments, context: CliContext): Promise<void> {
  const { warn } = terminalReporter(context, '', false);
  const settings = { ...args, cwd: process.cwd(), variables: { ...context.env, ...args.variables }, warn };
  const program = await prepareProgram(request, settings, openFiles(context));
  showPassing();
  if (args.dry) return showDryRun(program, context);
  startTrace(args.trace, context);
  return runOnBoards(program, traced(await openLibusb(), context), args, context);
}

/** Defines the command. */
export function define(command: Command, context: CliContext): void {
  command
    .description("Runs uuu's scripts, bundles, built-in scripts and single commands. See docs/uuu.md.")
    .usage('[options] SCRIPT | FOLDER | ZIP | LOADER | PROTOCOL: COMMAND... | -b NAME FILE...')
    .argument('[args...]')
    .helpOption(false)
    .allowUnknownOption()
    .passThroughOptions()
    .addHelpText('after', HELP)
    .action(async (words: string[]) => {
      const args = parseUuuArguments(words);
      const { task } = args;
      switch (task.kind) {
        case 'help':
          return command.help();
        case 'lsusb':
          return listBoards(context);
        case 'udev': {
          const rules = udevRules();
          return context.result({ rules }, () => rules);
        }
        case 'show': {
          const script = builtInText(builtInNamed(task.name));
          return context.result({ script }, () => script);
        }
        default:
          return runRequest(task, args, context);
      }
    });
}
