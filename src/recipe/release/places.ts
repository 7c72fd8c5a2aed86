/** What each value of a recipe is to a release. A new key that names a file needs a row here, or it is not packed. */
import type { KeyPath } from '../yaml-file.js';

/**
 * A `file` is packed. So is a `program` that has a relative path, and an `argument` that names an input of its program.
 * A `site` value differs between stations, so its variables are left to them. The rest are `sealed`.
 */
export type Place = 'file' | 'program' | 'argument' | 'site' | 'sealed';

const PLACES: readonly (readonly [Place, RegExp])[] = [
  ['file', /^loader(\.files)?(\.\d+)?$/],
  ['file', /^write\.\d+\.(image|bmap|environment\.from)$/],
  ['file', /^(secureBoot\.srk|steps\.\d+\.put)$/],
  ['program', /^(loader\.command|steps\.\d+\.host)\.0$/],
  ['argument', /^(loader\.command|steps\.\d+\.host)\.\d+$/],
  ['site', /^(shell(\..*)?|loader\.uart|identity\.\w+\.list)$/],
];

/** `typed` is the value at `keys`, before its variables are filled in. */
export function placeOf(keys: KeyPath, typed: string): Place {
  const [place = 'sealed'] = PLACES.find(([, pattern]) => pattern.test(keys.join('.'))) ?? [];
  const isPerUnit = /(?<!\$)\$\{unit\./.test(typed);
  if (place === 'file' && isPerUnit) return 'site';
  const isInstalled = place === 'program' && (typed.startsWith('/') || !/[/$]/.test(typed));
  return isInstalled || (isPerUnit && place !== 'site') ? 'sealed' : place;
}
