/** Which emulated board is in which slot, kept beside their storage, so that a restarted station finds them there. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { InputError, messageOf } from '../core/errors.js';
import type { Fault } from '../emulator/faults.js';

const FILE_NAME = 'slots.json';

export interface KeptBoard {
  readonly slot: string;
  readonly chipId: string;
  readonly faults: readonly Fault[];
}

/** A board checks its own faults. */
const BOARDS = z.array(
  z.strictObject({
    slot: z.string(),
    chipId: z.string().regex(/^[\da-f]+$/i),
    faults: z.array(z.looseObject({ kind: z.string() })),
  }),
);

export function keepBoards(dir: string, boards: readonly KeptBoard[]): void {
  writeFileSync(join(dir, FILE_NAME), `${JSON.stringify(boards)}\n`);
}

export function keptBoards(dir: string): KeptBoard[] {
  const path = join(dir, FILE_NAME);
  try {
    return existsSync(path) ? (BOARDS.parse(JSON.parse(readFileSync(path, 'utf8'))) as KeptBoard[]) : [];
  } catch (cause) {
    throw new InputError('emulator-option', `${path} is no list of boards: ${messageOf(cause)}`, {
      hint: 'Remove the file to start with empty slots.',
      cause,
    });
  }
}
