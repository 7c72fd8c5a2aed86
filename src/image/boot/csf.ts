/** Reads one fact from a HAB signature (a CSF). The layout is from NXP's HABv4 API reference. */
import { be16, be32, byteAt } from './fields.js';

const TAG = { header: 0xd4, authenticateData: 0xca } as const;
const HEADER_BYTES = 4;
const BLOCKS_OFFSET = 12;
const BLOCK_BYTES = 8;

export interface SignedBlock {
  readonly address: number;
  readonly lengthBytes: number;
}

/** The memory that the CSF at `offset` covers, or undefined if no CSF is there. */
export function signedBlocksAt(file: Uint8Array, offset: number): SignedBlock[] | undefined {
  if (byteAt(file, offset) !== TAG.header) return undefined;
  const blocks: SignedBlock[] = [];
  const end = offset + be16(file, offset + 1);
  for (let at = offset + HEADER_BYTES; at < end; ) {
    const next = at + be16(file, at + 1);
    if (next < at + HEADER_BYTES || next > end) break;
    if (byteAt(file, at) === TAG.authenticateData) {
      for (let block = at + BLOCKS_OFFSET; block + BLOCK_BYTES <= next; block += BLOCK_BYTES) {
        blocks.push({ address: be32(file, block), lengthBytes: be32(file, block + 4) });
      }
    }
    at = next;
  }
  return blocks;
}
