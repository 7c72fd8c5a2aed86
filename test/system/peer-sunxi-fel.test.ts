// sunxi-fel drives the emulated FEL ROM.
import { describe, expect, it } from 'vitest';
import { EmulatedBoard } from '../../src/emulator/board.js';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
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
});
