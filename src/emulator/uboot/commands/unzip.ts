/** `gzwrite` and `unzip` (cmd/unzip.c). */
import { MiB, roundUp, SECTOR_BYTES } from '../../../core/bytes.js';
import { gunzip, gunzipShared, trailerOf } from '../gunzip.js';
import { type Command, type CommandGroup, complain, openDevice, ulong } from '../machine.js';
import { hexDigits } from '../numbers.js';

const HEAP_BYTES = 16 * MiB;
const FIRST_GUESS_BYTES = 2 * MiB;
const MAX_INPUT_BYTES = 128 * MiB;

const gzwrite: Command = (machine, [, medium, device = '', ...args]) => {
  if (args.length < 2) return 'usage';
  const disk = medium === 'mmc' ? openDevice(machine, device) : 'absent';
  if (typeof disk === 'string') return complain(machine, `** Bad device specification ${medium} ${device} **`);
  const { ram, timeline } = machine.hardware;
  // On a 32-bit chip the offset is an `unsigned long` too, and wraps at 4 GiB.
  const [address = 0, length = 0, step = MiB, offset = 0, stated = 0] = args.map((text) => ulong(machine, text));
  if (step === 0 || step % SECTOR_BYTES !== 0) return complain(machine, `gzwrite: size ${step} not a multiple of 512`);
  if (offset % SECTOR_BYTES !== 0) return complain(machine, `gzwrite: start offset ${offset} not a multiple of 512`);
  if (step > HEAP_BYTES) return complain(machine, 'gzwrite: out of memory');

  const member = ram.borrow(address, length);
  const trailer = trailerOf(member);
  const output = timeline.isModelled ? gunzipShared(member) : gunzip(member);
  if (!output) return complain(machine, 'Error: Bad gzipped data');
  if (stated !== 0 && stated !== trailer.bytes) return complain(machine, "size doesn't match trailer low bits");
  if (offset + trailer.bytes >= disk.mmc.bytes + SECTOR_BYTES) {
    return complain(machine, `gzwrite: uncompressed size ${trailer.bytes} exceeds device size`);
  }
  timeline.spend('inflate', output.data.length);
  const padded = roundUp(output.data.length, SECTOR_BYTES);
  // U-Boot does not look at the result of the write.
  disk.mmc.write(offset, padded === output.data.length ? output.data : Buffer.concat([output.data], padded));
  machine.print(`\n\t${output.data.length} bytes, crc 0x${hexDigits(output.crc)}\n`);
  return output.crc === trailer.crc && output.data.length === trailer.bytes;
};

const unzip: Command = (machine, [, ...args]) => {
  if (args.length < 2 || args.length > 3) return 'usage';
  const { ram, timeline } = machine.hardware;
  const [source = 0, target = 0, maxBytes = Infinity] = args.map((text) => ulong(machine, text));
  ram.touch(source, 1);
  // Nothing says where the member ends. The last download usually does; failing that, look further and further.
  const lengths = [ulong(machine, machine.env.get('filesize')), FIRST_GUESS_BYTES, 16 * MiB, MAX_INPUT_BYTES];
  for (const [index, length] of lengths.entries()) {
    const member = ram.borrow(source, Math.min(length, MAX_INPUT_BYTES, ram.bytesFrom(source)));
    const output = index === 0 && timeline.isModelled ? gunzipShared(member) : gunzip(member, maxBytes);
    if (!output || output.data.length > maxBytes) continue;
    const bytes = output.data.length;
    timeline.spend('inflate', bytes);
    ram.write(target, output.data);
    machine.env.set('filesize', bytes.toString(16));
    machine.print(`Uncompressed size: ${bytes} = 0x${bytes.toString(16).toUpperCase()}\n`);
    return true;
  }
  return complain(machine, 'Error: Bad gzipped data');
};

export const unzipCommands: CommandGroup = (features) => ({
  gzwrite: features.gzwrite && gzwrite,
  unzip: features.unzip && unzip,
});
