/** `mmc` (cmd/mmc.c). Blocks and addresses are hex; device numbers and settings are decimal. */
import { formatBytes, roundDown, roundUp, SECTOR_BYTES } from '../../../core/bytes.js';
import type { MmcController } from '../../emmc/controller.js';
import { AREAS } from '../../emmc/emmc.js';
import { ONE_TIME } from '../../emmc/one-time.js';
import { scratchBuffer } from '../../ram.js';
import { type Command, type CommandGroup, complain, type Machine, ulong } from '../machine.js';
import { parseNumber } from '../numbers.js';

type Subcommand = (machine: Machine, args: readonly string[]) => ReturnType<Command>;

const EXT_CSD = { bootBus: 177, partitionConfig: 179, erasedContent: 181, spareBlocks: 267, lifeA: 268, lifeB: 269 };
/** In tenths of the eMMC's life. */
const LIFE = { new: 1, exceeded: 11 };

function device(machine: Machine, number = machine.currentDevice): MmcController | false {
  const mmc = machine.disk?.mmc;
  return mmc?.card.mmc === number ? mmc : complain(machine, `no mmc device at slot ${number}`);
}

function emmc(machine: Machine, text: string | undefined): MmcController | false {
  const mmc = device(machine, parseNumber(text, 10));
  if (!mmc) return false;
  return mmc.card.type === 'emmc' ? mmc : complain(machine, 'PARTITION_CONFIG only exists on eMMC');
}

function report(machine: Machine, verb: string, offset: number, bytes: number, isDone: boolean): boolean {
  const [block, count] = [offset / SECTOR_BYTES, bytes / SECTOR_BYTES];
  const past = { read: 'read', write: 'written', erase: 'erased' }[verb];
  const outcome = isDone ? `${count} blocks ${past}: OK` : `0 blocks ${past}: ERROR`;
  machine.print(`\nMMC ${verb}: dev # ${machine.currentDevice}, block # ${block}, count ${count} ... ${outcome}\n`);
  return isDone;
}

function blockBytes(text: string | undefined): number {
  return parseNumber(text, 16) * SECTOR_BYTES;
}

const transfer =
  (verb: 'read' | 'write'): Subcommand =>
  (machine, args) => {
    if (args.length !== 3) return 'usage';
    const mmc = device(machine);
    if (!mmc) return false;
    const { ram } = machine.hardware;
    const [address, offset, bytes] = [ulong(machine, args[0]), blockBytes(args[1]), blockBytes(args[2])];
    if (offset + bytes > mmc.bytes) return report(machine, verb, offset, bytes, false);
    if (verb === 'write') return report(machine, verb, offset, bytes, mmc.write(offset, ram.borrow(address, bytes)));
    ram.touch(address, bytes);
    const data = scratchBuffer(bytes);
    const isRead = mmc.readInto(offset, data);
    if (isRead) ram.write(address, data);
    return report(machine, verb, offset, bytes, isRead);
  };

const erase: Subcommand = (machine, args) => {
  if (args.length !== 2) return 'usage';
  const mmc = device(machine);
  if (!mmc) return false;
  const [offset, bytes] = [blockBytes(args[0]), blockBytes(args[1])];
  if (bytes === 0 || offset + bytes > mmc.bytes) return report(machine, 'erase', offset, bytes, bytes === 0);
  const unit = machine.features.trim ? SECTOR_BYTES : mmc.card.eraseGroupBytes;
  const start = roundDown(offset, unit);
  const end = Math.min(roundUp(offset + bytes, unit), mmc.bytes);
  if (end - start !== bytes) machine.print('\n\nCaution! The erase range was widened to whole erase groups\n');
  return report(machine, 'erase', offset, bytes, mmc.erase(start, end - start));
};

function restartCard({ hardware: { timeline } }: Machine): void {
  timeline.spendMs(timeline.timing.cardRestartMs);
}

const dev: Subcommand = (machine, args) => {
  if (args.length > 3) return 'usage';
  const number = args[0] === undefined ? machine.currentDevice : parseNumber(args[0], 10);
  const mmc = device(machine, number);
  if (!mmc) return false;
  const part = parseNumber(args[1], 10);
  restartCard(machine);
  mmc.select(0);
  if (!mmc.select(part)) return complain(machine, `switch to partitions #${part}, ERROR`);
  machine.currentDevice = number;
  const name = mmc.card.type === 'sd' ? `mmc${number}` : `mmc${number}(part ${part})`;
  machine.print(`switch to partitions #${part}, OK\n${name} is current device\n`);
  return true;
};

const info: Subcommand = (machine) => {
  const mmc = device(machine);
  if (!mmc) return false;
  const { card } = mmc;
  const lines = [
    'Device: FSL_SDHC',
    `Rd Block Len: ${SECTOR_BYTES}`,
    card.type === 'sd' ? 'SD version 3.0' : 'MMC version 5.1',
    `Capacity: ${formatBytes(mmc.bytes)}`,
    `Erase Group Size: ${formatBytes(card.eraseGroupBytes)}`,
    ...(card.type === 'sd' ? [] : [`Boot Capacity: ${formatBytes(card.size('boot0'))} ENH`]),
  ];
  machine.print(`${lines.join('\n')}\n`);
  return true;
};

const partconf: Subcommand = (machine, args) => {
  if (![1, 2, 4].includes(args.length)) return 'usage';
  const mmc = emmc(machine, args[0]);
  if (!mmc) return false;
  const config = mmc.card.bootConfig;
  if (args.length === 4) {
    config.ack = parseNumber(args[1], 10) & 1;
    config.partition = parseNumber(args[2], 10) & 7;
    return mmc.select(parseNumber(args[3], 10) & 7);
  }
  if (args[1] !== undefined) machine.env.set(args[1], config.partition.toString(16));
  machine.print(
    `EXT_CSD[179], PARTITION_CONFIG:\nBOOT_ACK: 0x${config.ack}\nBOOT_PARTITION_ENABLE: 0x${config.partition}\n` +
      `PARTITION_ACCESS: 0x${AREAS.indexOf(mmc.area)}\n`,
  );
  return true;
};

const bootbus: Subcommand = (machine, args) => {
  if (args.length !== 4) return 'usage';
  const mmc = emmc(machine, args[0]);
  if (!mmc) return false;
  const [busWidth, busKeep, busMode] = args.slice(1).map((text) => parseNumber(text, 10));
  Object.assign(mmc.card.bootConfig, { busWidth, busKeep, busMode });
  return true;
};

const reg: Subcommand = (machine, [verb, register, index, variable]) => {
  if (verb !== 'read' || register !== 'extcsd' || index === undefined) return 'usage';
  const mmc = emmc(machine, String(machine.currentDevice));
  if (!mmc) return false;
  const { ack, partition, busWidth, busKeep, busMode } = mmc.card.bootConfig;
  const worn = machine.hardware.faults.strike('worn');
  const life = worn ? (worn.life ?? LIFE.exceeded) : LIFE.new;
  const values = {
    [EXT_CSD.spareBlocks]: life >= LIFE.exceeded ? 3 : 1,
    [EXT_CSD.lifeA]: LIFE.new,
    [EXT_CSD.lifeB]: life,
    [EXT_CSD.bootBus]: (busMode << 3) | (busKeep << 2) | busWidth,
    [EXT_CSD.partitionConfig]: (ack << 6) | (partition << 3) | AREAS.indexOf(mmc.area),
    [EXT_CSD.erasedContent]: mmc.card.erased & 1,
  };
  const value = (values[parseNumber(index, 10)] ?? mmc.card.oneTime.read(parseNumber(index, 10))).toString(16);
  machine.print(`EXT_CSD[${parseNumber(index, 10)}]: 0x${value.padStart(2, '0')}\n`);
  if (variable !== undefined) machine.env.set(variable, value);
  return true;
};

const resetFunction: Subcommand = (machine, args) => {
  if (args.length !== 2) return 'usage';
  const value = parseNumber(args[1], 10);
  if (value > 2) return 'usage';
  const mmc = emmc(machine, args[0]);
  return mmc !== false && mmc.card.oneTime.write(ONE_TIME.resetPin, value);
};

const enableBackgroundOperations: Subcommand = (machine, args) => {
  if (args.length !== 1) return 'usage';
  const mmc = emmc(machine, args[0]);
  return mmc !== false && mmc.card.oneTime.write(ONE_TIME.backgroundOperations, 1);
};

/** Of the layout, only `user enh START COUNT` has an effect. */
const hwpartition: Subcommand = (machine, args) => {
  const mmc = emmc(machine, String(machine.currentDevice));
  if (!mmc) return false;
  const { card } = mmc;
  const [, start = '0', count = '0'] = /\buser\b.*?\benh (\d+) (\d+)/.exec(args.join(' ')) ?? [];
  const [offset, bytes] = [Number(start) * SECTOR_BYTES, Number(count) * SECTOR_BYTES];
  if (offset % card.eraseGroupBytes !== 0 || bytes % card.eraseGroupBytes !== 0) {
    return complain(machine, 'User data enhanced area not HC WP group size aligned\nFailed!');
  }
  if (offset + 2 * bytes > card.size()) return complain(machine, 'Total enhanced size exceeds maximum\nFailed!');
  if (card.oneTime.read(ONE_TIME.partitioned)) return complain(machine, 'Card already partitioned\nFailed!');
  if (args.at(-1) !== 'complete') return true;
  card.oneTime.completePartitioning(bytes);
  machine.print('Partitioning successful, power-cycle to make effective\n');
  return true;
};

const rescan: Subcommand = (machine) => {
  const mmc = device(machine);
  if (mmc) restartCard(machine);
  return mmc !== false && mmc.select(0);
};

const list: Subcommand = (machine) => {
  const card = machine.disk?.mmc.card;
  if (card) machine.print(`FSL_SDHC: ${card.mmc} (${card.type === 'sd' ? 'SD' : 'eMMC'})\n`);
  return true;
};

export const mmcCommands: CommandGroup = (features) => {
  const subcommands = new Map(
    Object.entries({
      ...{ dev, erase, info, list, rescan, read: transfer('read'), write: transfer('write') },
      ...{ hwpartition, 'bkops-enable': enableBackgroundOperations },
      ...(features.partconf && { partconf, bootbus, 'rst-function': resetFunction }),
      ...(features.mmcReg && { reg }),
    }),
  );
  return { mmc: (machine, [, name = '', ...args]) => subcommands.get(name)?.(machine, args) ?? 'usage' };
};
