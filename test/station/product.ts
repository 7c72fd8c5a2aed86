// A small product: a boot loader, an environment that holds the identity, and a root file system.
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { noise } from '../support/scratch.js';

export const ENVIRONMENT = { offset: 0xc0000, size: 0x2000 };

/** The files of its folder. `changes` replaces sections of the recipe. */
export function productFiles(changes = {}, rootfsBytes = 16_384) {
  const set = { 'serial#': '${unit.serial}', ethaddr: '${unit.mac}' };
  const recipe = {
    version: 1,
    name: 'product',
    soc: 'imx6q',
    loader: 'u-boot.imx',
    identity: {
      serial: { prefix: 'UQ7-', first: 1, count: 5000, digits: 4 },
      mac: { first: '02:00:00:00:10:00', count: 5000 },
    },
    storage: { mmc: 0 },
    write: [
      { name: 'bootloader', image: 'u-boot.imx', offset: 0x400 },
      { name: 'environment', environment: { from: 'env.txt', set }, ...ENVIRONMENT },
      { name: 'rootfs', image: 'rootfs.img', offset: '1MiB' },
    ],
    ...changes,
  };
  return {
    'recipe.yaml': JSON.stringify(recipe),
    'u-boot.imx': sampleLoader('imx6q'),
    'env.txt': 'bootcmd=run distro_bootcmd\n',
    'rootfs.img': noise(rootfsBytes),
  };
}
