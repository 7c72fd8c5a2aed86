/** The `write` stage: brings the board's storage to what the plan says. */
import type { InUBoot } from '../../board/board.js';
import { formatBytes } from '../../core/bytes.js';
import type { StorageReport } from '../../storage/report.js';
import { Flash } from '../../storage/write.js';
import type { Stage } from '../stage.js';
import type { Unit } from '../unit.js';

/** Each connection to U-Boot has its own, since nothing from an earlier one is trusted. */
const flashes = new WeakMap<InUBoot, Flash>();

/** The unit's writes, fitted to its board and checked. `write` and `verify` share them. */
export async function flashOf({ plan, board, ledger, tracker }: Unit): Promise<Flash> {
  const inUBoot = await board.reachUBoot();
  let flash = flashes.get(inUBoot);
  if (!flash) {
    flash = await Flash.prepare(inUBoot.media, await ledger.withOwnFiles(plan.storage), {
      socs: board.socs,
      unit: await ledger.values(),
      verify: plan.verify,
      onStaleBootPartition: 'refuse',
      reporter: tracker,
    });
    ledger.fileMarks = await flash.fileMarks();
    flashes.set(inUBoot, flash);
  }
  return flash;
}

/** For a step that may change the storage: the writes are fitted to it again. */
export function forgetFlash(inUBoot: InUBoot): void {
  flashes.delete(inUBoot);
}

function describeWrite({ writtenBytes, erasedBytes, unchangedBytes, methods }: StorageReport): string {
  const parts = { written: writtenBytes, erased: erasedBytes, 'already there': unchangedBytes };
  const amounts = Object.entries(parts).flatMap(([fate, bytes]) => (bytes > 0 ? `${formatBytes(bytes)} ${fate}` : []));
  return `${amounts.join(', ') || 'nothing to write'}${methods.length > 0 ? `, by ${methods.join(', ')}` : ''}`;
}

export const write: Stage = {
  name: 'write',
  needs: 'uboot',
  onLinkLoss: 'restart',
  appliesTo: (_recipe, writes) => writes.length > 0,
  checkBoard: flashOf,
  async run(unit) {
    unit.soFar.hasWritten = true;
    const report = await (await flashOf(unit)).write();
    return { summary: describeWrite(report), ...report };
  },
};
