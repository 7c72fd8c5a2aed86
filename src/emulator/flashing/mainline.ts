/** Mainline's variables and targets, old and new (drivers/fastboot/fb_getvar.c, fb_mmc.c), and the offset patch. */
import { hex, roundDown, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import type { MmcController } from '../emmc/controller.js';
import { Halt } from '../halt.js';
import { banner } from '../uboot/commands/boot.js';
import { isSince } from '../uboot/features.js';
import { type Disk, type Machine, openPartition } from '../uboot/machine.js';
import { parseNumber } from '../uboot/numbers.js';
import { isMbr } from '../uboot/partition-table.js';
import { builtInBuffer, type Dialect, type Download, eraseInward, writeGpt, writeRaw } from './dialect.js';
import { type Extent, isSparse, writeSparse } from './sparse.js';

const BOOT_TARGETS = new Map([
  ['mmc0boot0', 1],
  ['mmc0boot1', 2],
]);

const LOOKUP_FAILURES = {
  malformed: 'FAILinvalid partition or device',
  absent: 'FAILno such device',
  'no-partition': 'FAILno such partition',
  'no-table': 'FAILunknown partition table type',
};

const GPT_REPLIES = {
  written: 'OKAY',
  invalid: 'FAILinvalid GPT partition',
  failed: 'FAILwriting GPT partitions failed',
};

const NO_DEVICE = 'FAILinvalid mmc device';
const NOT_FOUND = 'FAILcannot find partition';
const NOT_WRITTEN = 'FAILfailed writing to device';
const UNKNOWN_VARIABLE = 'FAILVariable not implemented';
const EXT_MAGIC = { offset: 0x438, value: 0xef53 };

export class MainlineDialect implements Dialect {
  constructor(private readonly machine: Machine) {}

  bufferAddress(): number {
    return builtInBuffer(this.machine);
  }

  getvar(name: string): string[] {
    const { env, features } = this.machine;
    const variables = this.variables();
    const own = env.get(`fastboot.${name}`);
    const override = own === undefined ? undefined : `OKAY${own}`;
    if (features.dialect === 'old') {
      const known = [...variables].find(([prefix]) => name.startsWith(prefix))?.[1];
      return [known ?? override ?? UNKNOWN_VARIABLE];
    }
    if (name === 'all' && override === undefined && isSince(features, '2024.04')) {
      return [...[...variables].map(([key, reply]) => `INFO${key}: ${reply.slice(4)}`), 'OKAY'];
    }
    return [override ?? variables.get(name) ?? this.partitionVariable(name)];
  }

  flash(name: string, download: Download): string {
    const machine = this.machine;
    const { disk, features } = machine;
    const bootPartition = features.mmc0Boot ? BOOT_TARGETS.get(name) : undefined;
    const isTable = name === 'gpt' || (name === 'mbr' && features.mbrNames);
    const isWhole = name === 'mmc0' && features.mmc0;
    if (!disk) return bootPartition || isTable || isWhole || !features.devPartNames ? NO_DEVICE : this.absent(name);
    const { mmc } = disk;

    if (bootPartition) {
      if (!mmc.select(bootPartition)) return 'FAILFailed to select hwpart';
      if (download.bytes > mmc.bytes) return 'FAILImage size too large';
      return writeRaw(machine, mmc, download, 0) ? 'OKAY' : NOT_WRITTEN;
    }
    // A build for NAND knows no partition tables.
    if (isTable && features.mtdParts.length > 0) return NOT_FOUND;
    if (isTable) return this.flashTable(disk, name, download);
    if (/^zimage/i.test(name)) return 'FAILcannot find boot partition';

    const target = isWhole ? this.userArea(mmc) : this.lookUp(disk, name);
    if (typeof target === 'string') return features.offsetPatch ? this.flashAtOffset(mmc, name, download) : target;
    if (isSparse(machine, download.address)) return writeSparse(machine, mmc, download.address, target);
    if (roundUp(download.bytes, SECTOR_BYTES) > target.bytes) return 'FAILtoo large for partition';
    return writeRaw(machine, mmc, download, target.offset) ? 'OKAY' : NOT_WRITTEN;
  }

  erase(name: string): string {
    const { disk, features } = this.machine;
    if (!disk) return features.devPartNames ? this.absent(name) : NO_DEVICE;
    const { mmc } = disk;
    const bootPartition = features.mmc0Boot ? BOOT_TARGETS.get(name) : undefined;
    if (bootPartition || (name === 'mmc0' && features.mmc0)) {
      if (!mmc.select(bootPartition ?? 0)) return 'FAILFailed to select hwpart';
      return mmc.erase(0, mmc.bytes) ? 'OKAY' : 'FAILFailed to erase EMMC_USER';
    }
    const target = this.lookUp(disk, name);
    if (typeof target === 'string') return target;
    return eraseInward(mmc, target) ? 'OKAY' : 'FAILfailed erasing from device';
  }

  /** In the order in which old U-Boot tries them as prefixes. */
  private variables(): Map<string, string> {
    const { env, features } = this.machine;
    const fromEnv = (name: string, missing: string): string => (env.has(name) ? `OKAY${env.get(name)}` : missing);
    const size = `OKAY${hex(features.bufferBytes, 8)}`;
    const isOld = features.dialect === 'old';
    return new Map(
      Object.entries({
        version: 'OKAY0.4',
        [isOld ? 'bootloader-version' : 'version-bootloader']: `OKAY${banner(this.machine).replace(/ \(.*/, '')}`,
        downloadsize: size,
        'max-download-size': size,
        serialno: fromEnv('serial#', 'FAILValue not set'),
        ...(!isOld && {
          'version-baseband': 'OKAYN/A',
          product: fromEnv('board', 'FAILBoard not set'),
          platform: fromEnv('platform', 'FAILplatform not set'),
          'current-slot': 'OKAYa',
          'is-userspace': 'OKAYno',
        }),
      }),
    );
  }

  private partitionVariable(text: string): string {
    const { disk, features, hardware } = this.machine;
    const [, variable, name = ''] = /^(partition-size|partition-type|has-slot)(?::(.*))?$/s.exec(text) ?? [];
    if (variable === undefined) return UNKNOWN_VARIABLE;
    if (variable === 'partition-type' && features.mtdParts.length > 0) return UNKNOWN_VARIABLE;
    const isOffNand = features.mtdParts.length > 0 && !features.mtdParts.some((each) => each.name === name);
    if (variable === 'partition-size' && isOffNand) {
      hardware.violation(
        `a build for NAND follows a stray pointer when asked for the size of "${name}", which it lacks`,
      );
      throw new Halt({ kind: 'hang' });
    }
    if (!disk) return this.absent(name);
    if (variable === 'has-slot' && typeof this.lookUp(disk, `${name}_a`) !== 'string') return 'OKAYyes';
    const target = this.lookUp(disk, name);
    if (typeof target === 'string') return target;
    if (variable === 'has-slot') return 'OKAYno';
    // The size passes through a `size_t`.
    if (variable === 'partition-size') return `OKAY${hex(target.bytes % 2 ** hardware.chip.bits, 16)}`;
    const magicAt = target.offset + EXT_MAGIC.offset;
    const magic = magicAt + 2 <= disk.mmc.bytes ? disk.mmc.card.read(disk.mmc.area, magicAt, 2).readUInt16LE() : 0;
    if (magic === EXT_MAGIC.value) return 'OKAYext4';
    return isSince(features, '2023.04') ? 'OKAYraw' : 'FAILfailed to set partition';
  }

  private absent(name: string): string {
    return LOOKUP_FAILURES[openPartition(this.machine, name) === 'malformed' ? 'malformed' : 'absent'];
  }

  private userArea(mmc: MmcController): Extent {
    mmc.select(0);
    return { offset: 0, bytes: mmc.bytes };
  }

  /** Finds a target and selects its hardware partition, or gives the reply for a name that is unknown. */
  private lookUp({ mmc, table }: Disk, given: string): Extent | string {
    const { env, features } = this.machine;
    if (given === '' && features.dialect !== 'old') return 'FAILpartition not given';
    const name = env.get(`fastboot_partition_alias_${given}`) ?? given;
    mmc.select(0);
    const listed = (table.list() ?? []).filter((each) => features.mbrNames || !each.name.startsWith('mmcsd'));
    const partition = [...listed, ...features.mtdParts].find((each) => each.name === name);
    if (partition) return partition;

    const raw = features.rawPartitions ? env.get(`fastboot_raw_partition_${name}`)?.split(' ') : undefined;
    if (raw && raw.length >= 2 && mmc.select(raw[2] === 'mmcpart' ? parseNumber(raw[3], 0) : 0)) {
      return { offset: parseNumber(raw[0], 0) * SECTOR_BYTES, bytes: parseNumber(raw[1], 0) * SECTOR_BYTES };
    }
    if (!features.devPartNames || features.mtdParts.length > 0) return NOT_FOUND;
    const found = openPartition(this.machine, name);
    return typeof found === 'string' ? LOOKUP_FAILURES[found] : found;
  }

  private flashTable({ mmc, table }: Disk, name: string, download: Download): string {
    mmc.select(0);
    table.probeAgain();
    if (name === 'gpt') return GPT_REPLIES[writeGpt(this.machine, mmc, download)];
    const sector = this.machine.hardware.ram.read(download.address, SECTOR_BYTES);
    if (!isMbr(sector)) return 'FAILinvalid MBR partition';
    if (!mmc.write(0, sector)) return 'FAILwriting MBR partition failed';
    table.list();
    return 'OKAY';
  }

  /** Any name is a number here, so `rootfs` is offset 0. It is signed, and sparse data is stored as it came. */
  private flashAtOffset(mmc: MmcController, name: string, download: Download): string {
    const { bits } = this.machine.hardware.chip;
    const offset = roundDown(parseNumber(name, 16, bits), SECTOR_BYTES);
    return offset < 2 ** (bits - 1) && writeRaw(this.machine, mmc, download, offset) ? 'OKAY' : NOT_WRITTEN;
  }
}
