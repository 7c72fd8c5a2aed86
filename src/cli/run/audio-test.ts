/** Runs the audio test alone: on the board that a recipe's `shell` reaches, or on an emulated one. */

import type { AudioRun, AudioTestOptions } from '../../audio/alsa/run.js';
import type { AudioSpec } from '../../audio/spec.js';
import { runAudioTests } from '../../audio/suite.js';
import { type Clock, systemClock } from '../../core/clock.js';
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { emulatedCards } from '../../emulation/card.js';
import { type Fault, FaultSet, parseFault } from '../../emulator/faults.js';
import { SOUND_FAULTS, startLinux } from '../../emulator/linux/index.js';
import { VirtualClock } from '../../emulator/virtual-clock.js';
import type { Recipe } from '../../recipe/load.js';
import { watchLines } from '../../shell/console.js';
import { openLink } from '../../shell/link.js';
import type { CliContext } from '../context.js';
import { tracedConsole } from '../options/trace.js';

function soundFault(text: string, tests: readonly AudioSpec[]): Fault {
  const inputs = Math.max(...tests.map(({ capture }) => capture.channels));
  const fault = parseFault(text);
  if (!(fault.kind in SOUND_FAULTS)) {
    throw new InputError('emulator-option', `${fault.kind} is not a fault of the sound card`, {
      hint: suggest(fault.kind, Object.keys(SOUND_FAULTS)),
    });
  }
  if ('channel' in fault && (fault.channel ?? 0) > inputs) {
    throw new InputError('emulator-option', `the card has no input ${fault.channel}`, {
      hint: `Give a channel from 1 to ${inputs}.`,
    });
  }
  const names = tests.flatMap(({ name }) => name ?? []);
  if ('test' in fault && !names.includes(fault.test ?? '')) {
    throw new InputError('emulator-option', `there is no audio test "${fault.test}"`, {
      hint: names.length > 0 ? suggest(fault.test ?? '', names) : 'Leave out "test=".',
    });
  }
  return fault;
}

function suiteOptions(clock: Clock, context: CliContext): AudioTestOptions {
  return { clock, signal: context.signal, reporter: { step: (text) => context.print(text) } };
}

/** Tests an emulated card that is built to `tests`. Its time is modelled, so nothing waits. */
export async function testEmulatedCard(
  tests: readonly AudioSpec[],
  faultNames: readonly string[],
  context: CliContext,
): Promise<AudioRun[]> {
  const clock = new VirtualClock();
  const faults = new FaultSet(faultNames.map((text) => soundFault(text, tests)));
  const shell = startLinux({ clock, card: emulatedCards(tests), faults });
  context.defer(() => shell.powerOff());
  const runs = await runAudioTests(tests, shell, { ...suiteOptions(clock, context), station: shell.station });
  const note = 'The card was emulated. This says nothing about any board.';
  return runs.map((run) => ({ ...run, result: { ...run.result, notes: [note, ...run.result.notes] } }));
}

/** Tests the booted board. */
export async function testBoard(recipe: Recipe, tests: readonly AudioSpec[], context: CliContext): Promise<AudioRun[]> {
  if (recipe.shell === undefined) {
    throw new InputError('recipe-invalid', `${recipe.locate('audio')}: the audio test needs a way to reach the board`, {
      hint: 'Add a "shell" section, such as "shell: { serial: /dev/ttyUSB0 }", or pass --emulate.',
    });
  }
  const link = await openLink(recipe.shell, { clock: systemClock });
  const { onConsoleLine } = tracedConsole('shell', context);
  const stopWatching = link.console && onConsoleLine && watchLines(link.console, recipe.shell, onConsoleLine);
  try {
    context.print(`Waiting for the ${recipe.shell.kind} shell`);
    return await runAudioTests(tests, await link.connect(context.signal), suiteOptions(systemClock, context));
  } finally {
    await link.close();
    stopWatching?.();
  }
}
