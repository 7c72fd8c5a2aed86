/** `flashline boot`: loads a boot loader into a board's RAM and starts it. Nothing is stored. */

import { type Command, InvalidArgumentError, Option } from 'commander';
import { HOW_TO_CONNECT } from '../../board/attached.js';
import { takesLoader, UsbBoard } from '../../board/usb-board.js';
import { InputError, RunError } from '../../core/errors.js';
import type { Loader, SendOptions } from '../../rom/loader.js';
import { prepareLoader } from '../../rom/prepare-loader.js';
import type { LoadResult } from '../../rom/run-loader.js';
import { runLoaderOverUart } from '../../rom/uart.js';
import { requireSoc } from '../../soc/chips.js';
import type { UsbBus } from '../../usb/bus.js';
import { openLibusb } from '../../usb/libusb.js';
import { devicesOn } from '../../usb/watch.js';
import type { CliContext } from '../context.js';
import { faultOption, portOption, waitOption } from '../options/shared.js';
import { addTraceOption, traced } from '../options/trace.js';
import { type BoardChoice, claimBoards, searchFor } from '../run/boards.js';
import { showPassing, terminalReporter } from '../views/script-progress.js';

const EXAMPLES = `
Examples:
  flashline boot u-boot-dtb.imx
  flashline boot SPL u-boot.img --port 1-2.3
  flashline boot flash.bin --soc imx8mp
  flashline boot u-boot-dtb.imx --uart /dev/ttyUSB0
  flashline boot u-boot-signed.imx --dcd clear --dcd-address 0x910000`;

interface BootOptions extends BoardChoice, SendOptions {
  readonly soc?: string;
  readonly uart?: string;
  readonly emulate?: boolean;
  readonly fault?: string[];
}

interface Booted extends Omit<LoadResult, 'lastDevice'> {
  /** A USB port or a serial port. */
  readonly port: string;
  readonly retries: number;
}

function parseAddress(text: string): number {
  if (/^0x[\da-f]{1,8}$/i.test(text)) return Number(text);
  throw new InvalidArgumentError('Give it in hexadecimal, such as 0x910000.');
}

/** A bus with one board that suits the loader. */
async function emulatedBus(loader: Loader, { port, fault = [] }: BootOptions, context: CliContext): Promise<UsbBus> {
  const { EmulatedBus, emulateBoard, parseFault } = await import('../../emulator/index.js');
  const bus = new EmulatedBus();
  const board = emulateBoard({ soc: loader.socs[0]?.id ?? 'imx6q', faults: fault.map(parseFault) });
  bus.plug(port?.[0] ?? '1-1', board);
  context.defer(() => board.close());
  return bus;
}

async function bootOverUsb(loader: Loader, options: BootOptions, context: CliContext): Promise<Booted> {
  const bus = traced(await (options.emulate ? emulatedBus(loader, options, context) : openLibusb()), context);
  const [{ port, release }] = await claimBoards(bus, searchFor(options), options.wait, context);
  context.defer(release);
  const device = devicesOn(bus, port).findLast(takesLoader);
  if (!device) {
    throw new RunError('no-board', `the device on port ${port} is not in a boot ROM: it runs a boot loader already`, {
      hint: HOW_TO_CONNECT,
    });
  }
  const reporter = terminalReporter(context, '', true);
  const board = new UsbBoard({ bus, port, waitMs: options.wait, signal: context.signal, reporter });
  await board.startLoader(loader, device);
  return { port, soc: board.rom?.soc, hab: board.rom?.hab, retries: board.retries };
}

async function bootOverUart(loader: Loader, path: string, context: CliContext): Promise<Booted> {
  const reporter = terminalReporter(context, '', true);
  const result = await runLoaderOverUart(loader, { path, signal: context.signal, reporter });
  return { ...result, port: path, retries: 0 };
}

async function boot(files: string[], options: BootOptions, context: CliContext): Promise<void> {
  const { soc: socName, uart, dcd, dcdAddress, controlTransfers, emulate } = options;
  if ((options.port?.length ?? 1) > 1) {
    throw new InputError('usage', 'boot takes one board', { hint: 'Name one port, and run it once for each board.' });
  }
  if (options.fault && !emulate)
    throw new InputError('usage', '--fault is for an emulated board', { hint: 'Add --emulate.' });
  const wanted = socName === undefined ? undefined : requireSoc(socName);
  const loader = await prepareLoader({ files, soc: wanted, dcd, dcdAddress, controlTransfers, standalone: true });
  const { port, soc, hab, retries } = await (uart === undefined
    ? bootOverUsb(loader, options, context)
    : bootOverUart(loader, uart, context));
  showPassing();
  const board = [emulate && 'emulated', hab === 'closed' && 'closed', soc?.name ?? 'board'].filter(Boolean).join(' ');
  context.result(
    { port, soc: soc?.id, hab, retries, loader: { name: loader.name, sha256: loader.sha256 } },
    () => `Started ${loader.name} on the ${board} at ${uart === undefined ? 'port ' : ''}${port}.`,
  );
}

/** Defines the command. */
export function define(command: Command, context: CliContext): void {
  command
    .description(
      "Loads a boot loader into a board's RAM through its boot ROM, and starts it. Nothing is stored, and it does not " +
        'wait for fastboot.',
    )
    .argument('<file...>', 'a boot image, or an SPL and its u-boot.img')
    .addOption(portOption())
    .addOption(waitOption())
    .option('--soc <chip>', 'refuse any other chip, and a loader that is not for this one')
    .addOption(new Option('--uart <path>', 'load through this serial port').conflicts(['port', 'wait', 'emulate']))
    .addOption(new Option('--dcd <how>', 'how to keep the DCD from running twice').choices(['skip', 'clear']))
    .option('--dcd-address <address>', 'where the ROM stages the DCD', parseAddress)
    .option('--control-transfers', 'avoid the interrupt endpoint of a ROM or an SPL, which hangs on some hosts')
    .option('--emulate', 'use an emulated board instead of USB')
    .addOption(faultOption())
    .addHelpText('after', EXAMPLES)
    .action((files: string[], options: BootOptions) => boot(files, options, context));
  addTraceOption(command, context);
}
