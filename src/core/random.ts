/** Randomness, as something that can be injected, so that a run can be repeated. Ids that must be unique do not use it. */
import { randomBytes } from 'node:crypto';

/** Gives the next `length` bytes. */
export type Random = (length: number) => Buffer;

export const systemRandom: Random = (length) => randomBytes(length);
