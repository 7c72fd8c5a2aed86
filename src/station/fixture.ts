/** One slot's hardware, through the commands of the station file: presence, power and boot mode. */
import { sleep, systemClock } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import { describeEnding, type ProgramOptions, runProgram } from '../core/program.js';
import type { SlotConfig } from './station-file.js';

export class Fixture {
  private readonly options: ProgramOptions;

  constructor(
    private readonly slot: SlotConfig,
    options: ProgramOptions,
  ) {
    this.options = { ...options, env: { ...options.env, FLASHLINE_SLOT: slot.name, FLASHLINE_PORT: slot.port } };
  }

  /** What the presence command says. */
  async holdsBoard(signal: AbortSignal): Promise<boolean> {
    return (await this.run('presence', this.slot.presence, signal, [0, 1])) === 0;
  }

  /** Starts the board afresh in its boot ROM, or from its storage. */
  async restart(mode: 'download' | 'normal', signal: AbortSignal): Promise<void> {
    const { power, bootMode } = this.slot;
    await this.run('power.off', power?.off, signal);
    await this.run(`bootMode.${mode}`, bootMode?.[mode], signal);
    if (power) await sleep(systemClock, power.offMs, signal);
    await this.run('power.on', power?.on, signal);
  }

  /** Makes the slot ready for a change of board. It takes no signal, since it also runs when the station stops. */
  async prepareForBoard(power: 'on' | 'off'): Promise<void> {
    // Power goes off before anything else can fail, and comes on last.
    if (power === 'off') await this.run('power.off', this.slot.power?.off);
    await this.run('bootMode.download', this.slot.bootMode?.download);
    if (power === 'on') await this.run('power.on', this.slot.power?.on);
  }

  private async run(
    key: string,
    argv: readonly string[] | undefined,
    signal?: AbortSignal,
    accepted = [0],
  ): Promise<number> {
    if (!argv) return 0;
    signal?.throwIfAborted();
    const result = await runProgram(argv, { ...this.options, signal });
    signal?.throwIfAborted();
    if (result.status !== undefined && accepted.includes(result.status)) return result.status;
    const summary = describeEnding(argv[0], result);
    throw new RunError('fixture-command', `the ${key} command of slot ${this.slot.name} failed: ${summary}`, {
      hint: "Run that command by hand, from the station file's folder.",
    });
  }
}
