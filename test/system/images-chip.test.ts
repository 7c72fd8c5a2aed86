// The C.H.I.P.'s ready recipe, through the real sunxi-fel, on an emulated board with NAND partitions.
import { expect, it } from 'vitest';
import { KiB, MiB } from '../../src/core/bytes.js';
import { emulateBoard } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { ROOT } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { firstDifference } from '../support/workbench.js';
import { serveBoards } from './support/rig.js';

it('writes and verifies U-Boot and UBI, and leaves the SPL and the environment alone', async () => {
  const [uboot, ubi] = [noise(32 * KiB, 1), noise(256 * KiB, 2)];
  const dir = scratch({
    'loader.bin': sampleLoader('sun5i-r8'),
    'images/u-boot-dtb.bin': uboot,
    'images/rootfs.ubi': ubi,
  });
  const mtdParts = ['spl', 'spl-backup', 'uboot', 'env', 'UBI'].map((name, index) => ({
    name,
    offset: index * 4 * MiB,
    bytes: 4 * MiB,
  }));
  const board = emulateBoard({ soc: 'sun5i-r8', features: { mtdParts } });
  board.emmc.fillWithJunk();
  const others = [0, 4 * MiB, 12 * MiB].map((offset) => ({ offset, bytes: board.emmc.read('user', offset, 4 * MiB) }));
  const rig = await serveBoards([board]);
  try {
    const variables = ['--set', `BUILDROOT=${dir}`, '--set', `LOADER=${dir}/loader.bin`];
    const { stdout, all } = await rig.flashline(['flash', `${ROOT}images/chip/recipe.yaml`, ...variables, '--json']);
    expect(JSON.parse(stdout).units, all).toMatchObject([{ verdict: 'pass', verified: true }]);
    const written = [
      { offset: 8 * MiB, bytes: uboot },
      { offset: 16 * MiB, bytes: ubi },
    ];
    expect(firstDifference(board, [...written, ...others])).toBeUndefined();
  } finally {
    await rig.stop();
  }
});
