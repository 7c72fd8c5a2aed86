/** Builds U-Boot environments from text, byte for byte as U-Boot's tools/mkenvimage.c does, and reads them back. */
import { crc32 } from 'node:zlib';
import { asBuffer, formatBytes, MiB } from '../core/bytes.js';
import { InputError } from '../core/errors.js';

export const MAX_ENVIRONMENT_BYTES = 16 * MiB;
const CRC_BYTES = 4;
const ACTIVE_FLAG = 1;
const PADDING = 0xff;
const NAME = /^[^\s=#\p{Cc}][^\s=\p{Cc}]*$/u;

/** An environment to be built. */
export interface EnvironmentSpec {
  /** Decoded text of `name=value` lines, and the path to name in errors. */
  readonly from: { readonly text: string; readonly path: string };
  /** Replaces variables of the text where they stand, and adds the others at the end. */
  readonly set?: Readonly<Record<string, string>> | undefined;
  /** The build's `CONFIG_ENV_SIZE`. */
  readonly sizeBytes: number;
  /** Adds the flag byte of a build with two copies. Write the result to both, or an old copy may win. */
  readonly redundant?: boolean | undefined;
}

/** A stored environment whose CRC is right. */
export interface StoredEnvironment {
  readonly redundant: boolean;
  readonly variables: ReadonlyMap<string, string>;
}

function badEnvironment(message: string, hint: string): InputError {
  return new InputError('environment-invalid', message, { hint });
}

function nameOf(entry: string): string {
  return entry.slice(0, Math.max(entry.indexOf('='), 0)).trimStart();
}

/** The `name=value` strings of a text. A backslash at the end of a line puts a line feed in the value. */
function entriesOf(text: string, path: string): string[] {
  const entries: string[] = [];
  const lines = text.split('\n');
  let open = '';
  for (const [index, line] of lines.entries()) {
    if (line === '' || line.startsWith('#') || (open === '' && line.trim() === '')) continue;
    // mkenvimage keeps an indented comment, and U-Boot skips it.
    if (open === '' && !NAME.test(nameOf(line)) && !line.trimStart().startsWith('#')) {
      throw badEnvironment(
        `${path}:${index + 1}: "${line.slice(0, 40)}" is not name=value`,
        'Write one variable per line, with no blank before "=". End a line with \\ to continue its value.',
      );
    }
    if (line.endsWith('\\') && index < lines.length - 1) {
      open += `${line.slice(0, -1)}\n`;
    } else {
      entries.push(open + line);
      open = '';
    }
  }
  return open === '' ? entries : [...entries, open];
}

function override(entries: readonly string[], name: string, value: string): string[] {
  if (!NAME.test(name)) {
    throw badEnvironment(`"${name}" cannot be the name of a U-Boot variable`, 'Use a name without blanks or "=".');
  }
  if (/[^\P{Cc}\t]/u.test(value)) {
    throw badEnvironment(
      `the value of the U-Boot variable "${name}" holds a line break or a control character`,
      'Keep it on one line, or put it in the environment file.',
    );
  }
  const at = entries.findIndex((entry) => nameOf(entry) === name);
  const others = entries.filter((entry) => nameOf(entry) !== name);
  return others.toSpliced(at < 0 ? others.length : at, 0, `${name}=${value}`);
}

/** One copy of the environment, exactly `sizeBytes` long. */
export function buildEnvironment({ from, set = {}, sizeBytes, redundant = false }: EnvironmentSpec): Buffer {
  const fromFile = entriesOf(from.text, from.path);
  let entries = fromFile;
  for (const [name, value] of Object.entries(set)) entries = override(entries, name, value);
  const subject = `the environment from ${from.path}`;
  // `set` does not count: with a serial number and nothing else, a board would not boot.
  if (!fromFile.some((entry) => NAME.test(nameOf(entry)))) {
    throw badEnvironment(
      `${subject} has no variables, which would leave U-Boot without even its defaults`,
      'Give the file every variable that the board needs. To return to the defaults, write "fill: 0" there instead.',
    );
  }
  const dataAt = CRC_BYTES + (redundant ? 1 : 0);
  const data = Buffer.from(`${entries.join('\0')}\0\0`);
  if (dataAt + data.length > sizeBytes || sizeBytes > MAX_ENVIRONMENT_BYTES) {
    throw badEnvironment(
      `${subject} takes ${dataAt + data.length} bytes, but its size is ${sizeBytes}`,
      `The size must be the CONFIG_ENV_SIZE of your U-Boot, and at most ${formatBytes(MAX_ENVIRONMENT_BYTES)}.`,
    );
  }
  const image = Buffer.alloc(sizeBytes, PADDING);
  if (redundant) image[CRC_BYTES] = ACTIVE_FLAG;
  image.set(data, dataAt);
  image.writeUInt32LE(crc32(image.subarray(dataAt)));
  return image;
}

/** Reads one whole copy. Undefined if it is neither a single nor a redundant environment of this size. */
export function parseEnvironment(bytes: Uint8Array): StoredEnvironment | undefined {
  const image = asBuffer(bytes);
  const dataAt = [CRC_BYTES, CRC_BYTES + 1].find(
    (at) => image.length > at && crc32(image.subarray(at)) === image.readUInt32LE(),
  );
  const end = image.indexOf('\0\0', dataAt);
  if (dataAt === undefined || end < 0) return undefined;
  return { redundant: dataAt > CRC_BYTES, variables: parseVariables(image, dataAt) };
}

/** The variables that start at `dataAt` of a copy, whatever its CRC. */
export function parseVariables(image: Buffer, dataAt: number): Map<string, string> {
  const [text = ''] = image.toString('utf8', dataAt).split('\0\0', 1);
  const entries = text.split('\0').filter((entry) => NAME.test(nameOf(entry)));
  return new Map(entries.map((entry) => [nameOf(entry), entry.slice(entry.indexOf('=') + 1)]));
}
