/** `load`, `fatsize` and their kin (cmd/fs.c, cmd/fat.c). Only FAT is read: from any other partition, any file loads. */
import { FatVolume } from '../fat.js';
import { type Command, type CommandGroup, complain, type Machine, openPartition, ulong } from '../machine.js';

const NO_DEVICE = "Can't set block device";

function mount(machine: Machine, medium: string, place: string): FatVolume | 'other' | 'absent' {
  const partition = medium === 'mmc' ? openPartition(machine, place) : 'absent';
  if (typeof partition === 'string') return 'absent';
  const volume = FatVolume.mount((offset, bytes) => {
    const data = Buffer.alloc(bytes);
    return offset + bytes <= partition.bytes && machine.disk?.mmc.readInto(partition.offset + offset, data)
      ? data
      : undefined;
  });
  return volume ?? (partition.number === 0 ? 'absent' : 'other');
}

function loader(reads: 'fat' | 'other' | 'any'): Command {
  return (
    machine,
    [, medium, place = '', addressText = machine.env.get('loadaddr'), path = machine.env.get('bootfile')],
  ) => {
    if (medium === undefined) return 'usage';
    const volume = mount(machine, medium, place);
    if (volume === 'absent' || reads === (volume === 'other' ? 'fat' : 'other')) return complain(machine, NO_DEVICE);
    const address = ulong(machine, addressText);
    const content = volume === 'other' ? Buffer.alloc(0) : volume.file(path ?? '');
    if (!content) return complain(machine, `Failed to load '${path}'`);
    machine.hardware.ram.touch(address, Math.max(content.length, 1));
    machine.loadedAt.add(address);
    if (volume === 'other') return true;
    machine.hardware.ram.write(address, content);
    machine.env.set('filesize', content.length.toString(16));
    machine.print(`${content.length} bytes read in 0 ms\n`);
    return true;
  };
}

const fatsize: Command = (machine, [, medium = '', place = '', path]) => {
  if (path === undefined) return 'usage';
  const volume = mount(machine, medium, place);
  const content = typeof volume === 'string' ? undefined : volume.file(path);
  if (content) machine.env.set('filesize', content.length.toString(16));
  return content !== undefined;
};

export const fileCommands: CommandGroup = () => ({
  ...{ load: loader('any'), fatload: loader('fat'), fatsize },
  ...{ ext2load: loader('other'), ext4load: loader('other') },
});
