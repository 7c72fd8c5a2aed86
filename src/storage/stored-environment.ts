/** Reads variables from an environment on the board's storage. What the running U-Boot has built in never counts. */
import { SECTOR_BYTES } from '../core/bytes.js';
import { parseEnvironment } from '../image/environment.js';
import type { Region } from '../image/extents/regions.js';
import { arg } from '../uboot/shell.js';
import { type Reader, readBytes } from './read.js';

/** Variables by name. It is empty where no valid environment is stored. */
export type StoredVariables = ReadonlyMap<string, string>;

/** A CRC, perhaps a flag byte, and the first variable's name. */
const ENVIRONMENT_START = /^.{4,5}[!-~]{1,100}=/s;
/** Only such a name is put into a U-Boot command. */
const PLAIN_NAME = /^\w[\w#.-]*$/;

async function fetchEnvironment(reader: Reader, copy: Region): Promise<StoredVariables | undefined> {
  // Fetching is slow, so whatever else a used board has in that place is left after one sector.
  const first = await readBytes(reader, { ...copy, length: SECTOR_BYTES });
  if (first && !ENVIRONMENT_START.test(first.toString('latin1'))) return new Map();
  const whole = first && (await readBytes(reader, copy));
  return whole && (parseEnvironment(whole)?.variables ?? new Map());
}

/** For a U-Boot without `setexpr`. It changes these variables in U-Boot's RAM, and only if the copy's CRC is right. */
async function importVariables(
  reader: Reader,
  copy: Region,
  names: readonly string[],
): Promise<StoredVariables | undefined> {
  const {
    commands: { shell },
    address,
  } = reader;
  const canBeAsked = names.every((name) => PLAIN_NAME.test(name)) && copy.length <= reader.memory.staging.pieceBytes;
  if (!canBeAsked) return undefined;
  // An empty text imports nothing, and so fails only where the command is missing.
  if (!(await shell.runAll([`mw.l ${arg(address)} 0`, `env import -t ${arg(address)} 1`]))) return undefined;
  if (!(await reader.fetch(copy))) return undefined;

  const variables = new Map<string, string>();
  for (const name of names) {
    // An import leaves alone a variable that the copy lacks, so a built-in value would pass for a stored one.
    // Deleting `serial#` hands a null pointer to its callback (g_dnl.c), so that is switched off meanwhile.
    await shell.runAll([`setenv .callbacks '${name}:'`, `env delete -f ${name}`, 'setenv .callbacks']);
    if (await shell.variable(name)) return undefined;
    if (!(await shell.run(`env import -c ${arg(address)} ${arg(copy.length)} ${name}`))) break;
    const value = await shell.variable(name);
    if (value) variables.set(name, value);
  }
  return variables;
}

/** At least the variables `names` of the first valid copy, or undefined if this U-Boot has no way to show them. */
export async function readStoredVariables(
  reader: Reader,
  copies: readonly Region[],
  names: readonly string[],
): Promise<StoredVariables | undefined> {
  for (const copy of copies) {
    const variables = (await fetchEnvironment(reader, copy)) ?? (await importVariables(reader, copy, names));
    if (variables?.size !== 0) return variables;
  }
  return new Map();
}
