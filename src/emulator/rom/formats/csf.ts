/**
 * Secure boot (HAB 4). The command sequence file has its real layout and names the signed blocks, but the emulated
 * ROM does no public-key arithmetic: it takes a signature for good if it holds the SHA-256 of those blocks.
 */
import { createHash } from 'node:crypto';
import { type Header, IVT } from './header.js';
import { attempt, BadImage, bufferSource, from, type Source } from './source.js';

export const CSF_TAG = {
  header: 0xd4,
  authenticate: 0xca,
  signature: 0xd8,
  installKey: 0xbe,
  keyTable: 0xd7,
  key: 0xe1,
};
/** In an install command: what kind of key it is, and where, counted from the CSF. */
export const INSTALL = { protocol: 4, key: 8, bytes: 12, keyTableProtocol: 3 };
/** In an authenticate command: where the signature is, counted from the CSF, and the first (address, length). */
export const AUTHENTICATE = { signature: 8, blocks: 12 };

/** Reasons in a HAB status (U-Boot, arch/arm/include/asm/mach-imx/hab.h). */
export const HAB_REASON = {
  badIvt: 0x05,
  notCovered: 0x0c,
  badCsf: 0x11,
  badSignature: 0x18,
  badCertificate: 0x21,
  badAddress: 0x22,
  badDcd: 0x27,
} as const;

/** The SHA-256 of `blocks`, one after the other. */
export function digestOf(blocks: readonly Uint8Array[]): Buffer {
  return blocks.reduce((hash, block) => hash.update(block), createHash('sha256')).digest();
}

/** The commands of a CSF, or the keys of a key table. */
function entriesOf(csf: Source, tag: number): Buffer[] {
  const header = csf(0, 4);
  if (header[0] !== tag) throw new BadImage('no CSF');
  const length = header.readUInt16BE(1);
  const table = bufferSource(csf(0, length));
  const commands: Buffer[] = [];
  for (let offset = 4; offset < length; ) {
    const bytes = table(offset, 4).readUInt16BE(1);
    if (bytes < 4) throw new BadImage('a CSF command has no length');
    commands.push(table(offset, bytes));
    offset += bytes;
  }
  return commands;
}

/** What the fuses must hold: the hash of the hashes of the table's keys, some of which may be given as hashes. */
function keyHashOf(csf: Source): Buffer {
  const install = entriesOf(csf, CSF_TAG.header).find(
    (command) => command[0] === CSF_TAG.installKey && command[INSTALL.protocol] === INSTALL.keyTableProtocol,
  );
  if (install?.length !== INSTALL.bytes) throw new BadImage('the CSF installs no key table');
  const keys = entriesOf(from(csf, install.readUInt32BE(INSTALL.key)), CSF_TAG.keyTable);
  return digestOf(keys.map((key) => (key[0] === CSF_TAG.key ? digestOf([key]) : key.subarray(4))));
}

function judge(memory: Source, ivt: Header, keyHash: Buffer | undefined): number | undefined {
  const csf = from(memory, ivt.csf);
  if (keyHash && !keyHash.equals(keyHashOf(csf))) return HAB_REASON.badCertificate;
  const signed: { address: number; bytes: number }[] = [];
  for (const command of entriesOf(csf, CSF_TAG.header)) {
    const count = Math.floor((command.length - AUTHENTICATE.blocks) / 8);
    if (command[0] !== CSF_TAG.authenticate || count < 1) continue;
    const blocks = Array.from({ length: count }, (_, index) => ({
      address: command.readUInt32BE(AUTHENTICATE.blocks + 8 * index),
      bytes: command.readUInt32BE(AUTHENTICATE.blocks + 8 * index + 4),
    }));
    const expected = digestOf(blocks.map(({ address, bytes }) => memory(address, bytes)));
    const signature = from(csf, command.readUInt32BE(AUTHENTICATE.signature));
    if (!signature(0, signature(0, 4).readUInt16BE(1)).includes(expected)) return HAB_REASON.badSignature;
    signed.push(...blocks);
  }
  const covers = (start: number, length: number): boolean =>
    signed.some(({ address, bytes }) => address <= start && start + length <= address + bytes);
  return covers(ivt.self, IVT.bytes) && covers(ivt.entry, 4) ? undefined : HAB_REASON.notCovered;
}

/** The reason why a closed part refuses the image of `ivt` as it lies in `memory`, if it does. With no `keyHash`, any keys will do. */
export function habRefusal(memory: Source, ivt: Header, keyHash?: Buffer): number | undefined {
  if (ivt.csf === 0) return HAB_REASON.badCsf;
  const reason = attempt(() => judge(memory, ivt, keyHash));
  return reason instanceof BadImage ? HAB_REASON.badCsf : reason;
}
