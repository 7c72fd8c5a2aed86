/** Reads a HAB signature (a CSF). The layout is from NXP's HABv4 API reference. */
import { createHash } from 'node:crypto';
import { asBuffer } from '../../core/bytes.js';
import { be16, be32, byteAt } from './fields.js';

const TAG = { header: 0xd4, authenticateData: 0xca, installKey: 0xbe, keyTable: 0xd7, keyDigest: 0xee } as const;
const PROTOCOL = { keyTable: 0x03, signature: 0xc5 } as const;
/** The fields of the two commands. `data` says where the key or the signature is. */
const FIELD = { flags: 3, keyProtocol: 4, dataProtocol: 5, data: 8, blocks: 12 } as const;
/** With this flag `data` is an address. Otherwise it counts from the start of the CSF. */
const ABSOLUTE_FLAG = 1;
const HEADER_BYTES = 4;
const BLOCK_BYTES = 8;

export interface SignedBlock {
  readonly address: number;
  readonly lengthBytes: number;
}

/** A program as it lies in RAM, from its header on. */
interface LoadedProgram {
  readonly address: number;
  readonly entry: number;
  readonly bytes: Uint8Array;
  /** Zero or absent if the header names no CSF. */
  readonly csfAddress?: number | undefined;
}

/** Everything in a CSF starts with a tag and its own length. Empty if it is not all there. */
function structureAt(bytes: Uint8Array, offset: number): Buffer {
  const length = be16(bytes, offset + 1);
  const isWhole = offset >= 0 && length >= HEADER_BYTES && offset + length <= bytes.length;
  return isWhole ? asBuffer(bytes).subarray(offset, offset + length) : Buffer.alloc(0);
}

/** The commands of a CSF, or the keys of a key table. */
function entriesOf(structure: Buffer): Buffer[] {
  const entries: Buffer[] = [];
  for (let offset = HEADER_BYTES; ; ) {
    const entry = structureAt(structure, offset);
    if (entry.length === 0) return entries;
    entries.push(entry);
    offset += entry.length;
  }
}

function blocksOf(command: Buffer): SignedBlock[] {
  const blocks: SignedBlock[] = [];
  if (command[0] !== TAG.authenticateData) return blocks;
  for (let offset = FIELD.blocks; offset + BLOCK_BYTES <= command.length; offset += BLOCK_BYTES) {
    blocks.push({ address: be32(command, offset), lengthBytes: be32(command, offset + 4) });
  }
  return blocks;
}

function sha256(parts: readonly Uint8Array[]): Buffer {
  return parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest();
}

/** The memory that the CSF at `offset` covers, or undefined if no CSF is there. */
export function signedBlocksAt(file: Uint8Array, offset: number): SignedBlock[] | undefined {
  return byteAt(file, offset) === TAG.header ? entriesOf(structureAt(file, offset)).flatMap(blocksOf) : undefined;
}

/** The hash of the keys' hashes, as in srktool's fuse file. A table may hold a key's hash in place of the key. */
function keyHashOf(table: Buffer): Buffer {
  return sha256(entriesOf(table).map((key) => (key[0] === TAG.keyDigest ? key.subarray(HEADER_BYTES) : sha256([key]))));
}

/**
 * The key hash that a closed chip must hold to start this program, or why none would start it. A signature must carry
 * the SHA-256 of the bytes that it covers. The certificates and the signatures' arithmetic are not checked.
 */
export function signatureOf(program: LoadedProgram): { readonly keyHash: Buffer } | { readonly problem: string } {
  const { address, entry, bytes, csfAddress = 0 } = program;
  const csf = structureAt(bytes, csfAddress - address);
  if (csfAddress === 0 || csf[0] !== TAG.header) return { problem: 'is not signed' };
  const commands = entriesOf(csf);
  const dataOf = (command: Buffer): Buffer => {
    const base = byteAt(command, FIELD.flags) & ABSOLUTE_FLAG ? 0 : csfAddress;
    return structureAt(bytes, base + be32(command, FIELD.data) - address);
  };

  const install = commands.find((each) => each[0] === TAG.installKey && each[FIELD.keyProtocol] === PROTOCOL.keyTable);
  const table = install && dataOf(install);
  if (table?.[0] !== TAG.keyTable) return { problem: 'has no key table in its signature' };

  const contentOf = (block: SignedBlock): Uint8Array =>
    bytes.subarray(block.address - address, block.address - address + block.lengthBytes);
  // The command with no blocks signs the CSF itself, and one with another protocol decrypts.
  const signings = commands.filter(
    (each) => each[FIELD.dataProtocol] === PROTOCOL.signature && blocksOf(each).length > 0,
  );
  if (signings.some((command) => !dataOf(command).includes(sha256(blocksOf(command).map(contentOf))))) {
    return { problem: 'does not match its signature: it was changed afterwards, or signed for loading over USB' };
  }
  const isCovered = (at: number): boolean =>
    commands.flatMap(blocksOf).some((block) => block.address <= at && at < block.address + block.lengthBytes);
  if (signings.length === 0 || !isCovered(address) || !isCovered(entry)) {
    return { problem: 'has a signature that leaves out its header or its code' };
  }
  return { keyHash: keyHashOf(table) };
}
