/** What every step of the audio test works with, and the two ways in which a step gives up. */
import type { Clock } from '../../core/clock.js';
import { RunError } from '../../core/errors.js';
import { printable } from '../../core/printable.js';
import { type Argv, type CommandResult, PROGRAM_MISSING, type Shell } from '../../shell/shell.js';
import type { AudioFault } from '../result.js';
import type { Direction } from '../spec.js';
import type { Card } from './procfs.js';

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

/** The card that runs one direction, and the machine that has it. */
export interface End {
  readonly board: Board;
  readonly card: Card;
}

export type Ends = Readonly<Record<Direction, End>>;

/** The board under test, or the station at the other end of its cable. */
export class Board {
  /** What the result should say besides its measurements. */
  readonly notes: string[];
  readonly role: 'board' | 'station';

  /** A station is given the board that it serves, and shares its notes. */
  constructor(
    readonly shell: Shell,
    readonly clock: Clock,
    readonly signal: AbortSignal | undefined,
    serves?: Board,
  ) {
    this.notes = serves?.notes ?? [];
    this.role = serves ? 'station' : 'board';
  }

  /** Runs commands in one round trip. A program that the board lacks is an error; any other failure is a result. */
  async run<const Argvs extends readonly Argv[]>(...argvs: Argvs): Promise<Results<Argvs>> {
    const results = await this.shell.runAll(argvs, { signal: this.signal });
    const missing = argvs.filter((_, index) => results[index]?.exitStatus === PROGRAM_MISSING);
    if (missing.length > 0) {
      const names = [...new Set(missing.map(([name]) => name))].join(' or ');
      throw new RunError('audio-setup', `the ${this.role} has no ${names}, which the audio test needs`, {
        hint:
          this.role === 'station'
            ? 'Install alsa-utils on the computer that runs flashline.'
            : 'Build the image with BusyBox and with aplay, arecord and amixer from alsa-utils.',
      });
    }
    return results as Results<Argvs>;
  }

  /** What fails a unit says nothing about the unit when it is the station's card that does it. */
  noCapture(fault: AudioFault): Error {
    if (this.role === 'board') return new NoCapture(fault);
    return new RunError('audio-setup', withEvidence(fault.message, fault.evidence ?? []), {
      hint: "Check the station's sound card and its USB cable, and that the station is not overloaded.",
    });
  }

  /** The kernel's last words on sound. None if dmesg is missing or not allowed. */
  async kernelLines(): Promise<string[]> {
    const { stdout } = await this.shell.run(['dmesg'], { signal: this.signal });
    return evidenceFrom(stdout)
      .filter((line) => SOUND_WORDS.test(line))
      .slice(-KERNEL_LINES);
  }
}
