/** The `${unit.NAME}` variables of a recipe. */
import { InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { Attempt } from '../records/record.js';
import type { FuseSpec } from '../storage/plan/fuse-words.js';
import type { TemplatePart, UnitValues, WriteSpec } from '../storage/spec.js';

/** `serial`, `serialNumber` (its last digits), `mac`, `mac2`... */
export function unitValues({ serial, macs = [] }: Pick<Attempt, 'serial' | 'macs'>): UnitValues {
  const digits = /(\d+)\D*$/.exec(serial ?? '')?.[1];
  return {
    ...(serial !== undefined && { serial }),
    ...(digits !== undefined && { serialNumber: String(BigInt(digits)) }),
    ...Object.fromEntries(macs.map((mac, index) => [index === 0 ? 'mac' : `mac${index + 1}`, mac])),
  };
}

/** What may hold a unit's values. */
export type ValueUser = WriteSpec | FuseSpec;

function templatesOf(user: ValueUser): (readonly TemplatePart[])[] {
  if ('content' in user) return user.content.kind === 'environment' ? Object.values(user.content.set) : [];
  return ['mac' in user ? user.mac : user.value];
}

/** The names of the unit's values that a write or a fuse uses. */
export function valuesUsedBy(user: ValueUser): string[] {
  return templatesOf(user).flatMap((parts) => parts.flatMap((part) => (typeof part === 'string' ? [] : part.unit)));
}

/** Refuses a use of a value that the unit does not have. */
export function checkValues(users: readonly ValueUser[], values: UnitValues): void {
  const names = Object.keys(values);
  for (const user of users) {
    const missing = valuesUsedBy(user).find((name) => !names.includes(name));
    if (missing === undefined) continue;
    throw new InputError('variable-unset', `${user.origin}: the unit has no \${unit.${missing}}`, {
      hint: names.length > 0 ? suggest(missing, names) : 'Add an "identity" section.',
    });
  }
}
