/** Fills in the `_parameters` of a script that is run with `-b`, as uuu/buildincmd.cpp defines them. */
import { InputError } from '../../core/errors.js';

const PARAMETER = /(?<=^|\s)_[^\s"]+(?=\s|$)/g;
/** `# @_image [_loader] | text` */
const DEFAULT = /^#\s*@(_\S+)\s*\[(_[^\]\s]+)\]/gm;
/** `-b` has these decompressed without being asked. */
const PACKED = /\.(bz2|zst)$/i;

function isComment(line: string): boolean {
  return line.trimStart().startsWith('#');
}

/** The parameters take `args` in the order in which they first appear. */
export function fillParameters(text: string, name: string, args: readonly string[]): string {
  const lines = text.split('\n');
  const names = [...new Set(lines.flatMap((line) => (isComment(line) ? [] : (line.match(PARAMETER) ?? []))))];
  const defaults = new Map([...text.matchAll(DEFAULT)].map(([, parameter, other]) => [parameter, other]));
  const refuse = (problem: string): never => {
    const usage = names.map((each) => (defaults.has(each) ? `[${each}]` : each));
    throw new InputError('usage', `${name} ${problem}`, {
      hint: `Write: flashline uuu -b ${[name, ...usage].join(' ')}`,
    });
  };
  if (args.length > names.length) refuse(`has no use for "${args[names.length]}"`);
  const values = new Map<string, string>();
  for (const [index, parameter] of names.entries()) {
    const value = args[index] ?? args[names.indexOf(defaults.get(parameter) ?? '')] ?? refuse(`needs ${parameter}`);
    // An argument must stay one word of one line.
    if (/["\p{Cc}]/u.test(value)) refuse(`cannot take a double quote or a control character in ${parameter}`);
    const word = PACKED.test(value) ? `${value}/*` : value;
    values.set(parameter, /^[\w.:/*+=,-]+$/.test(word) ? word : `"${word}"`);
  }
  const fill = (line: string): string => line.replace(PARAMETER, (parameter) => values.get(parameter) ?? parameter);
  return lines.map((line) => (isComment(line) ? line : fill(line))).join('\n');
}
