/** `${NAME}`, `${NAME:-default}` and `$${` in a recipe's values. A variable's value is text, never YAML. */
import type { ErrorCode } from '../core/error-codes.js';
import { InputError } from '../core/errors.js';
import type { TemplatePart } from '../storage/spec.js';

/** Values by name. */
export type Variables = Readonly<Record<string, string | undefined>>;

/** Marks a `${unit.NAME}` that waits for its unit. No file or variable may hold this character. */
const MARK = '\0';
const REFERENCE = /\$\$\{|\$\{([^{}]*)(\}?)/g;

/**
 * Replaces the variables in `text`, which stands at `where`. Where `perUnit` allows `${unit.serial}` and its kin,
 * they are left for `toTemplate`.
 */
export function substitute(text: string, variables: Variables, where: string, perUnit: boolean): string {
  const refuse = (code: ErrorCode, problem: string, hint: string): never => {
    throw new InputError(code, `${where}: ${problem}`, { hint });
  };
  const checked = (value: string): string =>
    value.includes(MARK) ? refuse('recipe-invalid', 'a value holds a NUL character', 'Remove it.') : value;

  return checked(text).replace(REFERENCE, (whole, body?: string, close?: string) => {
    if (body === undefined) return '${';
    if (close && /^unit\.\w+$/.test(body)) {
      if (perUnit) return `${MARK}${body.slice('unit.'.length)}${MARK}`;
      refuse(
        'recipe-invalid',
        `${whole} cannot be used here`,
        'A unit\'s identity goes in a write\'s "image", in an environment\'s "set", in "fuses" or in "steps".',
      );
    }
    const [, name, fallback] = /^([A-Za-z_]\w*)(?::-(.*))?$/s.exec(body) ?? [];
    if (!close || name === undefined) {
      return refuse(
        'recipe-invalid',
        `${whole} is not a variable`,
        `Write \${NAME} or \${NAME:-default}, and $\${ for a literal \${.`,
      );
    }
    const given = Object.hasOwn(variables, name) ? variables[name] : undefined;
    const value = fallback !== undefined && !given ? fallback : given;
    if (value !== undefined) return checked(value);
    return refuse(
      'variable-unset',
      `the variable ${name} is not set`,
      `Pass --set ${name}=VALUE or export it. If it is meant for U-Boot, write $\${${name}}.`,
    );
  });
}

/** The names of the variables that `text` uses, without the unit's values. */
export function variablesIn(text: string): string[] {
  return [...text.matchAll(REFERENCE)].flatMap(([, body = '']) => /^([A-Za-z_]\w*)(?::-|$)/.exec(body)?.[1] ?? []);
}

/** Splits a substituted value into its text and its references to the unit. */
export function toTemplate(text: string): TemplatePart[] {
  return text.split(MARK).map((part, index) => (index % 2 === 0 ? part : { unit: part }));
}
