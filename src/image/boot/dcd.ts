/** Device configuration data: the register writes that set up DRAM. Layouts are from U-Boot's include/imximage.h. */
import { hex } from '../../core/bytes.js';
import { be16, be32, byteAt, damagedLoader, le32 } from './fields.js';

export type RegisterWidth = 1 | 2 | 4;

interface RegisterAccess {
  readonly widthBytes: RegisterWidth;
  readonly address: number;
  /** The value to store, or the mask. */
  readonly value: number;
}

export type DcdStep =
  | (RegisterAccess & { readonly kind: 'write' | 'clear-bits' | 'set-bits' })
  | (RegisterAccess & {
      readonly kind: 'check';
      readonly until: 'all-clear' | 'all-set' | 'any-clear' | 'any-set';
      /** Undefined is for ever. */
      readonly polls: number | undefined;
    });

export interface Dcd {
  /** With the header, as DCD_WRITE takes it. */
  readonly bytes: Uint8Array;
  /** Without the no-op and unlock commands, which a host has no way to run. */
  readonly steps: readonly DcdStep[];
}

const TAG = { header: 0xd2, write: 0xcc, check: 0xcf, nop: 0xc0, unlock: 0xb2 } as const;
const HEADER_BYTES = 4;
const MAX_BYTES = 1768;
// Both are indexed by the mask and set bits of the command's parameter.
const WRITES = ['write', 'clear-bits', 'write', 'set-bits'] as const;
const CHECKS = ['all-clear', 'any-clear', 'all-set', 'any-set'] as const;

const V1_MAGIC = 0xb172_19e9;
const V1_ENTRY_BYTES = 12;
const V1_MAX_ENTRIES = 60;

function isWidth(value: number): value is RegisterWidth {
  return value === 1 || value === 2 || value === 4;
}

/** The steps of one command, or undefined if it is malformed. */
function stepsOf(command: Uint8Array): DcdStep[] | undefined {
  const tag = byteAt(command, 0);
  if (tag === TAG.nop || tag === TAG.unlock) return [];
  const widthBytes = byteAt(command, 3) & 7;
  const variant = ((byteAt(command, 3) >> 3) & 3) as 0 | 1 | 2 | 3;
  if (!isWidth(widthBytes)) return undefined;
  const access = (at: number): RegisterAccess => ({
    widthBytes,
    address: be32(command, at),
    value: be32(command, at + 4),
  });
  if (tag === TAG.check && (command.length === 12 || command.length === 16)) {
    const polls = command.length === 16 ? be32(command, 12) : undefined;
    return [{ kind: 'check', ...access(HEADER_BYTES), until: CHECKS[variant], polls }];
  }
  const count = (command.length - HEADER_BYTES) / 8;
  if (tag !== TAG.write || !Number.isInteger(count)) return undefined;
  return Array.from({ length: count }, (_, index) => ({ kind: WRITES[variant], ...access(HEADER_BYTES + index * 8) }));
}

/** The DCD that an IVT points to, at `offset` of the file `name`. */
export function readDcd(file: Uint8Array, offset: number, name: string): Dcd {
  const length = be16(file, offset + 1);
  if (byteAt(file, offset) !== TAG.header || length < HEADER_BYTES || offset + length > file.length) {
    throw damagedLoader(name, 'its header points to a DCD that is not there');
  }
  if (length > MAX_BYTES) throw damagedLoader(name, `its DCD has ${length} bytes, and a ROM takes ${MAX_BYTES}`);
  const bytes = file.subarray(offset, offset + length);
  const steps: DcdStep[] = [];
  for (let at = HEADER_BYTES; at < length; ) {
    const end = at + be16(bytes, at + 1);
    const found = end >= at + HEADER_BYTES && end <= length ? stepsOf(bytes.subarray(at, end)) : undefined;
    if (!found) throw damagedLoader(name, `the DCD command at byte ${hex(offset + at)} is malformed`);
    steps.push(...found);
    at = end;
  }
  return { bytes, steps };
}

/** The DCD that a version 1 header points to. */
export function readDcdV1(file: Uint8Array, offset: number, name: string): Dcd {
  const count = le32(file, offset + 4) / V1_ENTRY_BYTES;
  const end = offset + 8 + count * V1_ENTRY_BYTES;
  if (le32(file, offset) !== V1_MAGIC || !Number.isInteger(count) || count > V1_MAX_ENTRIES || end > file.length) {
    throw damagedLoader(name, 'its header points to a DCD that is not there');
  }
  const steps = Array.from({ length: count }, (_, index): DcdStep => {
    const at = offset + 8 + index * V1_ENTRY_BYTES;
    const widthBytes = le32(file, at);
    if (!isWidth(widthBytes)) throw damagedLoader(name, `the DCD entry at byte ${hex(at)} is malformed`);
    return { kind: 'write', widthBytes, address: le32(file, at + 4), value: le32(file, at + 8) };
  });
  return { bytes: file.subarray(offset, end), steps };
}
