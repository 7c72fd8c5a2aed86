/** What it takes to put a file into a FAT filesystem that the card has already. */
import { RunError } from '../../../core/errors.js';
import { unsuitable } from '../../../uboot/uboot.js';
import type { FatFile, ReadBoard } from '../../plan/fat-files.js';
import { readBytes } from '../../read.js';
import type { Card } from './card.js';

/** Other files' sectors are written back from what is read here, so only bytes that the board has confirmed will do. */
export function boardReader(card: Card): ReadBoard {
  return async (region) => {
    const bytes = await readBytes(card.verifier?.reader, region);
    if (bytes) return bytes;
    throw unsuitable(
      'this U-Boot cannot show the FAT filesystem that is on the board',
      "Write the filesystem's image in the same run, or load a U-Boot that reads back and has CONFIG_CMD_SETEXPR.",
    );
  };
}

export function unknownPartition({ name, partition }: FatFile): RunError {
  return new RunError('partition-unknown', `the board shows no partition "${partition}", for the file "${name}"`, {
    hint: 'Check the name or number, and "storage.mmc". Or write the partition table and the filesystem in the same run.',
  });
}
