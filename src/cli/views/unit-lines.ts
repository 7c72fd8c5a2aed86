/** A run as plain lines, for a pipe or a log. */
import type { CliContext } from '../context.js';
import { progressText, type RunView, stageLabel, stageText } from './unit-text.js';

const PROGRESS_INTERVAL_MS = 5000;

export function lineView(context: CliContext): RunView {
  const shownMs = new Map<string, number>();
  const print = (port: string, text: string): void => {
    shownMs.set(port, performance.now());
    context.print(`${port}  ${text}`);
  };
  return {
    show(event) {
      const { port } = event;
      if (event.kind === 'stage-started') shownMs.set(port, performance.now());
      else if (event.kind === 'stage-finished') print(port, stageText(event.result));
      else if (event.kind === 'retry')
        print(port, `${stageLabel(event.retry.stage)}  trying again: ${event.retry.message}`);
      else if (event.kind === 'progress' && performance.now() - (shownMs.get(port) ?? 0) >= PROGRESS_INTERVAL_MS) {
        print(port, `${stageLabel(event.stage)}  ${progressText(event)}`);
      }
    },
    request: print,
    end: () => Promise.resolve(),
  };
}
