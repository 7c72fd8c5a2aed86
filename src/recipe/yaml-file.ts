/** Reads a YAML file against a schema, with errors that name the file, the line and the cause. */

import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { z } from 'zod';
import { KiB } from '../core/bytes.js';
import type { ErrorCode } from '../core/error-codes.js';
import { InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import { readTextFile } from '../core/text-file.js';

export const MAX_YAML_BYTES = 256 * KiB;
const MAX_DEPTH = 16;
const NO_FORM_FITS = 'has none of the forms that it may have';
/** With aliases expanded. */
const MAX_VALUES = 50_000;
const NO_BREAK_SPACE_HINT =
  'That line has a no-break space, as text copied from a web page does. Type its blanks again.';

/** The keys and indexes that lead to a value. */
export type KeyPath = readonly PropertyKey[];

/** What kind of file this is. */
export interface YamlKind<T> {
  /** `the recipe`. */
  readonly what: string;
  /** The code of its errors. */
  readonly code: ErrorCode;
  /** The page that describes it. */
  readonly manual: string;
  readonly schema: z.ZodType<T>;
  /** Rewrites each text value before it is checked. */
  readonly expand?: (text: string, keys: KeyPath, where: string) => string;
}

/** A checked file. */
export interface YamlFile<T> {
  readonly data: T;
  /** `FILE:LINE` of the value at `keys`, or of the nearest one around it. */
  locate(keys: KeyPath): string;
}

function keyName(keys: KeyPath): string {
  return keys
    .map((key, index) => (typeof key === 'number' ? `[${key}]` : `${index ? '.' : ''}${String(key)}`))
    .join('');
}

function offsetOf(document: Document, keys: KeyPath): number {
  let node: unknown = document.contents;
  let offset = isNode(node) ? (node.range?.[0] ?? 0) : 0;
  for (const key of keys) {
    const pair = isMap(node)
      ? node.items.find((each) => isScalar(each.key) && String(each.key.value) === key)
      : undefined;
    const item: unknown = isSeq(node) ? node.items[Number(key)] : pair?.key;
    if (!isNode(item)) break;
    offset = item.range?.[0] ?? offset;
    node = pair ? pair.value : item;
  }
  return offset;
}

/** zod's own wording is for programmers. */
function explain(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'unrecognized_keys') {
    const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
    return `is not a known key. ${suggest(issue.keys[0] ?? '', known)}`;
  }
  if (issue.input === undefined) return 'is missing';
  if (issue.code === 'invalid_value') {
    return `cannot be ${JSON.stringify(issue.input)}. ${suggest(String(issue.input), issue.values.map(String))}`;
  }
  if (issue.code === 'invalid_union') return NO_FORM_FITS;
  if (issue.code !== 'invalid_type') return undefined;
  const words: Record<string, string> = {
    object: 'a mapping',
    record: 'a mapping',
    array: 'a list',
    boolean: 'true or false',
    string: 'text',
  };
  return `must be ${words[issue.expected] ?? `a ${issue.expected}`}`;
}

/** Where a value may have several forms and fits none, the problems of the form that it was meant to have. */
function ofIntendedForm(issue: z.core.$ZodIssue): z.core.$ZodIssue[] {
  if (issue.code !== 'invalid_union' || issue.message !== NO_FORM_FITS) return [issue];
  const isInside = (each: z.core.$ZodIssue): boolean => each.path.length > 0 || !each.code.startsWith('invalid_');
  const problems = issue.errors.find((form) => form.some(isInside)) ?? issue.errors[0] ?? [];
  return problems.flatMap((each) => ofIntendedForm({ ...each, path: [...issue.path, ...each.path] }));
}

/** Turns a document into plain values, within the limits. */
function toPlain(
  document: Document,
  refuse: (keys: KeyPath, problem: string) => never,
  expand: (text: string, keys: KeyPath) => string,
): unknown {
  let count = 0;
  const convert = (node: unknown, keys: KeyPath): unknown => {
    if (keys.length > MAX_DEPTH) refuse(keys, `values are nested deeper than the limit of ${MAX_DEPTH}`);
    if (++count > MAX_VALUES) refuse(keys, `aliases expand past the limit of ${MAX_VALUES} values`);
    if (isAlias(node))
      return convert(node.resolve(document) ?? refuse(keys, `there is no anchor &${node.source}`), keys);
    if (isSeq(node)) return node.items.map((item, index) => convert(item, [...keys, index]));
    if (isMap(node)) {
      return Object.fromEntries(
        node.items.map(({ key, value }) => {
          const name = isScalar(key)
            ? String(key.source ?? key.value)
            : refuse(keys, `a key must be text. Put a value that starts with \${ in quotes`);
          return [name, convert(value, [...keys, name])];
        }),
      );
    }
    if (!isScalar(node)) return null;
    if (typeof node.value === 'string') return expand(node.value, keys);
    // `0400`, `0x10` and `3.10` keep their spelling, which decides what they mean.
    return typeof node.value === 'number' && String(node.value) !== node.source ? node.source : node.value;
  };
  return convert(document.contents, []);
}

/** Checks YAML text that came from `path`. */
export function parseYaml<T>(text: string, path: string, kind: YamlKind<T>): YamlFile<T> {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, logLevel: 'error' });
  const at = (offset: number): string => `${path}:${lineCounter.linePos(offset).line}`;
  const locate = (keys: KeyPath): string => at(offsetOf(document, keys));
  const refuseAt = (where: string, problem: string, hint = `${kind.manual} describes every key.`): never => {
    throw new InputError(kind.code, `${where}: ${problem}`, { hint });
  };
  const refuseLine = (offset: number, problem: string, hint?: string): never => {
    const line = text.split('\n')[lineCounter.linePos(offset).line - 1];
    return refuseAt(at(offset), problem, line?.includes('\u00a0') ? NO_BREAK_SPACE_HINT : hint);
  };
  const [syntax] = [...document.errors, ...document.warnings];
  if (syntax) {
    refuseLine(
      syntax.pos[0],
      syntax.message,
      `Indent with spaces, and put quotes around a value that holds \${...}, ": " or "#".`,
    );
  }
  if (document.contents === null) refuseAt(at(0), `${kind.what} is empty`);

  const plain = toPlain(
    document,
    (keys, problem) => refuseAt(locate(keys), problem),
    (value, keys) => kind.expand?.(value, keys, locate(keys)) ?? value,
  );
  const parsed = kind.schema.safeParse(plain, { error: explain });
  if (parsed.success) return { data: parsed.data, locate };
  // A misspelt key also makes the right one missing. The misspelling is the cause.
  const issues = parsed.error.issues.flatMap(ofIntendedForm);
  const issue = issues.find((each) => each.code === 'unrecognized_keys') ?? issues[0];
  const keys = [...(issue?.path ?? []), ...(issue?.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [])];
  return refuseLine(offsetOf(document, keys), `${keyName(keys) || kind.what}: ${issue?.message}`);
}

/** Reads and checks the file at `path`. */
export async function readYamlFile<T>(path: string, kind: YamlKind<T>): Promise<YamlFile<T>> {
  return parseYaml(await readTextFile(kind.what, path, MAX_YAML_BYTES), path, kind);
}
