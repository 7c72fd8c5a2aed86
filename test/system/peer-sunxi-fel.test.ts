// sunxi-fel drives the emulated FEL ROM.
import { describe, expect, it } from 'vitest';
import { EmulatedBoard } from '../../src/emulator/board.js';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { MAIN } from '../support/cli.js';
import { debianLoader, drive } from './support/peers.js';

const NAME = 'u-boot-sunxi-with-spl.bin';

describe('sunxi-fel', () => {
  it.each([
    ["Debian's U-Boot for the C.H.I.P.", () => debianLoader('CHIP', [NAME], 'u-boot-sunxi')],
    ['the sample loader', () => sampleLoaderFiles('sun5i-r8')],
  ])('names the chip and starts %s, which fastboot then finds', async (_, load) => {
    const files = await load();
    const { output, stages } = await drive(new EmulatedBoard({ soc: 'sun5i-r8' }), files, [
      ['sunxi-fel', 'version'],
      ['sunxi-fel', 'uboot', NAME],
      ['fastboot', 'getvar', 'version'],
    ]);
    expect(output).toContain('AWUSBFEX soc=00001625(A13)');
    expect(output).toContain('version: 0.4');
    const legacy = files[NAME].subarray(0x8000);
    expect(stages.map(({ entry }) => entry)).toEqual([0, 0x4a000000]);
    expect(stages[1].data.equals(legacy.subarray(64, 64 + legacy.readUInt32BE(12)))).toBe(true);
  });

  it("is run by flashline, which follows the board into fastboot and stores Debian's U-Boot on it", async () => {
    const files = await debianLoader('CHIP', [NAME], 'u-boot-sunxi');
    const recipe = JSON.stringify({
      version: 1,
      name: 'chip',
      loader: { command: ['sunxi-fel', '--dev', '{bus}:{address}', 'uboot', NAME] },
      write: [{ name: 'bootloader', image: NAME, offset: 8192 }],
    });
    const board = new EmulatedBoard({ soc: 'sun5i-r8' });
    await drive(board, { ...files, 'recipe.yaml': recipe }, [[process.execPath, MAIN, 'flash', 'recipe.yaml']]);
    expect(board.emmc.read('user', 8192, files[NAME].length).equals(files[NAME])).toBe(true);
    expect(board.wouldBoot()).toBe(true);
  });
});
