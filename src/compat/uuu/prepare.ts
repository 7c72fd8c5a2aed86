/** Turns a script's lines into steps. All that can be checked without a board is checked here. */
import { hex, MiB } from '../../core/bytes.js';
import { sleep } from '../../core/clock.js';
import { InputError, RunError } from '../../core/errors.js';
import { runProgram } from '../../core/program.js';
import { located } from '../../storage/plan/sources.js';
import { bytesOf } from '../boot-file.js';
import { type Command, innermost, type Protocol, parseCommand } from './command.js';
import type { DeviceRule } from './devices.js';
import { prepareTransfer, requestAction } from './fastboot-steps.js';
import { prepareRomCommand } from './rom-steps.js';
import type { Line, Script } from './script.js';
import type { Action, ScriptContext, Session, Step } from './step.js';

/** A script that is ready for any number of boards. */
export interface Program {
  readonly lists: ReadonlyMap<Protocol, readonly Step[]>;
  readonly rules: readonly DeviceRule[];
}

const SHELL_TIMEOUT_MS = 600_000;
const MAX_SHELL_OUTPUT_BYTES = MiB;
const MAX_SOURCED_BYTES = MiB;
/** The U-Boot commands that take their text from RAM. */
const RUNS_DOWNLOAD = /\b(source|autoscr|env\s+import)\b/;

function checkConsent(outer: Command, { settings, guard }: ScriptContext): void {
  const command = innermost(outer);
  if (command.kind === 'request') guard.check(command.request);
  if (command.kind === 'transfer') guard.check(command.options.text('-format') ?? '');
  if (command.kind !== 'shell' || settings.allowShell) return;
  throw new InputError('consent-needed', `this line runs "${command.text}" on this computer`, {
    hint: 'Read the script. If you trust it, add --allow-shell.',
  });
}

/** A script that U-Boot is to run from its RAM needs the same consent. */
async function checkSourced(outer: Command, { files, base, guard }: ScriptContext): Promise<void> {
  const command = innermost(outer);
  if (command.kind !== 'transfer' || command.verb !== 'download') return;
  const name = command.options.required('-f');
  const image = await files.image(base, name);
  if (image.sizeBytes > MAX_SOURCED_BYTES) return;
  try {
    // The header of a script image runs up to the first command.
    guard.check((await bytesOf(image, name)).toString('latin1').replace(/^\x27.{2}\x56.{68}/s, '\n'));
  } catch (error) {
    throw located(name, error);
  }
}

async function runOnHost(
  text: string,
  { settings }: ScriptContext,
  session: Session,
  timeoutMs?: number,
): Promise<string> {
  const result = await runProgram([text], {
    mode: 'shell',
    cwd: settings.cwd,
    env: { ...settings.variables, FLASHLINE_PORT: session.device.port },
    timeoutMs: Math.max(timeoutMs ?? 0, SHELL_TIMEOUT_MS),
    maxOutputBytes: MAX_SHELL_OUTPUT_BYTES,
    signal: session.signal,
  });
  if (result.stderr) session.output(result.stderr);
  if (result.status === 0) return result.stdout;
  throw new RunError('script-failed', `"${text}" ${result.ending}`, { hint: 'Run it by hand to see why.' });
}

function sideOf(text: string, { device, role, board }: Session, { settings }: ScriptContext): string {
  const name = /^@(.+)@$/.exec(text)?.[1];
  if (name === undefined) return text.toUpperCase();
  const known = new Map([
    ...board.variables,
    ['VID', hex(device.vendorId, 4)],
    ['PID', hex(device.productId, 4)],
    ['BCD', hex(device.bcdDevice, 4)],
    ['CHIP', role.chip],
  ]);
  return String(known.get(name.toUpperCase()) ?? settings.variables[name] ?? text).toUpperCase();
}

async function prepareCommand(command: Command, line: Line, context: ScriptContext): Promise<Action> {
  // uuu tries each transfer twice.
  const timeoutMs = line.timeoutMs === undefined ? undefined : 2 * line.timeoutMs;
  switch (command.kind) {
    case 'done':
      return async () => 'done';
    case 'delay':
      return ({ bus, signal }) => sleep(bus.clock, command.ms, signal);
    case 'error':
      return () => {
        const hint = 'The script chose to stop here. Read the lines before this one.';
        throw new RunError('script-failed', command.text || 'the script gave up', { hint });
      };
    case 'if': {
      const action = await prepareCommand(command.command, line, context);
      return async (session) => {
        const [left, right] = command.sides.map((side) => sideOf(side, session, context));
        return (left === right) === command.equal ? action(session) : session.step('the condition does not hold');
      };
    }
    case 'shell':
      return async (session) => {
        const output = await runOnHost(command.text, context, session, timeoutMs);
        const [first = ''] = output.split(/\r?\n/);
        if (output) session.output(command.runsOutput ? first : output);
        if (!command.runsOutput || output === '') return undefined;
        const made = parseCommand(line.protocol, first, context.settings);
        checkConsent(made, context);
        return (await prepareCommand(made, line, context))(session);
      };
    case 'request':
      return requestAction(command.request, timeoutMs);
    case 'transfer':
      return prepareTransfer(command.verb, command.options, context, timeoutMs);
    case 'rom':
      return prepareRomCommand(line.protocol, command.verb, command.options, context);
  }
}

async function eachLine(lines: readonly Line[], visit: (line: Line) => Promise<void>): Promise<void> {
  for (const line of lines) {
    await visit(line).catch((error: unknown) => {
      throw located(line.origin, error);
    });
  }
}

/** Refuses, by file and line, what lacks consent and then any file that is missing or damaged. */
export async function prepareScript({ lines, rules }: Script, context: ScriptContext): Promise<Program> {
  await eachLine(lines, async ({ command }) => checkConsent(command, context));
  const commands = lines.map(({ command }) => innermost(command));
  if (commands.some((command) => command.kind === 'request' && RUNS_DOWNLOAD.test(command.request))) {
    await eachLine(lines, ({ command }) => checkSourced(command, context));
  }
  const lists = new Map<Protocol, Step[]>();
  await eachLine(lines, async (line) => {
    const list = lists.get(line.protocol) ?? [];
    list.push({ origin: line.origin, text: line.text, run: await prepareCommand(line.command, line, context) });
    lists.set(line.protocol, list);
  });
  return { lists, rules };
}
