// Builds Debian 12's U-Boot for QEMU's sabrelite, and gathers a Linux for it to boot. Both are kept between runs.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import { ROOT } from '../../support/cli.js';
import { cached, unpackDebs, withApt } from './debian.js';

/** These addresses exist only inside the network namespace that each board is given. */
export const BOARD_ADDRESS = '192.0.2.1';
export const HOST_ADDRESS = '192.0.2.2';
/** QEMU attaches its card to uSDHC4. */
export const MMC_DEVICE = 3;

export const FRAGMENT = fs.readFileSync(`${ROOT}docs/flashing-u-boot.config`, 'utf8');

// QEMU has no USB device controller, so fastboot runs over UDP. Long reads hang its card controller.
const RIG = `CONFIG_UDP_FUNCTION_FASTBOOT=y
CONFIG_NET_RANDOM_ETHADDR=y
CONFIG_FASTBOOT_FLASH_MMC_DEV=${MMC_DEVICE}
CONFIG_SYS_MMC_MAX_BLK_COUNT=512
CONFIG_BOOTCOMMAND="setenv ipaddr ${BOARD_ADDRESS}; fastboot udp"
# CONFIG_EFI_LOADER is not set
`;

// What a product stores: it reads its environment from the card, and does not start fastboot.
const PRODUCT = `# CONFIG_ENV_IS_NOWHERE is not set
CONFIG_ENV_IS_IN_MMC=y
CONFIG_SYS_MMC_ENV_DEV=${MMC_DEVICE}
CONFIG_ENV_OFFSET=0xC0000
CONFIG_BOOTDELAY=1
CONFIG_BOOTCOMMAND="echo no stored environment"
`;

// QEMU's card controller needs its clock bits and interrupt enables set, and never signals the end of a DMA.
const SEND_ARGUMENT = 'esdhc_write32(&regs->cmdarg, cmd->cmdarg);';
const DRIVER_EDITS = [
  [SEND_ARGUMENT, `esdhc_setbits32(&regs->sysctl, 0x7); esdhc_write32(&regs->irqstaten, 0x007f013b); ${SEND_ARGUMENT}`],
  ['flags = DATA_COMPLETE;', 'flags = IRQSTAT_TC;'],
];

function adaptCardDriver(source) {
  const file = `${source}/drivers/mmc/fsl_esdhc_imx.c`;
  let text = fs.readFileSync(file, 'utf8');
  for (const [before, after] of DRIVER_EDITS) {
    if (!text.includes(before)) throw new Error(`${file} no longer has "${before}"`);
    text = text.replace(before, () => after);
  }
  fs.writeFileSync(file, text);
}

/** A folder with `flashing.imx`, `product.imx`, and `fragment.config`: the board's configuration with the fragment. */
export function builtUBoot() {
  const options = FRAGMENT.split('\n').filter((line) => /^(# )?CONFIG_\w+(=| is not set)/.test(line));
  const inputs = createHash('sha256').update(JSON.stringify([options, RIG, PRODUCT, DRIVER_EDITS]));
  return cached(`u-boot-sabrelite-${inputs.digest('hex').slice(0, 12)}`, async (dir) => {
    await withApt({ arch: 'armhf' }, (apt) => apt('apt-get', ['source', '--download-only', 'u-boot'], dir));
    const description = fs.readdirSync(dir).find((name) => name.endsWith('.dsc'));
    await execa('dpkg-source', ['--no-copy', '-x', description, 'source'], { cwd: dir });
    const source = `${dir}/source`;
    const run = execa({ cwd: source, env: { CROSS_COMPILE: 'arm-linux-gnueabihf-' } });
    const merge = (text) => {
      fs.writeFileSync(`${source}/extra.config`, text);
      return run('scripts/kconfig/merge_config.sh', ['.config', 'extra.config']);
    };
    const build = async (name) => {
      await run('make', [`-j${os.availableParallelism()}`, 'u-boot-dtb.imx']);
      fs.copyFileSync(`${source}/u-boot-dtb.imx`, `${dir}/${name}`);
    };
    adaptCardDriver(source);
    await run('make', ['mx6qsabrelite_defconfig']);
    await merge(FRAGMENT);
    fs.copyFileSync(`${source}/.config`, `${dir}/fragment.config`);
    await merge(RIG);
    await build('flashing.imx');
    await merge(PRODUCT);
    await build('product.imx');
    for (const name of fs.readdirSync(dir).filter((name) => /^(source|u-boot_)/.test(name))) {
      fs.rmSync(`${dir}/${name}`, { recursive: true });
    }
  });
}

/** A folder with Debian's armhf `zImage`, the board's `board.dtb` and a static `busybox`. */
export function armLinux() {
  return cached('linux-sabrelite-1', async (dir) => {
    const unpacked = `${dir}/unpacked`;
    fs.mkdirSync(unpacked);
    await withApt({ arch: 'armhf' }, async (apt) => {
      const kernel = /linux-image-\d\S+/.exec((await apt('apt-cache', ['depends', 'linux-image-armmp'])).stdout)[0];
      await apt('apt-get', ['download', kernel, 'busybox-static'], unpacked);
    });
    await unpackDebs(unpacked);
    const [release] = fs.readdirSync(`${unpacked}/lib/modules`);
    const files = {
      zImage: `boot/vmlinuz-${release}`,
      'board.dtb': `usr/lib/linux-image-${release}/imx6q-sabrelite.dtb`,
      busybox: 'bin/busybox',
    };
    for (const [name, from] of Object.entries(files)) fs.copyFileSync(path.join(unpacked, from), path.join(dir, name));
    fs.rmSync(unpacked, { recursive: true });
  });
}
