/** Loads a board with another vendor's program, such as sunxi-fel. No shell is involved. */
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { InputError, RunError } from '../core/errors.js';
import { isProgramMissing } from '../core/find-program.js';
import { runProgram } from '../core/program.js';
import { unreadableFile } from '../core/text-file.js';
import { SOCS } from '../soc/chips.js';
import type { UsbDevice } from '../usb/bus.js';
import type { CommandLoader, LoaderSpec } from './loader.js';

const DEFAULT_TIMEOUT_MS = 120_000;
const SHOWN_LINES = 10;
const SHOWN_CHARACTERS = 2000;
/** An argument like this is taken for an input file, which must exist. */
const IMAGE_ARGUMENT = /^[^-=:{\s][^=:{\s]*\.(bin|img|imx|itb|sb)$/;

async function isFile(path: string): Promise<boolean> {
  return (await stat(path).catch(() => undefined))?.isFile() ?? false;
}

/** Checks a loader's command as far as that is possible without running it. */
export async function prepareCommand(command: readonly string[], spec: LoaderSpec): Promise<CommandLoader> {
  const [program, ...args] = command;
  if (!program || command.some((word) => word.includes('\0'))) {
    throw new InputError('loader-invalid', "the loader's command is empty or is not text", {
      hint: 'Give the program and each argument as one item of a list.',
    });
  }
  const cwd = resolve(spec.cwd ?? '.');
  if (await isProgramMissing(program, cwd, spec.searchPath)) {
    throw new InputError('loader-invalid', `the loader's program "${program}" is missing or not executable`, {
      hint: 'Install it, or give its path.',
    });
  }
  const hash = createHash('sha256').update(JSON.stringify(command));
  for (const argument of args) {
    const path = resolve(cwd, argument);
    if (!IMAGE_ARGUMENT.test(argument) && !(await isFile(path))) continue;
    try {
      for await (const chunk of createReadStream(path)) hash.update(chunk);
    } catch (error) {
      throw unreadableFile('the loader', path, error);
    }
  }
  const timeoutMs = spec.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  const sha256 = hash.digest('hex');
  return { kind: 'command', name: basename(program), sha256, socs: SOCS, command: [program, ...args], cwd, timeoutMs };
}

function lastLines(output: string): string {
  const lines = output.slice(-SHOWN_CHARACTERS).split(/[\r\n]+/);
  return lines
    .filter((line) => line.trim() !== '')
    .slice(-SHOWN_LINES)
    .join('\n');
}

/** Runs the command for one board. */
export async function runCommand(loader: CommandLoader, device: UsbDevice, signal?: AbortSignal): Promise<void> {
  const board = { port: device.port, bus: device.port.split('-')[0] ?? '', address: String(device.address) };
  const [program, ...words] = loader.command;
  const args = words.map((word) => word.replace(/\{(port|bus|address)\}/g, (_, key: keyof typeof board) => board[key]));
  const env = { FLASHLINE_PORT: board.port, FLASHLINE_USB_BUS: board.bus, FLASHLINE_USB_ADDRESS: board.address };
  const result = await runProgram([program, ...args], { cwd: loader.cwd, env, timeoutMs: loader.timeoutMs, signal });
  signal?.throwIfAborted();
  if (result.status === 0) return;
  const output = lastLines(result.output);
  throw new RunError(
    'loader-command-failed',
    `${loader.name} ${result.ending} on port ${device.port}${output && `:\n${output}`}`,
    {
      hint: 'Check that the program is installed and may open the device, power-cycle the board, and try it by hand.',
    },
  );
}
