/** What every check of a diagnosis works with. */
import type { Soc } from '../../soc/soc.js';
import type { Disk } from './disk.js';
import type { Expected } from './expected.js';
import type { Notes } from './notes.js';

export interface Examination {
  readonly disk: Disk;
  /** U-Boot's number for it. */
  readonly mmc: number;
  /** The chips that the board may have. Never empty. */
  readonly socs: readonly Soc[];
  readonly expected: Expected;
  readonly notes: Notes;
}
