/** `flashline station learn`: writes a station file as a board is plugged into each slot in turn. */
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { Document, isSeq } from 'yaml';
import { isBoard } from '../../board/attached.js';
import { InputError, RunError } from '../../core/errors.js';
import { type Socket, SocketLearner } from '../../station/ports.js';
import type { UsbBus } from '../../usb/bus.js';
import type { CliContext } from '../context.js';
import { checkOutput, unwritableFile } from '../options/output-file.js';

const WAIT_MINUTES = 10;

interface LearntSlot extends Socket {
  readonly name: string;
}

async function learnSocket(
  learner: SocketLearner,
  learnt: readonly LearntSlot[],
  context: CliContext,
): Promise<Socket> {
  for (;;) {
    const sockets = await learner.next(WAIT_MINUTES * 60_000, context.signal);
    if (!sockets) {
      throw new RunError('no-board', `no board was plugged in within ${WAIT_MINUTES} minutes`, {
        hint: 'Set the board to serial download mode. "flashline devices" shows whether it is seen.',
      });
    }
    const ownerOf = ({ port }: Socket): LearntSlot | undefined =>
      learnt.find((one) => one.port === port || one.twin === port);
    const [socket, another] = sockets.filter((one) => !ownerOf(one));
    if (socket && !another) return socket;
    const problem = socket ? 'Several boards appeared at once' : `That is slot ${sockets.map(ownerOf)[0]?.name} again`;
    context.print(`  ${problem}. Plug one board into the new slot.`);
  }
}

function stationFile(slots: readonly LearntSlot[]): string {
  const document = new Document({ version: 1, slots });
  const list = document.get('slots');
  if (isSeq(list)) list.commentBefore = ' A slot may also have shell, presence, power and bootMode: see docs/line.md.';
  return document.toString();
}

/** Asks for each of `names`, then writes `output`, which must not exist. */
export async function learnStation(
  bus: UsbBus,
  names: readonly string[],
  output: string,
  context: CliContext,
): Promise<void> {
  const hint = 'Name another file with --output.';
  if (existsSync(output)) throw new InputError('file-exists', `${output} exists already`, { hint });
  await checkOutput(output, []);
  const learner = new SocketLearner(bus, isBoard);
  const slots: LearntSlot[] = [];
  context.print(
    'Use a board in serial download mode. One will do: move it from slot to slot. Nothing is written to it.',
  );
  for (const name of names) {
    context.print(`Plug a board into slot ${name}.`);
    const { port, twin } = await learnSocket(learner, slots, context);
    slots.push({ name, port, twin });
    context.print(`  Slot ${name} is port ${port}${twin ? `, and ${twin} at USB 3` : ''}.`);
  }
  await writeFile(output, stationFile(slots), { flag: 'wx' }).catch((cause) =>
    Promise.reject(unwritableFile(output, cause)),
  );
  context.result({ output, slots }, () => `Wrote ${output}. Run: flashline station RECIPE --station ${output}`);
}
