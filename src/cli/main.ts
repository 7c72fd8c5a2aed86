#!/usr/bin/env node
/** The `flashline` program. It loads only the command that was asked for, so that it starts quickly. */
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { InputError, toFlashlineError } from '../core/errors.js';
import { CliContext } from './context.js';

/** Each has a module of its name in commands/. */
const COMMANDS: Readonly<Record<string, string>> = {
  demo: 'flash and test an emulated board; needs no hardware',
  flash: 'take a board from boot ROM to verdict',
  diagnose: 'say why a board does not boot; writes nothing',
  plan: 'check a recipe and draw the disk; needs no board',
  init: 'write a recipe for a Buildroot or Yocto build folder',
  pack: 'make one file, a release, of a recipe and all that it needs',
  backup: "save a board's storage, with a recipe that puts it back",
  boot: "load a boot loader into a board's RAM and start it",
  devices: 'list the attached boards',
  doctor: 'check that this host is ready',
  inspect: 'say what a file is',
  audio: 'run the audio test alone, or work on WAV files',
  station: 'run a production line',
  records: 'search, export and summarise the unit history',
  uuu: "run uuu's scripts and command line",
  fastboot: "run the fastboot program's everyday verbs",
  emulate: 'serve emulated boards over USB/IP',
};

const EXAMPLES = `
Examples:
  flashline demo
  flashline flash --loader u-boot.imx sdcard.img
  flashline init buildroot/output --output recipe.yaml
  flashline flash recipe.yaml

Exit status: 0 pass, 1 a unit failed, 2 bad input, 3 could not finish, 130 interrupted.`;

interface CommandModule {
  define(command: Command, context: CliContext): void;
}

function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    // A second signal is the way out of a clean-up that is stuck.
    process.on(name, () => (controller.signal.aborted ? process.exit(130) : controller.abort()));
  }
  return controller.signal;
}

async function buildProgram(args: readonly string[], context: CliContext): Promise<Command> {
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  const program = new Command('flashline')
    .description('Flashes, verifies, audio-tests and records NXP i.MX boards.')
    .version((JSON.parse(manifest) as { version: string }).version)
    .option('--json', 'print one JSON document on stdout')
    .enablePositionalOptions()
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .addHelpText('after', EXAMPLES)
    .exitOverride();
  const wanted = args[0] === 'help' ? args[1] : args[0];
  for (const [name, summary] of Object.entries(COMMANDS)) {
    const command = program.command(name).summary(summary);
    if (name === wanted) ((await import(`./commands/${name}.js`)) as CommandModule).define(command, context);
  }
  return program;
}

function usageError(error: CommanderError, command: string | undefined): InputError {
  const message = error.code === 'commander.help' ? 'a command is needed' : error.message.replace(/^error: /, '');
  const help = command !== undefined && command in COMMANDS ? `flashline ${command} --help` : 'flashline --help';
  return new InputError('usage', message.replace('\n', ' '), { hint: `Run "${help}" for the options and examples.` });
}

/** A serial console, and some containers' terminals, have a size of 0, at which our libraries wrap every character. */
function assumeSize(terminal: NodeJS.WriteStream): void {
  const fill = (): void => {
    terminal.columns ||= 80;
    terminal.rows ||= 24;
  };
  fill();
  terminal.prependListener('resize', fill);
}

const args = process.argv.slice(2).filter((arg) => arg !== '--json');
const context = new CliContext(process.argv.includes('--json'), stopSignal());
// A reader that has gone (`| head`) must not stop a flash half way.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
for (const stream of [process.stdout, process.stderr]) if (stream.isTTY) assumeSize(stream);

try {
  const program = await buildProgram(args, context);
  await program.parseAsync(args, { from: 'user' }).finally(() => context.cleanUp());
} catch (thrown) {
  if (!(thrown instanceof CommanderError && thrown.exitCode === 0)) {
    const error =
      thrown instanceof CommanderError ? usageError(thrown, args[0]) : toFlashlineError(thrown, context.signal);
    if (context.env.FLASHLINE_DEBUG) console.error(thrown);
    context.refuse(error.toJSON());
    context.exitWith(error.exitStatus);
  }
}
