/** A unit's links to its board's shell and console. They open before the loader starts, so that the log has the whole boot. */
import type { Clock } from '../core/clock.js';
import { messageOf } from '../core/errors.js';
import { type BoardConsole, watchLines } from '../shell/console.js';
import { type BoardLink, openLink } from '../shell/link.js';
import type { Plan } from './plan.js';
import type { UnitOptions } from './unit-options.js';

export class Links {
  shell: BoardLink | undefined;
  /** The link that has the console: `shell`, or else one that only starts fastboot. */
  private consoleLink: BoardLink | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(private readonly options: UnitOptions) {
    this.shell = options.link;
  }

  get console(): BoardConsole | undefined {
    return this.consoleLink?.console;
  }

  async open({ recipe, loader, usesShell }: Plan, clock: Clock, warn: (text: string) => void): Promise<void> {
    const { shell: spec = recipe.shell, onConsoleLine } = this.options;
    if (!this.shell && spec && usesShell) this.shell = await openLink(spec, { clock });
    // A shell that the run does not need may still start fastboot, but the run goes on without it.
    if (!this.shell && spec?.kind === 'serial' && loader && !recipe.console) {
      this.shell = await openLink(spec, { clock }).catch((error: unknown) => void warn(messageOf(error)));
    }
    if (this.shell?.console) this.consoleLink = this.shell;
    else if (recipe.console && loader) this.consoleLink = await openLink(recipe.console, { clock });
    if (this.console && onConsoleLine) this.stopWatching = watchLines(this.console, spec, onConsoleLine);
  }

  /** Resolves with what the board has printed. */
  async close(): Promise<string> {
    const links = [...new Set([this.consoleLink, this.shell])].filter((link) => link !== undefined);
    const log = links.map((link) => link.log()).join('');
    for (const link of links) await link.close();
    this.stopWatching?.();
    return log;
  }
}
