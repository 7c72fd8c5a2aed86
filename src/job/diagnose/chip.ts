/** What the chip's fuses and the eMMC's registers say. */
import type { Soc } from '../../soc/soc.js';
import type { Media } from '../../storage/media/media.js';
import { arg, RESULT_VARIABLE } from '../../uboot/shell.js';
import type { Notes } from './notes.js';
import type { Wear } from './report.js';

/** JEDEC's PRE_EOL_INFO and DEVICE_LIFE_TIME_EST_TYP_A and B. Each is 0 before eMMC 5.0. */
const EXT_CSD = { spareBlocks: 267, life: [268, 269] } as const;
const SPARE_BLOCKS = ['normal', 'low', 'nearly gone'] as const;
const WORN_PERCENT = 90;

/** Whether the fuse is burnt after which the ROM runs only signed code. Undefined if it cannot be read. */
export async function readClosed(
  { uboot: { shell }, memory }: Media,
  soc: Soc | undefined,
): Promise<boolean | undefined> {
  const closing = soc?.fuseMap?.closing;
  if (!shell || !closing || memory.readBack === undefined) return undefined;
  const address = arg(memory.readBack);
  if (!(await shell.run(`fuse readm ${closing.bank} ${closing.word} ${address}`))) return undefined;
  const bit = await shell.number(`setexpr.l ${RESULT_VARIABLE} *${address} '&' ${arg(closing.mask)}`);
  return bit === undefined ? undefined : bit !== 0;
}

async function readWear({ card: { device } }: Media): Promise<Wear | undefined> {
  const { mmc } = device;
  if (!(await mmc?.select('user'))) return undefined;
  const byteAt = async (index: number): Promise<number> =>
    (await mmc?.shell.number(`mmc reg read extcsd ${index} ${RESULT_VARIABLE}`)) ?? 0;
  const spareBlocks = SPARE_BLOCKS[(await byteAt(EXT_CSD.spareBlocks)) - 1];
  return (
    spareBlocks && {
      lifeUsedPercent: 10 * Math.max(await byteAt(EXT_CSD.life[0]), await byteAt(EXT_CSD.life[1])),
      spareBlocks,
    }
  );
}

export function wearText({ lifeUsedPercent: used, spareBlocks }: Wear): string {
  return `${used > 100 ? 'more than all' : `up to ${used}%`} of its life used, spare blocks ${spareBlocks}`;
}

export async function examineWear(media: Media, notes: Notes): Promise<Wear | undefined> {
  const wear = await readWear(media);
  if (!wear) {
    notes.skip('wear: that takes an eMMC 5.0, and a U-Boot from 2024.01 with CONFIG_CMD_MMC_REG');
    return undefined;
  }
  const message = `the eMMC is worn: ${wearText(wear)}`;
  const hint = 'Save what it holds with "flashline backup", and replace it.';
  if (wear.lifeUsedPercent > 100 || wear.spareBlocks === 'nearly gone')
    notes.fault('storage-worn', message, hint, { kind: 'repair' });
  else if (wear.lifeUsedPercent >= WORN_PERCENT || wear.spareBlocks === 'low')
    notes.warn('storage-worn', message, hint);
  return wear;
}
