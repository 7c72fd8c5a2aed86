/** A run on a terminal: a line for each stage of one board, or a line for each of several. */
import { EventEmitter, once } from 'node:events';
import { Listr, type ListrTask } from 'listr2';
import type { UnitEvent } from '../../job/events.js';
import type { StageName, StageResult, UnitResult } from '../../job/result.js';
import { progressText, type RunView, stageLabel, stageText } from './unit-text.js';

const BAR_WIDTH = 20;

/** What is known of one unit, which its tasks draw whenever it changes. */
class UnitState extends EventEmitter<{ change: [] }> {
  stage: StageName = 'load';
  step = '';
  progress = '';
  readonly finished = new Map<StageName, StageResult>();
  result: UnitResult | undefined;

  take(event: UnitEvent): void {
    if (event.kind === 'stage-started') [this.stage, this.step, this.progress] = [event.stage, '', ''];
    else if (event.kind === 'step') this.step = event.text;
    else if (event.kind === 'retry') this.step = `trying again: ${event.retry.message}`;
    else if (event.kind === 'stage-finished') this.finished.set(event.result.name, event.result);
    else if (event.kind === 'finished') this.result = event.result;
    else if (event.kind === 'progress') {
      const filled = Math.floor((BAR_WIDTH * event.doneBytes) / event.totalBytes);
      this.progress =
        event.doneBytes < event.totalBytes ? `${'█'.repeat(filled).padEnd(BAR_WIDTH, '░')} ${progressText(event)}` : '';
    }
    this.emit('change');
  }

  get activity(): string {
    return [stageLabel(this.stage), this.progress, this.step].filter(Boolean).join('  ');
  }

  /** Calls `draw` on every change until `isDone`. */
  async follow(draw: () => void, isDone: () => boolean): Promise<void> {
    draw();
    while (!isDone()) {
      await once(this, 'change');
      draw();
    }
  }
}

function stageTask(unit: UnitState, name: StageName): ListrTask {
  return {
    title: name,
    async task(_, task) {
      const draw = (): void => {
        task.title = unit.activity;
      };
      // A stage that stopped may yet be run again, and the steps stand as skipped until their last part.
      const final = name === 'steps' ? ['pass'] : ['pass', 'skipped'];
      await unit.follow(draw, () => unit.result !== undefined || final.includes(unit.finished.get(name)?.status ?? ''));
      const result = unit.finished.get(name) ?? { name, status: 'skipped', durationMs: 0 };
      task.title = stageText(result);
      if (result.status === 'skipped') task.skip();
      else if (result.status !== 'pass') throw new Error(task.title);
    },
  };
}

function unitTask(unit: UnitState, port: string): ListrTask {
  return {
    title: port,
    async task(_, task) {
      const draw = (): void => {
        task.title = `${port}  ${unit.activity}`;
      };
      await unit.follow(draw, () => unit.result !== undefined);
      task.title = `${port}  ${unit.result?.verdict}`;
      if (unit.result?.verdict !== 'pass') throw new Error(task.title);
    },
  };
}

export function taskView(ports: readonly string[], stages: readonly StageName[]): RunView {
  const units = new Map(ports.map((port) => [port, new UnitState()]));
  const tasks = [...units].flatMap(([port, unit]) =>
    units.size === 1 ? stages.map((name) => stageTask(unit, name)) : unitTask(unit, port),
  );
  const drawn = new Listr(tasks, {
    concurrent: units.size > 1,
    exitOnError: false,
    // Ctrl-C has to stop the boards first.
    registerSignalListeners: false,
    rendererOptions: { formatOutput: 'wrap', suffixSkips: false },
  }).run();
  return {
    show: (event) => units.get(event.port)?.take(event),
    request: (port, text) => units.get(port)?.take({ port, kind: 'step', stage: 'boot', text }),
    end: async () => void (await drawn),
  };
}
