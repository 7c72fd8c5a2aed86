/** Schemas for the kinds of value that recur in a recipe. */
import { z } from 'zod';
import { SECTOR_BYTES } from '../core/bytes.js';
import { parseSize } from '../core/size.js';

const scalar = z.union([z.string(), z.number()], {
  error: (issue) => (issue.input === undefined ? 'is missing' : 'must be text or a number'),
});

/** Text. A number is taken as it was typed. */
export const text: z.ZodType<string> = scalar.transform(String).refine((value) => value.trim() !== '', 'is empty');

/** Text without line breaks or control characters. */
export const line: z.ZodType<string> = text.refine((value) => !/\p{Cc}/u.test(value), 'must be one line of text');

/** As `line`, but NUL is let through: it marks the unit's values. */
export const unitLine: z.ZodType<string> = text.refine(
  (value) => !/[^\P{Cc}\0]/u.test(value),
  'must be one line of text',
);

/** A size or offset, in bytes. */
export const size: z.ZodType<number> = scalar.transform((value, context) => {
  const parsed = parseSize(value);
  if ('bytes' in parsed) return parsed.bytes;
  context.addIssue({ code: 'custom', message: parsed.problem });
  return z.NEVER;
});

/** A size or offset on a sector boundary. */
export const sectorSize: z.ZodType<number> = size.refine((bytes) => bytes % SECTOR_BYTES === 0, {
  error: (issue) => `${issue.input} is not a multiple of ${SECTOR_BYTES}. Offsets and sizes are in bytes, not sectors`,
});

/** A whole number, in decimal or with 0x. */
export function integer(min: number, max: number): z.ZodType<number> {
  return scalar.transform((value, context) => {
    const number = /^(0|[1-9]\d*|0x[\da-f]+)$/i.test(String(value).trim()) ? Number(value) : Number.NaN;
    if (number >= min && number <= max) return number;
    context.addIssue({ code: 'custom', message: `must be a whole number from ${min} to ${max}, with no leading zero` });
    return z.NEVER;
  });
}

/** One of `names`, in any letter case. */
export function choice<const Name extends string>(names: readonly [Name, ...Name[]]): z.ZodType<Name> {
  const fold = (value: unknown): unknown => (typeof value === 'string' ? value.trim().toLowerCase() : value);
  return z.preprocess(fold, z.enum(names));
}

/** true or false, also as `${NAME}` leaves them. */
export const flag: z.ZodType<boolean> = z.preprocess(
  (value) => (typeof value === 'string' && /^(true|false)$/i.test(value) ? value.toLowerCase() === 'true' : value),
  z.boolean(),
);

/** A SHA-256 in either letter case. */
export const sha256: z.ZodType<string> = text
  .transform((value) => value.trim().toLowerCase())
  .refine((value) => /^[\da-f]{64}$/.test(value), 'must be 64 hexadecimal digits, as sha256sum prints them');
