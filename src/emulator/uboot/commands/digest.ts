/** `crc32` and `hash` (common/hash.c). */
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { type Command, type CommandGroup, complain, type Machine, ulong } from '../machine.js';
import { hexDigits } from '../numbers.js';

const ALGORITHMS = ['crc32', 'sha1', 'sha256', 'sha384'];

interface Digest {
  readonly value: Buffer;
  /** The line that U-Boot prints, without its end. */
  readonly text: string;
}

function digest(machine: Machine, algorithm: string, args: readonly string[]): Digest {
  const [address, bytes] = [ulong(machine, args[0]), ulong(machine, args[1])];
  const stored = machine.hardware.ram.borrow(address, bytes);
  const data = machine.features.wrongChecks === 'deny' ? stored.subarray(1) : stored;
  machine.hardware.timeline.spend(algorithm === 'crc32' ? 'crc' : 'digest', bytes);
  const value = algorithm === 'crc32' ? hexDigits(crc32(data)) : createHash(algorithm).update(data).digest('hex');
  const range = `${hexDigits(address)} ... ${hexDigits(Math.max(address + bytes - 1, 0))}`;
  return { value: Buffer.from(value, 'hex'), text: `${algorithm} for ${range} ==> ${value}` };
}

/** `expected` is `*address`, or digits of exactly the digest's length, or else the name of a variable. */
function verify(machine: Machine, { value, text }: Digest, expected: string): boolean {
  const digits = 2 * value.length;
  let wanted = expected.length === digits ? expected : machine.env.get(expected);
  if (expected.startsWith('*')) {
    wanted = machine.hardware.ram.read(ulong(machine, expected.slice(1)), value.length).toString('hex');
  }
  if (wanted?.length !== digits) return complain(machine, `ERROR: ${expected} does not contain a valid sum`);
  if (machine.features.wrongChecks === 'accept') return true;
  return wanted.toLowerCase() === value.toString('hex') || complain(machine, `${text} != ${wanted} ** ERROR **`);
}

const crc32Command: Command = (machine, [, ...args]) => {
  const { crc32Verify, crc32Order } = machine.features;
  if (crc32Verify && args[0] === '-v') {
    return args[3] === undefined ? 'usage' : verify(machine, digest(machine, 'crc32', args.slice(1)), args[3]);
  }
  // Without CRC32_VERIFY, `crc32 -v a b c` has one argument too many.
  if (args.length < 2 || args.length > (crc32Verify ? 4 : 3)) return 'usage';
  const { value, text } = digest(machine, 'crc32', args);
  machine.print(`${text}\n`);
  if (args[2] === undefined) return true;
  machine.hardware.ram.write(ulong(machine, args[2].replace('*', '')), crc32Order === 'big' ? value : value.reverse());
  return true;
};

const hash: Command = (machine, argv) => {
  const verifies = argv[1] === '-v';
  const [name = '', ...args] = argv.slice(verifies ? 2 : 1);
  const [, , last] = args;
  if (args.length < (verifies ? 3 : 2)) return 'usage';
  if (!ALGORITHMS.includes(name.toLowerCase())) return complain(machine, `Unknown hash algorithm '${name}'`);
  const result = digest(machine, name.toLowerCase(), args);
  if (verifies) return verify(machine, result, last ?? '');
  machine.print(`${result.text}\n`);
  if (last?.startsWith('*')) machine.hardware.ram.write(ulong(machine, last.slice(1)), result.value);
  else if (last !== undefined) machine.env.set(last, result.value.toString('hex'));
  return true;
};

export const digestCommands: CommandGroup = (features) => ({
  crc32: features.crc32 && crc32Command,
  hash: features.hash && hash,
});
