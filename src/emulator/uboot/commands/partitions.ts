/** `part`, `nand` and `chpart` (cmd/part.c, cmd/nand.c, cmd/mtdparts.c). */
import { SECTOR_BYTES } from '../../../core/bytes.js';
import { scratchBuffer } from '../../ram.js';
import { isSince } from '../features.js';
import { type Command, type CommandGroup, complain, openDevice, ulong } from '../machine.js';
import { parseNumber } from '../numbers.js';

const part: Command = (machine, [, verb = '', medium, device = '', wanted, variable]) => {
  const setsGpt = verb === 'set' && wanted === 'efi' && isSince(machine.features, '2023.10');
  if (!(setsGpt || ['start', 'size', 'number'].includes(verb)) || wanted === undefined) return 'usage';
  const disk = medium === 'mmc' ? openDevice(machine, device) : 'absent';
  if (typeof disk === 'string') return complain(machine, `** Bad device specification ${medium} ${device} **`);
  if (setsGpt) {
    disk.table.insistOnGpt();
    return true;
  }
  const number = /^(?:0x[\da-f]+|\d+)$/i.test(wanted) ? parseNumber(wanted, 0) : undefined;
  const partitions = disk.mmc.area === 'user' ? disk.table.list() : undefined;
  const found = partitions?.find((each) => (number === undefined ? each.name === wanted : each.number === number));
  if (!found) return false;
  const sectors = (verb === 'start' ? found.offset : found.bytes) / SECTOR_BYTES;
  const value = verb === 'number' ? `0x${found.number.toString(16)}` : sectors.toString(16);
  if (variable === undefined) machine.print(`${value}\n`);
  else machine.env.set(variable, value);
  return true;
};

const nand: Command = (machine, [, verb, addressText, name, size]) => {
  const { disk, features, hardware } = machine;
  if (!disk) return complain(machine, 'no devices available');
  if (verb === 'info') {
    machine.print('\nDevice 0: nand0\n');
    return true;
  }
  if (verb !== 'read' || name === undefined) return 'usage';
  const partition = features.mtdParts.find((each) => each.name === name);
  if (!partition) return complain(machine, `'${name}' is not a number or a partition`);
  const [address, bytes] = [ulong(machine, addressText), size === undefined ? partition.bytes : ulong(machine, size)];
  if (bytes > partition.bytes) return complain(machine, 'Size exceeds partition or device limit');
  hardware.ram.touch(address, bytes);
  const data = scratchBuffer(bytes);
  if (!disk.mmc.select(0) || !disk.mmc.readInto(partition.offset, data)) return complain(machine, 'NAND read: ERROR');
  hardware.ram.write(address, data);
  return true;
};

export const partitionCommands: CommandGroup = (features) => ({
  part: features.part && part,
  nand: features.mtdParts.length > 0 && nand,
  chpart: features.mtdParts.length > 0 && ((_, [, name]) => features.mtdParts.some((each) => each.name === name)),
});
