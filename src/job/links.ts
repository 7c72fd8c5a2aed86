/** A unit's links to its board's shell and console. They open before the loader starts, so that the log has the whole boot. */
import type { Clock } from '../core/clock.js';
import { messageOf } from '../core/errors.js';
import { type BoardConsole, watchLines } from '../shell/console.js';
import { type BoardLink, openLink } from '../shell/link.js';
import type { Plan } from './plan.js';
import type { UnitOptions } from './unit-options.js';

export class Links {
  shell: BoardLink | undefined;
  /** The link that has the console: `shell`, or else one that is only U-Boot's console. */
  private consoleLink: BoardLink | undefined;
  private isConcealed = false;
  private stopWatching: (() => void) | undefined;

  constructor(private readonly options: UnitOptions) {
    this.shell = options.link;
  }

  get console(): BoardConsole | undefined {
    return this.consoleLink?.console;
  }

  async open({ recipe, loader, steps, usesShell }: Plan, clock: Clock, warn: (text: string) => void): Promise<void> {
    const { shell: spec = recipe.shell, onConsoleLine } = this.options;
    if (!this.shell && spec && usesShell) this.shell = await openLink(spec, { clock });
    const wantsConsole = loader !== undefined || steps.some(({ kind }) => kind === 'uboot');
    // A shell that the run does not need may still serve as U-Boot's console, but the run goes on without it.
    if (!this.shell && spec?.kind === 'serial' && wantsConsole && !recipe.console) {
      this.shell = await openLink(spec, { clock }).catch((error: unknown) => void warn(messageOf(error)));
    }
    if (this.shell?.console) this.consoleLink = this.shell;
    else if (recipe.console && wantsConsole) this.consoleLink = await openLink(recipe.console, { clock });
    const { console } = this;
    if (!console || !onConsoleLine) return;
    const onData: BoardConsole['onData'] = (listener) =>
      console.onData((bytes) => {
        if (!this.isConcealed) listener(bytes);
      });
    this.stopWatching = watchLines({ onData }, spec, onConsoleLine);
  }

  /**
   * Keeps what the board prints during `send` out of the log and the trace, since a terminal may echo what it is sent.
   * After a failure that lasts: the bytes may still be on their way, to a board that has restarted and echoes them.
   */
  async withoutLogging(send: () => Promise<void>): Promise<void> {
    this.conceal(true);
    await send();
    this.conceal(false);
  }

  private conceal(isOn: boolean): void {
    this.isConcealed = isOn;
    for (const link of new Set([this.consoleLink, this.shell])) link?.conceal?.(isOn);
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
