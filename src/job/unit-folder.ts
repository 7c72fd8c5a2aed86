/** `${unit.dir}`: a folder that only this user can read, for the length of one unit's run. It may hold keys. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { messageOf, RunError } from '../core/errors.js';

const open = new Set<UnitFolder>();

/** For a process that ends in the middle of a run, as at a second Ctrl-C. */
function removeAll(): void {
  for (const folder of open) folder.remove(() => undefined);
}

export class UnitFolder {
  private made: string | undefined;

  /** Makes the folder, the first time. */
  path(): string {
    try {
      this.made ??= mkdtempSync(path.resolve(tmpdir(), 'flashline-unit-'));
    } catch (cause) {
      const hint = 'Set TMPDIR to a folder that flashline can write to.';
      throw new RunError('step-error', `the unit's folder cannot be made: ${messageOf(cause)}`, { hint, cause });
    }
    if (open.size === 0) process.once('exit', removeAll);
    open.add(this);
    return this.made;
  }

  remove(warn: (text: string) => void): void {
    if (!this.made) return;
    open.delete(this);
    if (open.size === 0) process.off('exit', removeAll);
    try {
      rmSync(this.made, { recursive: true, force: true, maxRetries: 3 });
    } catch (error) {
      warn(`the unit's folder ${this.made} could not be removed: ${messageOf(error)}`);
    }
  }
}
