/** The variables and targets of NXP's fork (uboot-imx, drivers/fastboot/fb_fsl/). */
import { hex, SECTOR_BYTES } from '../../core/bytes.js';
import { MmcController } from '../emmc/controller.js';
import { Emmc } from '../emmc/emmc.js';
import type { Chip } from '../rom-contract.js';
import { banner } from '../uboot/commands/boot.js';
import { type Machine, ulong } from '../uboot/machine.js';
import { parseNumber } from '../uboot/numbers.js';
import { builtInBuffer, type Dialect, type Download, eraseInward, writeGpt, writeRaw } from './dialect.js';
import { type Extent, isSparse, writeSparse } from './sparse.js';

interface Target extends Extent {
  readonly name: string;
  readonly hardwarePartition: number;
}

const GPT_BYTES = 0x4400;
const NAME_CHARACTERS = 19;
const ENV_NAME_CHARACTERS = 21;
const SD_BOOTLOADER_BYTES = 0x400000;
const NO_DEVICE = 'FAILfailed to flash device';

/** `bootloader_mmc_offset` in fb_fsl_partitions.c. */
function bootloaderOffset(chip: Chip, isBootPartition: boolean): number {
  if (chip.bits === 32) return 0x400;
  if (chip.id === 'imx8mq' || chip.id === 'imx8mm') return 0x8400;
  return isBootPartition ? 0 : 0x8000;
}

export class NxpDialect implements Dialect {
  /** The card that the board booted from, if it did. Only these targets reach it. */
  private readonly bootCard: MmcController | undefined;
  private buffer: number;
  /** The number of the chosen MMC device. Nothing is chosen on a board that started from USB. */
  private device: number | undefined;
  /** Read only when the device changes, so the names are stale once a new table is written. */
  private targets: Target[] = [];

  constructor(private readonly machine: Machine) {
    this.buffer = builtInBuffer(machine);
    if (machine.features.bootedFromSd) {
      const card = new Emmc({ type: 'sd', mmc: parseNumber(machine.env.get('sd_dev'), 10) });
      this.bootCard = new MmcController(card, machine.hardware);
      machine.env.set('fastboot_dev', `mmc${card.mmc}`);
    }
    this.commandRan();
  }

  bufferAddress(): number {
    return this.buffer;
  }

  commandRan(): void {
    const { env } = this.machine;
    if (env.has('fastboot_buffer')) this.buffer = ulong(this.machine, env.get('fastboot_buffer'));
    const bootDevice = this.bootCard?.card.mmc.toString();
    const number = parseNumber(env.get('target_ubootdev') ?? bootDevice ?? env.get('mmcdev'), 10);
    const device = env.get('fastboot_dev')?.startsWith('mmc') ? number : undefined;
    if (device === this.device) return;
    this.device = device;
    this.targets = this.listTargets();
  }

  getvar(name: string): string[] {
    const variables = this.variables();
    if (name.startsWith('all')) {
      const sizes = this.targets.map((each) => `INFOpartition-size:${each.name}:${hex(each.bytes)}`);
      return [...[...variables].map(([key, value]) => `INFO${key}:${value}`), ...sizes, 'OKAYDone!'];
    }
    const [, variable, partition] = /^partition-(size|type):(.*)$/s.exec(name) ?? [];
    if (variable !== undefined) {
      const target = this.find(partition);
      if (!target) return ['FAILWrong partition name.'];
      return [variable === 'size' ? `OKAY${hex(target.bytes)}` : 'OKAYraw'];
    }
    const own = name.length <= ENV_NAME_CHARACTERS ? this.machine.env.get(`fastboot.${name}`) : undefined;
    const value = [...variables].find(([prefix]) => name.startsWith(prefix))?.[1] ?? own;
    return [value === undefined ? `FAILFAILunknown variable:${name}` : `OKAY${value}`];
  }

  flash(name: string, download: Download): string {
    const machine = this.machine;
    if (name === '') return 'FAILmissing partition name';
    if (this.device === undefined) return NO_DEVICE;
    if (download.bytes === 0) return 'FAILno image downloaded';
    const mmc = this.mmc();
    const target = this.find(name);
    if (!mmc || !target) return 'FAILpartition does not exist';
    if (download.bytes > target.bytes) return 'FAILimage too large for partition';
    mmc.select(target.hardwarePartition);
    machine.currentDevice = mmc.card.mmc;
    if (!/^(?:boot|misc)/.test(name) && isSparse(machine, download.address)) {
      return writeSparse(machine, mmc, download.address, target);
    }
    if (!writeRaw(machine, mmc, download, target.offset)) return 'FAILWrite partition failed';
    if (name !== 'gpt' || writeGpt(machine, mmc, download, mmc.bytes / SECTOR_BYTES - 1) === 'written') return 'OKAY';
    return 'FAILwrite backup GPT image fail';
  }

  erase(name: string): string {
    if (this.device === undefined) return NO_DEVICE;
    const mmc = this.mmc();
    const target = this.find(name);
    if (!mmc || !target || name === 'bootloader' || name === 'gpt') {
      return 'FAILpartition does not exist or uneraseable';
    }
    mmc.select(0);
    return name !== 'all' && eraseInward(mmc, target) ? 'OKAY' : 'FAILerasing of MMC card';
  }

  private mmc(): MmcController | undefined {
    return [this.machine.disk?.mmc, this.bootCard].find((mmc) => mmc && mmc.card.mmc === this.device);
  }

  private find(name: string | undefined): Target | undefined {
    return this.targets.find((target) => target.name === name);
  }

  private listTargets(): Target[] {
    const card = this.mmc()?.card;
    if (!card) return [];
    const { disk, features, hardware } = this.machine;
    const isEmmc = card.type === 'emmc';
    const offset = bootloaderOffset(hardware.chip, isEmmc);
    const bytes = isEmmc ? card.size('boot0') - offset : SD_BOOTLOADER_BYTES;
    const partitions = card === disk?.mmc.card ? disk.table.list() : undefined;
    const listed = (partitions ?? []).filter(({ number }, index) => number === index + 1);
    return [
      { name: 'gpt', hardwarePartition: 0, offset: 0, bytes: GPT_BYTES },
      { name: 'bootloader', hardwarePartition: isEmmc ? 1 : 0, offset, bytes },
      { name: 'all', hardwarePartition: 0, offset: 0, bytes: card.size() },
      ...[...listed, ...features.mtdParts].map((each) => ({
        ...each,
        name: each.name.slice(0, NAME_CHARACTERS),
        hardwarePartition: 0,
      })),
    ];
  }

  /** In the order in which they are tried as prefixes. */
  private variables(): Map<string, string> {
    const { features, hardware } = this.machine;
    const card = this.mmc()?.card;
    const version = banner(this.machine).replace(/ \(.*/, '');
    return new Map(
      Object.entries({
        'version-baseband': 'N/A',
        'version-bootloader': version,
        'bootloader-version': version,
        version: '0.4',
        downloadsize: hex(features.bufferBytes),
        'max-download-size': hex(features.bufferBytes),
        'erase-block-size': hex(card?.eraseGroupBytes ?? 0),
        'logical-block-size': hex(card ? SECTOR_BYTES : 0),
        serialno: hardware.chipId,
        product: 'NXP i.MX',
        variant: 'NXP i.MX',
        secure: 'no',
        unlocked: 'yes',
        'is-userspace': 'no',
      }),
    );
  }
}
