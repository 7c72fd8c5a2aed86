/** Writes the recipe that puts a backup back. */
import type { InUBoot } from '../../board/board.js';
import { formatBytes, hex } from '../../core/bytes.js';
import { placeName } from '../../image/extents/regions.js';
import { Draft, quoted } from '../../recipe/init/draft.js';
import type { Recipe } from '../../recipe/load.js';
import type { Soc } from '../../soc/soc.js';
import { storedBootSetting } from '../../storage/media/mmc/boot-config.js';
import type { BackupResult } from './result.js';

/** What a restore needs to know about the board, apart from its bytes. */
export interface BoardFacts {
  readonly chipId: string | undefined;
  readonly soc: Soc | undefined;
  readonly mmc: number | undefined;
  readonly bootsFrom: Awaited<ReturnType<typeof storedBootSetting>>;
}

export async function factsOf({ media, chipId }: InUBoot, soc: Soc | undefined): Promise<BoardFacts> {
  return { chipId, soc, mmc: media.card.device.number, bootsFrom: await storedBootSetting(media.card) };
}

function addLoader(draft: Draft, { loader }: Recipe): void {
  if (!loader) return void draft.comment('Name a U-Boot with fastboot here as "loader", or pass --loader.');
  const list = (words: readonly string[]): string => `[${words.map(quoted).join(', ')}]`;
  const { files, command, uart, dcdAddress, dcd, controlTransfers } = loader;
  draft.comment('The loader is not in this folder. If it has moved, pass --loader.');
  draft.add('loader:');
  const keys = { files: files && list(files), command: command && list(command), uart: uart && quoted(uart) };
  for (const [key, value] of Object.entries({ ...keys, dcdAddress, dcd, controlTransfers })) {
    if (value !== undefined) draft.add(`  ${key}: ${value}`);
  }
}

function addStorage(draft: Draft, { storage }: Recipe, { mmc, bootsFrom }: BoardFacts, setsBoot: boolean): void {
  const { bufferAddress } = storage.device;
  draft.add('storage:', `  mmc: ${mmc}`, ...(bufferAddress === undefined ? [] : [`  buffer: ${hex(bufferAddress)}`]));
  if (bootsFrom === undefined || !setsBoot) return;
  // U-Boot tells the area, but not the acknowledge, and a wrong one keeps a ROM from reading a boot partition.
  const ack = storage.bootConfig.partconf?.ack ?? (bootsFrom.startsWith('boot') ? undefined : false);
  if (ack !== undefined) return void draft.add(`  partconf: { boot: ${bootsFrom}, ack: ${ack} }`);
  draft.check(`The eMMC booted from ${bootsFrom}. If that has been changed since, set "ack" as the board needs:`, '  ');
  draft.add(`  # partconf: { boot: ${bootsFrom}, ack: true }`);
}

/** `setsBoot` is for a backup after which the eMMC should boot from the area that it boots from now. */
export function restoreRecipe(result: BackupResult, recipe: Recipe, board: BoardFacts, setsBoot: boolean): string {
  const draft = new Draft(result.output);
  const whose = board.chipId ? `the board with chip id ${board.chipId}` : 'a board that showed no chip id';
  draft.comment(`A backup of ${whose}. "flashline flash" on this file puts it back.`);
  if (!result.verified) draft.check('Not every byte was checked against the board.');
  for (const range of result.unreadable) {
    draft.check(`The ${formatBytes(range.length)} from ${placeName(range)} could not be read.`);
  }
  draft.add('version: 1', 'name: backup', ...(board.soc ? [`soc: ${board.soc.id}`] : []));
  addLoader(draft, recipe);
  addStorage(draft, recipe, board, setsBoot);
  draft.add('write:');
  for (const { name, area, offset, sha256 } of result.files) {
    const keys = [
      `image: ${quoted(name)}`,
      'raw: true',
      `area: ${area}`,
      `offset: ${hex(offset)}`,
      `sha256: "${sha256}"`,
    ];
    // A partition may be called as a stage is, or "bootloader", which mean something else to a recipe.
    draft.add(`  - name: ${area}-${hex(offset)}`, ...keys.map((key) => `    ${key}`));
  }
  return draft.text;
}
