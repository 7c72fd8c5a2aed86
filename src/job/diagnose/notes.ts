/** Collects the findings of a diagnosis, and works out the least that would mend its faults. */
import { hasCode, messageOf } from '../../core/errors.js';
import { printable } from '../../core/printable.js';
import type { Region } from '../../image/extents/regions.js';
import type { Finding, FindingCode, Mend, NeededFile } from './report.js';

/** What would mend a fault. */
export type Cure =
  | { readonly kind: 'writes'; readonly writes: readonly string[] }
  | { readonly kind: 'file'; readonly file: NeededFile }
  | { readonly kind: 'uboot'; readonly line: string }
  | { readonly kind: 'repair' };

// biome-ignore format: a list of words
const BOOT_ORDER: readonly FindingCode[] = [
  'unreadable', 'storage-worn', 'stale-boot-partition', 'no-boot-loader', 'boot-loader-misplaced', 'boot-loader-damaged',
  'environment-damaged', 'partition-table-damaged', 'filesystem-damaged', 'differs-from-recipe',
];

export class Notes {
  readonly unchecked: string[] = [];
  /** Where a fault has been found, so that the comparison with the recipe does not report it again. */
  readonly damaged: Region[] = [];
  /** The sectors at which that comparison has found a fault. */
  readonly differing: Region[] = [];
  private readonly found: Finding[] = [];
  private readonly cures: Cure[] = [];

  get findings(): Finding[] {
    return this.found.toSorted((a, b) => BOOT_ORDER.indexOf(a.code) - BOOT_ORDER.indexOf(b.code));
  }

  fault(code: FindingCode, message: string, hint: string, cure: Cure): void {
    this.add({ code, severity: 'fault', message, hint });
    this.cures.push(cure);
  }

  /** Something more that a fault which is known already needs. */
  also(cure: Cure): void {
    this.cures.push(cure);
  }

  warn(code: FindingCode, message: string, hint: string): void {
    this.add({ code, severity: 'warning', message, hint });
  }

  note(code: FindingCode, message: string, hint: string): void {
    this.add({ code, severity: 'note', message, hint });
  }

  skip(what: string): void {
    if (!this.unchecked.includes(what)) this.unchecked.push(printable(what));
  }

  /** Runs one check. A sector that cannot be read is a fault, and ends only that check. */
  async attempt<T>(what: string, check: () => Promise<T>): Promise<T | undefined> {
    try {
      return await check();
    } catch (error) {
      if (!hasCode(error, 'read-failed')) throw error;
      const hint = 'Save what is left with "flashline backup", and replace the eMMC or the card.';
      this.fault('unreadable', messageOf(error), hint, { kind: 'repair' });
      this.skip(`${what}: a sector cannot be read`);
      return undefined;
    }
  }

  mend(): Omit<Mend, 'keep'> | null {
    const { cures } = this;
    if (cures.length === 0) return null;
    const files = cures.flatMap((cure) => (cure.kind === 'file' ? cure.file : []));
    // A disk's image goes first, since it may hold another boot loader.
    const disk = files.find(({ kind }) => kind === 'disk') ?? files.find(({ kind }) => kind === 'disk-head');
    const isInDisk = ({ kind }: NeededFile): boolean =>
      kind.startsWith('disk') || (kind === 'filesystem' && disk?.kind === 'disk');
    const needed = [...(disk ? [disk] : []), ...files.filter((file) => !isInDisk(file))];
    return {
      ubootLines: [...new Set(cures.flatMap((cure) => (cure.kind === 'uboot' ? cure.line : [])))],
      writes: [...new Set(cures.flatMap((cure) => (cure.kind === 'writes' ? cure.writes : [])))],
      files: [...new Map(needed.map((file) => [`${file.area}@${file.offset}`, file])).values()],
      needsRepair: cures.some(({ kind }) => kind === 'repair'),
    };
  }

  private add(finding: Finding): void {
    const message = printable(finding.message);
    if (!this.found.some((each) => each.message === message)) this.found.push({ ...finding, message });
  }
}
