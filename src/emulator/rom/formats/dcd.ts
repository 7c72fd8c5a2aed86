/** Device configuration data: the register writes that set up DRAM (U-Boot, tools/imximage.c). */
import { hex } from '../../../core/bytes.js';
import { BadImage, bufferSource, type Source } from './source.js';

export const DCD_TAG = { header: 0xd2, write: 0xcc, check: 0xcf, nop: 0xc0, unlock: 0xb2 };
export const V1_DCD_BARKER = 0xb172_19e9;
export const MAX_DCD_BYTES = 1768;
const MAX_V1_ENTRIES = 60;
const PARAMETER = { width: 0x07, mask: 0x08, set: 0x10 };

/** One write of a DCD. */
export interface DcdWrite {
  readonly action: 'store' | 'set' | 'clear';
  readonly address: number;
  readonly bytes: number;
  readonly value: number;
}

function checkedWidth(bytes: number): number {
  if (![1, 2, 4].includes(bytes)) throw new BadImage(`the DCD has a register ${bytes} bytes wide`);
  return bytes;
}

function writesOf(body: Buffer, parameter: number): DcdWrite[] {
  if (body.length % 8 !== 0) throw new BadImage('a DCD write command ends in the middle of an entry');
  const masking = parameter & PARAMETER.set ? 'set' : 'clear';
  return Array.from({ length: body.length / 8 }, (_, index) => ({
    action: parameter & PARAMETER.mask ? masking : 'store',
    address: body.readUInt32BE(8 * index),
    bytes: checkedWidth(parameter & PARAMETER.width),
    value: body.readUInt32BE(8 * index + 4),
  }));
}

/** The writes of the DCD that starts `source`. Checks wait for hardware that is not modelled, so they all pass. */
export function readDcd(source: Source): DcdWrite[] {
  const header = source(0, 4);
  const length = header.readUInt16BE(1);
  if (header[0] !== DCD_TAG.header || header.readUInt8(3) >> 4 !== 4) throw new BadImage('the DCD has no header');
  if (length > MAX_DCD_BYTES) throw new BadImage(`the DCD has ${length} bytes, more than ${MAX_DCD_BYTES}`);
  const dcd = bufferSource(source(0, length));
  const writes: DcdWrite[] = [];
  for (let offset = 4; offset < length; ) {
    const command = dcd(offset, 4);
    const tag = command.readUInt8(0);
    const body = dcd(offset + 4, command.readUInt16BE(1) - 4);
    if (tag === DCD_TAG.write) writes.push(...writesOf(body, command.readUInt8(3)));
    else if (![DCD_TAG.check, DCD_TAG.nop, DCD_TAG.unlock].includes(tag)) {
      throw new BadImage(`the DCD has the unknown command ${hex(tag)}`);
    }
    offset += 4 + body.length;
  }
  return writes;
}

/** The writes of the DCD of a header v1. */
export function readDcdV1(source: Source): DcdWrite[] {
  const header = source(0, 8);
  const count = header.readUInt32LE(4) / 12;
  if (header.readUInt32LE(0) !== V1_DCD_BARKER || !Number.isInteger(count) || count > MAX_V1_ENTRIES) {
    throw new BadImage('the DCD has a bad header');
  }
  return Array.from({ length: count }, (_, index) => {
    const entry = source(8 + 12 * index, 12);
    const bytes = checkedWidth(entry.readUInt32LE(0));
    return { action: 'store', bytes, address: entry.readUInt32LE(4), value: entry.readUInt32LE(8) };
  });
}
