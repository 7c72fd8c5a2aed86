/** The `${unit.NAME}` variables of a recipe. */
import { InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { Recipe } from '../recipe/load.js';
import { type StepSpec, wordsOf } from '../recipe/steps-section.js';
import type { Attempt } from '../records/record.js';
import type { FuseSpec } from '../storage/plan/fuse-words.js';
import { type TemplatePart, UNIT_FOLDER, type UnitValues, type WriteSpec } from '../storage/spec.js';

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
export type ValueUser = WriteSpec | FuseSpec | StepSpec;

export function valueUsersOf({ storage, fuses, steps }: Recipe): ValueUser[] {
  return [...storage.writes, ...fuses, ...steps];
}

function templatesOf(user: ValueUser): (readonly TemplatePart[])[] {
  if ('when' in user) return [...wordsOf(user), user.expect ?? [], (user.kind === 'uboot' && user.unless) || []];
  if ('content' in user && user.content.kind === 'unit-image') return [user.content.template];
  if ('content' in user) return user.content.kind === 'environment' ? Object.values(user.content.set) : [];
  return ['mac' in user ? user.mac : user.value];
}

function namesIn(user: ValueUser): string[] {
  return templatesOf(user).flatMap((parts) => parts.flatMap((part) => (typeof part === 'string' ? [] : part.unit)));
}

/** The names of the values of the unit's identity that a write, a fuse or a step uses. */
export function valuesUsedBy(user: ValueUser): string[] {
  return namesIn(user).filter((name) => name !== UNIT_FOLDER);
}

export function usesFolder(user: ValueUser): boolean {
  return namesIn(user).includes(UNIT_FOLDER);
}

/** The folder is on this computer, so its name is of no use to what takes no file from there. */
function mayUseFolder(user: ValueUser): boolean {
  if ('content' in user) return user.content.kind === 'unit-image';
  return 'when' in user && (user.kind === 'host' || user.kind === 'put');
}

/** Refuses a use of a value that the unit does not have. */
export function checkValues(users: readonly ValueUser[], values: UnitValues): void {
  const names = Object.keys(values).filter((name) => name !== UNIT_FOLDER);
  for (const user of users) {
    if (usesFolder(user) && !mayUseFolder(user)) {
      throw new InputError('variable-unset', `${user.origin}: \${unit.${UNIT_FOLDER}} cannot be used here`, {
        hint: 'It is a folder of this computer, which the board cannot see.',
      });
    }
    const missing = valuesUsedBy(user).find((name) => !names.includes(name));
    if (missing === undefined) continue;
    throw new InputError('variable-unset', `${user.origin}: the unit has no \${unit.${missing}}`, {
      hint: names.length > 0 ? suggest(missing, names) : 'Add an "identity" section.',
    });
  }
}
