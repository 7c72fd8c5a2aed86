// A blank FAT filesystem, from Microsoft's specification, and what the emulated U-Boot finds in one.
import { FatVolume } from '../../src/emulator/uboot/fat.js';

/** FAT12 up to 2 MiB and FAT16 from 4 MiB, with clusters of one sector and `rootEntries` in its root folder. */
export function blankFat(bytes, rootEntries = 512) {
  const image = Buffer.alloc(bytes);
  const sectors = bytes / 512;
  const bits = sectors > 4200 ? 16 : 12;
  const tableSectors = Math.ceil((sectors * bits) / 8 / 512);
  image.write('eb3c90', 'hex');
  for (const [at, length, value] of [
    [11, 2, 512],
    [13, 1, 1],
    [14, 2, 1],
    [16, 1, 2],
    [17, 2, rootEntries],
    [19, 2, sectors],
    [21, 1, 0xf8],
    [22, 2, tableSectors],
    [38, 1, 0x29],
    [510, 2, 0xaa55],
  ]) {
    image.writeUIntLE(value, at, length);
  }
  image.write(`NO NAME    FAT${bits}   `, 43);
  for (const table of [1, 1 + tableSectors]) image.write('f8ffffff'.slice(0, bits / 2), 512 * table, 'hex');
  return image;
}

export function fileOn(board, partitionOffset, path) {
  return FatVolume.mount((offset, bytes) => board.emmc.read('user', partitionOffset + offset, bytes))?.file(path);
}
