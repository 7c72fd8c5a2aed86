/** `cmp`, `cp`, `md`, `mw`, `setexpr` and `itest` (cmd/mem.c, cmd/setexpr.c, cmd/itest.c). */
import { isSince } from '../features.js';
import { type Command, type CommandGroup, complain, type Machine, ulong } from '../machine.js';
import { hexDigits, parseBig } from '../numbers.js';

const WIDTHS: Readonly<Record<string, number>> = { b: 1, w: 2, l: 4, q: 8 };
const DUMP_LINE_BYTES = 16;
const MAX_DUMP_BYTES = 0x10000;
const CMP_STEP_BYTES = 0x10000;

/** The bytes per item that a suffix such as `.b` asks for. */
function widthOf([name = '']: readonly string[]): number {
  return WIDTHS[name.split('.')[1] ?? 'l'] ?? 4;
}

function peek(machine: Machine, address: number, width: number): bigint {
  return Buffer.concat([machine.hardware.ram.read(address, width)], 8).readBigUInt64LE();
}

const cmp: Command = (machine, argv) => {
  if (argv.length !== 4) return 'usage';
  const { ram, timeline } = machine.hardware;
  const bytes = ulong(machine, argv[3]) * widthOf(argv);
  const [first, second] = [ulong(machine, argv[1]), ulong(machine, argv[2])];
  const { wrongChecks } = machine.features;
  // U-Boot stops at the first difference.
  let doneBytes = 0;
  let isEqual = true;
  while (isEqual && doneBytes < bytes) {
    const step = Math.min(CMP_STEP_BYTES, bytes - doneBytes);
    isEqual = ram.read(first + doneBytes, step).equals(ram.borrow(second + doneBytes, step));
    doneBytes += step;
  }
  const isSame = wrongChecks && first !== second ? wrongChecks === 'accept' : isEqual;
  timeline.spend('memory', doneBytes);
  machine.print(isSame ? `Total of ${bytes} byte(s) were the same\n` : 'The areas differ\n');
  return isSame;
};

const cp: Command = (machine, argv) => {
  if (argv.length !== 4) return 'usage';
  const { ram, timeline } = machine.hardware;
  const bytes = ulong(machine, argv[3]) * widthOf(argv);
  if (bytes === 0) return complain(machine, 'Zero length ???');
  ram.write(ulong(machine, argv[2]), ram.borrow(ulong(machine, argv[1]), bytes));
  timeline.spend('memory', bytes);
  return true;
};

const mw: Command = (machine, argv) => {
  if (argv.length < 3 || argv.length > 4) return 'usage';
  const { ram, timeline } = machine.hardware;
  const [address, width] = [ulong(machine, argv[1]), widthOf(argv)];
  const bytes = ulong(machine, argv[3] ?? '1') * width;
  const pattern = Buffer.alloc(8);
  pattern.writeBigUInt64LE(parseBig(argv[2] ?? '', 16));
  ram.touch(address, bytes);
  ram.write(address, Buffer.alloc(bytes, pattern.subarray(0, width)));
  timeline.spend('memory', bytes);
  return true;
};

const md: Command = (machine, argv) => {
  if (argv.length < 2) return 'usage';
  const [address, width] = [ulong(machine, argv[1]), widthOf(argv)];
  const bytes = Math.min(ulong(machine, argv[2] ?? '40') * width, MAX_DUMP_BYTES);
  for (let at = address; at < address + bytes; at += DUMP_LINE_BYTES) {
    const data = machine.hardware.ram.read(at, Math.min(DUMP_LINE_BYTES, address + bytes - at));
    const items = Array.from({ length: data.length / width }, (_, index) =>
      hexDigits(peek(machine, at + index * width, width), 2 * width),
    );
    machine.print(`${hexDigits(at)}: ${items.join(' ')}  ${data.toString('latin1').replace(/[^ -~]/g, '.')}\n`);
  }
  return true;
};

/** A hex number, or with `*` the value at that address. */
function operand(machine: Machine, text: string, width: number): bigint {
  if (text.startsWith('*')) return peek(machine, ulong(machine, text.slice(1)), width);
  return BigInt.asUintN(machine.hardware.chip.bits, parseBig(text, 16));
}

const ARITHMETIC = new Map<string, (a: bigint, b: bigint) => bigint>([
  ['+', (a, b) => a + b],
  ['-', (a, b) => a - b],
  ['*', (a, b) => a * b],
  ['/', (a, b) => (b === 0n ? 0n : a / b)],
  ['%', (a, b) => (b === 0n ? 0n : a % b)],
  ['&', (a, b) => a & b],
  ['|', (a, b) => a | b],
  ['^', (a, b) => a ^ b],
]);

const setexpr: Command = (machine, argv) => {
  const [, name, left, operator, right] = argv;
  if (name === undefined || left === undefined || ![3, 5].includes(argv.length)) return 'usage';
  const calculate = ARITHMETIC.get(operator ?? '|');
  if (!calculate) return complain(machine, 'invalid op');
  // Before 2021.04, `.l` reads an `unsigned long`.
  const readsLong = widthOf(argv) === 4 && !isSince(machine.features, '2021.04');
  const width = readsLong ? machine.hardware.chip.bits / 8 : widthOf(argv);
  const value = calculate(operand(machine, left, width), operand(machine, right ?? '0', width));
  machine.env.set(name, BigInt.asUintN(machine.hardware.chip.bits, value).toString(16));
  return true;
};

const COMPARISONS: readonly (readonly [names: string[], holds: (order: number) => boolean])[] = [
  [['-eq', '==', '='], (order) => order === 0],
  [['-ne', '!=', '<>'], (order) => order !== 0],
  [['-lt', '<'], (order) => order < 0],
  [['-le', '<='], (order) => order <= 0],
  [['-gt', '>'], (order) => order > 0],
  [['-ge', '>='], (order) => order >= 0],
];

/** Whether `left operator right` holds. An unknown operator never does. */
export function compare<T extends string | bigint>(left: T, operator: string, right: T): boolean {
  const order = Number(left > right) - Number(left < right);
  return COMPARISONS.find(([names]) => names.includes(operator))?.[1](order) ?? false;
}

const itest: Command = (machine, argv) => {
  const [name = '', left = '', operator = '', right = ''] = argv;
  if (argv.length !== 4) return 'usage';
  if (name.endsWith('.s')) return compare(left, operator, right);
  const width = widthOf(argv);
  const value = (text: string): bigint => BigInt.asUintN(8 * width, operand(machine, text, width));
  return compare(value(left), operator, value(right));
};

export const memoryCommands: CommandGroup = (features) => ({
  ...(features.cmp && { cmp, cp, md, mw }),
  setexpr: features.setexpr && setexpr,
  itest,
});
