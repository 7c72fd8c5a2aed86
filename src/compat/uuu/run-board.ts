/** Runs a program on one board: the list of each device that appears on its port, until one says `done`. */
import { UsbBoard } from '../../board/usb-board.js';
import { afterWriting, type ErrorReport, type FlashlineError, RunError, toFlashlineError } from '../../core/errors.js';
import { openFastboot } from '../../fastboot/usb.js';
import type { Verdict } from '../../job/result.js';
import { verdictOf } from '../../job/tracker.js';
import { modeOf } from '../../rom/mode.js';
import { shareOf } from '../../uboot/bus-share.js';
import { recogniseUBoot, UBOOT_START_MS, type UBoot } from '../../uboot/uboot.js';
import type { UsbBus, UsbDevice } from '../../usb/bus.js';
import { type ExplainAbsence, watchOtherPorts } from '../../usb/other-ports.js';
import { devicesOn, isSameDevice } from '../../usb/watch.js';
import type { Protocol } from './command.js';
import { type Role, roleOf } from './devices.js';
import type { Program } from './prepare.js';
import type { BoardFacts, ScriptReporter, Session, Step } from './step.js';

export interface BoardRun {
  readonly bus: UsbBus;
  /** The device to start with. Its port must be reserved. */
  readonly device: UsbDevice;
  readonly nextStageMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly reporter: ScriptReporter;
  /** Hears each line as it starts. */
  readonly onLine: (text: string) => void;
}

interface StageRecord {
  readonly name: Protocol;
  /** Those that were started. */
  readonly commands: { readonly origin: string; readonly text: string; readonly output: string[] }[];
}

export interface BoardResult {
  readonly port: string;
  readonly verdict: Verdict;
  /** Never true of a script, whose writes flashline does not know. */
  readonly verified: boolean;
  readonly stages: readonly StageRecord[];
  readonly error?: ErrorReport;
}

export interface BoardOutcome {
  readonly result: BoardResult;
  readonly exitStatus: number;
}

function identityOf({ vendorId, productId, bcdDevice }: UsbDevice, { protocol }: Role): string {
  return [protocol, vendorId, productId, bcdDevice].join();
}

class Runner {
  readonly stages: StageRecord[] = [];
  readonly board: BoardFacts = { variables: new Map(), verified: false };
  /** The step that is running. */
  current: Step | undefined;
  /** Some line may have changed the storage. */
  mayHaveWritten = false;
  /** uuu would run a list again each time that its device returns, which for a crashing board is for ever. */
  private readonly served = new Set<string>();
  private readonly usb: UsbBoard;

  constructor(
    private readonly program: Program,
    private readonly run: BoardRun,
  ) {
    this.usb = new UsbBoard({ ...run, port: run.device.port });
  }

  async toEnd(): Promise<void> {
    const isLaterStage = (device: UsbDevice): boolean => modeOf(device) === 'spl' || modeOf(device) === 'fastboot';
    const explain = watchOtherPorts(this.run.bus, this.run.device.port, isLaterStage);
    for (let { device } = this.run; ; device = await this.next(device, explain)) {
      const role = roleOf(device, this.program.rules);
      const steps = role && this.program.lists.get(role.protocol);
      if (!role || !steps) throw this.unfinished(`has appeared as ${role?.protocol}, for which there are no lines`);
      this.served.add(identityOf(device, role));
      this.board.soc ??= role.soc;
      if (await this.runList(steps, device, role)) return;
    }
  }

  private async runList(steps: readonly Step[], device: UsbDevice, role: Role): Promise<boolean> {
    const { bus, signal, reporter, onLine } = this.run;
    const record: StageRecord = { name: role.protocol, commands: [] };
    this.stages.push(record);
    const client = role.protocol === 'FB' ? await openFastboot(bus, device, signal) : undefined;
    try {
      // Before any line, so that not even a host command runs for a phone.
      const uboot = client && (await recogniseUBoot(client));
      const session: Session = {
        ...{ bus, device, role, signal, board: this.board, share: shareOf(bus, device.port), awaitsCommand: false },
        ...reporter,
        usb: this.usb,
        output(text: string): void {
          record.commands.at(-1)?.output.push(text);
          reporter.output(text);
        },
        uboot: async (): Promise<UBoot> => uboot ?? Promise.reject(new RangeError('this device is not in fastboot')),
      };
      for (const step of steps) {
        signal?.throwIfAborted();
        this.current = step;
        record.commands.push({ origin: step.origin, text: step.text, output: [] });
        onLine(step.text);
        if ((await step.run(session)) === 'done') return true;
        this.current = undefined;
        this.mayHaveWritten ||= client !== undefined;
      }
      return false;
    } finally {
      await client?.close();
    }
  }

  private async next(last: UsbDevice, explain: ExplainAbsence): Promise<UsbDevice> {
    const { bus, signal, reporter, nextStageMs: timeoutMs = UBOOT_START_MS } = this.run;
    const { rules } = this.program;
    reporter.step('waiting for the next stage');
    const isNew = (device: UsbDevice): boolean => {
      const role = roleOf(device, rules);
      return role !== undefined && !this.served.has(identityOf(device, role));
    };
    const next = await this.usb.nextStage(timeoutMs, signal, isNew);
    if (next) return next;
    const back = devicesOn(bus, last.port).find((device) => !isSameDevice(device, last) && roleOf(device, rules)?.soc);
    if (back) throw this.unfinished('has fallen back to its boot ROM');
    throw await explain(this.unfinished(`showed no further stage within ${timeoutMs / 1000} s`));
  }

  private unfinished(what: string): RunError {
    const ran = this.stages.map(({ name }) => name).join(', ');
    return new RunError('script-unfinished', `after ${ran}, the board on port ${this.run.device.port} ${what}`, {
      hint: 'Check that the loader is for this board and starts fastboot by itself, and that the last list ends in "done".',
    });
  }
}

/** Never rejects: what goes wrong is in the result, with the line that it went wrong on. */
export async function runBoard(program: Program, run: BoardRun): Promise<BoardOutcome> {
  const runner = new Runner(program, run);
  const failure: FlashlineError | undefined = await runner.toEnd().then(
    () => undefined,
    (thrown: unknown) => toFlashlineError(thrown, run.signal),
  );
  const { stages, board, current, mayHaveWritten } = runner;
  const { port } = run.device;
  if (!failure) return { result: { port, verdict: 'pass', verified: board.verified, stages }, exitStatus: 0 };
  const error = { ...failure.toJSON(), message: `${current ? `${current.origin}: ` : ''}${failure.message}` };
  const { exitStatus } = mayHaveWritten ? afterWriting(failure) : failure;
  return { result: { port, verdict: verdictOf(failure), verified: false, stages, error }, exitStatus };
}
