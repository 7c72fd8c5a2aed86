// The product that most job tests flash: an i.MX6Q with a boot loader, a blanked environment and a root filesystem.
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { noise } from '../support/scratch.js';
import { padded, planOf } from '../support/workbench.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

export const LOADER = sampleLoader('imx6q');
export const ROOTFS = Buffer.concat([noise(700 * KiB, 'rootfs'), Buffer.alloc(300 * KiB), noise(1001, 'tail')]);
export const FILES = { 'u-boot.imx': LOADER, 'rootfs.img': ROOTFS };

export const BOOTLOADER = { name: 'bootloader', image: 'u-boot.imx', offset: 0x400 };
export const RECIPE = {
  soc: 'imx6q',
  loader: 'u-boot.imx',
  storage: { mmc: 0 },
  write: [
    BOOTLOADER,
    { name: 'environment', fill: 0, offset: '768KiB', size: '8KiB' },
    { name: 'rootfs', image: 'rootfs.img', offset: '4MiB' },
  ],
};
export const EXPECTED = [
  { offset: 0x400, bytes: padded(LOADER) },
  { offset: 768 * KiB, bytes: Buffer.alloc(8 * KiB) },
  { offset: 4 * MiB, bytes: padded(ROOTFS) },
];

/** The product's plan, with some sections and files replaced. */
export function productPlan(sections = {}, files = {}, options = {}) {
  return planOf({ ...RECIPE, ...sections }, { ...FILES, ...files }, options);
}
