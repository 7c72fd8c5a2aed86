/** `fuse` (cmd/fuse.c). Bank, word and the value for `cmp` are decimal unless prefixed; values to burn are hex. */
import { Halt } from '../../halt.js';
import { type Command, type CommandGroup, complain, ulong } from '../machine.js';
import { hexDigits, parseNumber } from '../numbers.js';

const MAX_WORDS = 1024;

const fuse: Command = (machine, [, verb, ...rest]) => {
  const isConfirmed = rest[0] === '-y';
  const [bankText, wordText, ...args] = rest.slice(isConfirmed ? 1 : 0);
  if (![bankText, wordText].every((text) => /^(?:0x[\da-f]+|\d+)$/i.test(text ?? ''))) return 'usage';
  const [bank, word] = [parseNumber(bankText, 0), parseNumber(wordText, 0)];
  const { fuses, ram } = machine.hardware;
  const words = (read: 'read' | 'sense', count = '1'): number[] =>
    Array.from({ length: Math.min(parseNumber(count, 0), MAX_WORDS) }, (_, index) => fuses[read](bank, word + index));

  if (verb === 'read' || verb === 'sense') {
    const values = words(verb, args[0]).map((value) => hexDigits(value));
    machine.print(`${verb === 'read' ? 'Reading' : 'Sensing'} bank ${bank}:\n\n`);
    machine.print(`Word 0x${hexDigits(word)}: ${values.join(' ')}\n`);
    return true;
  }
  if (args.length === 0) return 'usage';
  if (verb === 'cmp' && machine.features.fuseCompare) {
    return fuses.read(bank, word) === parseNumber(args[0], 0) || complain(machine, 'failed');
  }
  if (verb === 'readm' && machine.features.fuseCompare) {
    ram.write(ulong(machine, args[0]), new Uint8Array(Uint32Array.from(words('read', args[1])).buffer));
    return true;
  }
  if (verb !== 'prog' || !args.every((text) => /^(?:0x)?[\da-f]+$/i.test(text))) return 'usage';
  if (!isConfirmed) {
    machine.print('Really perform this fuse programming? <y/N>\n');
    machine.hardware.violation('"fuse prog" without -y waits on the serial console');
    throw new Halt({ kind: 'hang' });
  }
  for (const [index, text] of args.entries()) {
    const value = parseNumber(text, 16);
    machine.print(`Programming bank ${bank} word 0x${hexDigits(word + index)} to 0x${hexDigits(value)}...\n`);
    fuses.burn(bank, word + index, value);
  }
  return true;
};

export const fuseCommands: CommandGroup = (features) => ({ fuse: features.fuse && fuse });
