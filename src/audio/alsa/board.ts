/** What every step of the audio test works with, and the two ways in which a step gives up. */
import type { Clock } from '../../core/clock.js';
import { RunError } from '../../core/errors.js';
import { printable } from '../../core/printable.js';
import { type Argv, type CommandResult, PROGRAM_MISSING, type Shell } from '../../shell/shell.js';
import type { AudioFault } from '../result.js';

/** One result for each command. */
type Results<Argvs extends readonly Argv[]> = { -readonly [Index in keyof Argvs]: CommandResult };

const KERNEL_LINES = 8;
const EVIDENCE_LINE_CHARACTERS = 200;
const SOUND_WORDS =
  /alsa|asoc|snd|sound|audio|codec|[\W_](e?sai|ssi|i2s|pcm|sdma|[mb]clk)|dma.*(fail|err|time)|deferred probe|(playback|capture) (write|read|drain)|sgtl|wm89|tlv320|es[78]\d{3}/i;

/** Ends the test early because the unit is bad. */
export class NoCapture extends Error {
  readonly fault: AudioFault;

  constructor(fault: AudioFault) {
    super(fault.message);
    this.fault = { ...fault, message: printable(fault.message), hint: printable(fault.hint) };
  }
}

/** The lines of `texts` that are not blank, short and safe to print. */
export function evidenceFrom(...texts: readonly string[]): string[] {
  const lines = texts.flatMap((text) => text.split('\n')).map((line) => line.trim());
  return lines.filter(Boolean).map((line) => printable(line.slice(0, EVIDENCE_LINE_CHARACTERS)));
}

/** An error's message, with the lines that show it underneath. */
export function withEvidence(message: string, evidence: readonly string[]): string {
  return [message, ...evidence].join('\n    ');
}

/** The board under test. */
export class Board {
  /** What the result should say besides its measurements. */
  readonly notes: string[] = [];

  constructor(
    readonly shell: Shell,
    readonly clock: Clock,
    readonly signal: AbortSignal | undefined,
  ) {}

  /** Runs commands in one round trip. A program that the board lacks is an error; any other failure is a result. */
  async run<const Argvs extends readonly Argv[]>(...argvs: Argvs): Promise<Results<Argvs>> {
    const results = await this.shell.runAll(argvs, { signal: this.signal });
    const missing = argvs.filter((_, index) => results[index]?.exitStatus === PROGRAM_MISSING);
    if (missing.length > 0) {
      const names = [...new Set(missing.map(([name]) => name))].join(' or ');
      throw new RunError('audio-setup', `the board has no ${names}, which the audio test needs`, {
        hint: 'Build the image with BusyBox and with aplay, arecord and amixer from alsa-utils.',
      });
    }
    return results as Results<Argvs>;
  }

  /** The kernel's last words on sound. None if dmesg is missing or not allowed. */
  async kernelLines(): Promise<string[]> {
    const { stdout } = await this.shell.run(['dmesg'], { signal: this.signal });
    return evidenceFrom(stdout)
      .filter((line) => SOUND_WORDS.test(line))
      .slice(-KERNEL_LINES);
  }
}
