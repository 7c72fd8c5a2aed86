/** The person at the terminal. Boards that run together have one keyboard, so their requests take turns. */
import { childController } from '../../core/abort.js';
import { systemClock } from '../../core/clock.js';
import { POWER_CYCLE_REQUEST, type UnitOptions } from '../../job/unit-options.js';
import type { RunView } from '../views/unit-text.js';

/** After this the run goes on by itself, and what the board then does decides. */
const CONFIRM_TIMEOUT_MS = 10 * 60_000;
/** Long enough for a terminal to hand over what was typed while nothing read it. */
const TYPED_AHEAD_MS = 50;

export class Operator {
  private unread = '';
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly view: RunView) {}

  /** What the unit on `port` can want of the operator. */
  at(port: string): Pick<UnitOptions, 'askOperator' | 'cyclePower' | 'ask'> {
    return {
      askOperator: (request, signal) => this.inTurn(() => this.confirm(port, request, signal)),
      cyclePower: (signal) => this.inTurn(() => this.confirm(port, POWER_CYCLE_REQUEST, signal)),
      ask: (question, signal) => this.inTurn(() => this.ask(port, question, signal)),
    };
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.turn.then(work);
    this.turn = result;
    return result;
  }

  private async confirm(port: string, request: string, signal: AbortSignal | undefined): Promise<void> {
    this.view.request(port, `${request} Then press Enter.`);
    await this.lineWithin(CONFIRM_TIMEOUT_MS, signal);
  }

  private async ask(port: string, question: string, signal: AbortSignal): Promise<boolean | undefined> {
    // A key that was pressed before the question is no answer to it. A pipe's lines are meant as answers.
    while (process.stdin.isTTY && (await this.lineWithin(TYPED_AHEAD_MS, signal)) !== undefined);
    while (!signal.aborted) {
      this.view.request(port, `${question} Type y or n, then Enter.`);
      const answer = (await this.line(signal))?.trim();
      if (answer === undefined) break;
      if (/^(y|yes|n|no)$/i.test(answer)) return /^y/i.test(answer);
    }
    return undefined;
  }

  private async lineWithin(ms: number, signal: AbortSignal | undefined): Promise<string | undefined> {
    const waiting = childController(signal);
    const cancel = systemClock.after(ms, () => waiting.abort());
    const line = await this.line(waiting.signal);
    cancel();
    waiting.abort();
    return line;
  }

  /** The next line, or undefined once the input has ended or `signal` has fired. */
  private async line(signal: AbortSignal): Promise<string | undefined> {
    const { stdin } = process;
    while (!this.unread.includes('\n') && !stdin.readableEnded && !signal.aborted) {
      await new Promise<void>((resolve) => {
        const done = (chunk?: unknown): void => {
          if (Buffer.isBuffer(chunk)) this.unread += chunk.toString();
          stdin.off('data', done).off('end', done).pause();
          signal.removeEventListener('abort', done);
          resolve();
        };
        stdin.on('data', done).on('end', done).resume();
        signal.addEventListener('abort', done);
      });
    }
    if (signal.aborted || this.unread === '') return undefined;
    const [line, ...rest] = this.unread.split('\n');
    this.unread = rest.join('\n');
    return line;
  }
}
