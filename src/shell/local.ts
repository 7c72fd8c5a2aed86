/** The link to the machine that flashline runs on. */
import type { Clock } from '../core/clock.js';
import type { BoardLink, LocalSpec } from './board-link.js';
import { ProgramLink, requireProgram } from './program-link.js';

const NOMINAL_BYTES_PER_SECOND = 10_000_000;

/** Runs programs under a `sh` of its own, exactly as on a board. */
export async function openLocalLink({ timeoutMs }: LocalSpec, clock: Clock): Promise<BoardLink> {
  const hint = 'A local test needs Linux, with sh on the PATH.';
  await requireProgram(['sh', '-c', ':'], hint);
  const transport = { where: 'this machine', timeoutMs, bytesPerSecond: NOMINAL_BYTES_PER_SECOND, hint };
  return new ProgramLink({ ...transport, command: async () => ['sh'] }, clock);
}
