/** `--trace`, which every command that touches a board takes. */
import { type Command, Option } from 'commander';
import { InputError } from '../../core/errors.js';
import type { UnitOptions } from '../../job/unit-options.js';
import type { UsbBus } from '../../usb/bus.js';
import { TraceFile } from '../../usb/trace/trace-file.js';
import { tracedBus } from '../../usb/trace/traced-bus.js';
import type { CliContext } from '../context.js';
import { unwritableFile } from './output-file.js';

/** Makes the file. It stays open until the process ends. */
export function startTrace(file: string | undefined, context: CliContext): void {
  if (file === undefined) return;
  // Otherwise "flash --trace recipe.yaml disk.img" would overwrite the recipe.
  if (!/\.pcapng$/i.test(file)) {
    throw new InputError('usage', `--trace needs a name that ends in .pcapng, not "${file}"`, {
      hint: 'Write it as --trace run.pcapng.',
    });
  }
  try {
    context.trace = new TraceFile(file, (text) => context.warn(text));
  } catch (error) {
    throw unwritableFile(file, error);
  }
}

export function addTraceOption(command: Command, context: CliContext): Command {
  return command
    .addOption(new Option('--trace <file.pcapng>', "record the USB traffic and the console's text, for Wireshark"))
    .hook('preAction', () => startTrace(command.opts<{ trace?: string }>().trace, context));
}

/** The bus to use in place of `bus`. Call it once for each bus. */
export function traced(bus: UsbBus, { trace }: CliContext): UsbBus {
  return trace ? tracedBus(bus, trace) : bus;
}

/** The option that puts the console of the board on `port` into the trace. */
export function tracedConsole(port: string, { trace }: CliContext): Pick<UnitOptions, 'onConsoleLine'> {
  return trace ? { onConsoleLine: (line) => trace.text(`${port} console: ${line}`) } : {};
}
