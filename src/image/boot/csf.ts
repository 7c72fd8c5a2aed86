/** Reads a HAB signature (a CSF), and verifies it as the ROM will. The layout is from NXP's HABv4 API reference. */
import { createHash } from 'node:crypto';
import { asBuffer } from '../../core/bytes.js';
import { be16, be32, byteAt, le32 } from './fields.js';
import { type HabKey, isSignatureOver, keyOfCertificate, keyOfTable } from './pki.js';

const TAG = { header: 0xd4, authenticateData: 0xca, installKey: 0xbe, keyTable: 0xd7, keyDigest: 0xee } as const;
const PROTOCOL = { keyTable: 0x03, certificate: 0x09, signature: 0xc5 } as const;
/** The fields of the two commands. `data` says where the key or the signature is. */
const FIELD = { flags: 3, keyProtocol: 4, source: 6, target: 7, key: 4, dataProtocol: 5, data: 8, blocks: 12 } as const;
/** The ROM's slots for the super root key, and for the key that signs the CSF. */
const SLOT = { root: 0, csf: 1 } as const;
const IVT = { dcd: 0x0c, bootData: 0x10, size: 0x20 } as const;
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
  readonly dcd: { readonly bytes: Uint8Array } | undefined;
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

/** What the ROM has accepted so far, as it runs a CSF's commands. Each of those returns its objection, if any. */
class Verification {
  keyTable: Buffer | undefined;
  readonly signed: SignedBlock[] = [];
  readonly slots = new Map<number, HabKey>();
  private isCsfSigned = false;

  constructor(
    private readonly program: LoadedProgram,
    private readonly csf: Buffer,
  ) {}

  install(command: Buffer): string | undefined {
    const [source, target] = [byteAt(command, FIELD.source), byteAt(command, FIELD.target)];
    const data = this.dataOf(command);
    if (command[FIELD.keyProtocol] === PROTOCOL.keyTable) {
      if (data[0] !== TAG.keyTable || this.keyTable) return 'has a damaged key table in its signature';
      const root = keyOfTable(entriesOf(data)[source]);
      if (!root) return `is signed under key ${source} of its key table, which does not hold that key`;
      this.keyTable = data;
      this.slots.set(SLOT.root, root);
      return undefined;
    }
    if (command[FIELD.keyProtocol] !== PROTOCOL.certificate) return 'is encrypted, so it cannot be checked';
    const issuer = this.slots.get(source);
    const key = issuer && keyOfCertificate(data.subarray(HEADER_BYTES), issuer.key);
    if (!key) return "has a certificate that its key table's key did not sign with SHA-256";
    if (!issuer.isAuthority) return 'has a certificate from a key that is not a certificate authority';
    this.slots.set(target, key);
    return undefined;
  }

  authenticate(command: Buffer): string | undefined {
    if (command[FIELD.dataProtocol] !== PROTOCOL.signature) return 'is encrypted, so it cannot be checked';
    const slot = byteAt(command, FIELD.key);
    // With "fast authentication" there are no certificates, and the root key signs the CSF too.
    const signer = this.slots.get(slot) ?? (slot === SLOT.csf ? this.slots.get(SLOT.root) : undefined);
    if (!signer) return 'is signed with a key that its CSF does not install';
    if (signer.isAuthority) return "is signed with a certificate authority's key, which may sign only certificates";
    const signature = this.dataOf(command).subarray(HEADER_BYTES);
    if (slot === SLOT.csf) {
      this.isCsfSigned = isSignatureOver(signature, [this.csf], signer.key);
      return this.isCsfSigned ? undefined : 'has a CSF that does not match its signature';
    }
    if (!this.isCsfSigned) return 'has a CSF that is not signed itself';
    const blocks = blocksOf(command);
    const parts = blocks.flatMap((block) => this.contentOf(block) ?? []);
    if (parts.length < blocks.length || !isSignatureOver(signature, parts, signer.key)) {
      return 'does not match its signature: it was changed afterwards, or signed for loading over USB';
    }
    this.signed.push(...blocks);
    return undefined;
  }

  private dataOf(command: Buffer): Buffer {
    const { address, bytes, csfAddress = 0 } = this.program;
    const base = byteAt(command, FIELD.flags) & ABSOLUTE_FLAG ? 0 : csfAddress;
    return structureAt(bytes, base + be32(command, FIELD.data) - address);
  }

  /** Undefined if the ROM does not load all of it. */
  private contentOf({ address, lengthBytes }: SignedBlock): Uint8Array | undefined {
    const { bytes } = this.program;
    const offset = address - this.program.address;
    return offset >= 0 && offset + lengthBytes <= bytes.length
      ? bytes.subarray(offset, offset + lengthBytes)
      : undefined;
  }
}

/** What the ROM insists on finding within one signed block, by name. */
function mustBeSigned({ address, entry, bytes, dcd }: LoadedProgram): [name: string, block: SignedBlock][] {
  const blocks = {
    header: { address, lengthBytes: IVT.size },
    'boot data': { address: le32(bytes, IVT.bootData), lengthBytes: 1 },
    code: { address: entry, lengthBytes: 4 },
    ...(dcd && { DCD: { address: le32(bytes, IVT.dcd), lengthBytes: dcd.bytes.length } }),
  };
  return Object.entries(blocks);
}

function contains(outer: SignedBlock, { address, lengthBytes }: SignedBlock): boolean {
  return outer.address <= address && address + lengthBytes <= outer.address + outer.lengthBytes;
}

/** A signature that verifies. */
export interface Signature {
  readonly keyTable: Buffer;
  /** What a closed chip must hold to start the program. */
  readonly keyHash: Buffer;
  readonly usesEcdsa: boolean;
}

/** Follows the chain from the key table through the certificates to the program's bytes, or says where it breaks. */
export function signatureOf(program: LoadedProgram): Signature | { readonly problem: string } {
  const { address, bytes, csfAddress = 0 } = program;
  const csf = structureAt(bytes, csfAddress - address);
  if (csfAddress === 0 || csf[0] !== TAG.header) return { problem: 'is not signed' };
  const verification = new Verification(program, csf);
  for (const command of entriesOf(csf)) {
    const problem =
      (command[0] === TAG.installKey && verification.install(command)) ||
      (command[0] === TAG.authenticateData && verification.authenticate(command));
    if (problem) return { problem };
  }
  const { keyTable, signed, slots } = verification;
  if (!keyTable) return { problem: 'has no key table in its signature' };
  const leftOut = mustBeSigned(program).find(([, block]) => !signed.some((each) => contains(each, block)));
  if (leftOut) return { problem: `has a signature that leaves out its ${leftOut[0]}` };
  return {
    keyTable,
    keyHash: keyHashOf(keyTable),
    usesEcdsa: [...slots.values()].some(({ key }) => key.asymmetricKeyType === 'ec'),
  };
}
