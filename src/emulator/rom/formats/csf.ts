/**
 * Secure boot (HAB 4). The command sequence file has its real layout and names the signed blocks, but the emulator
 * has no keys: it takes a bare SHA-256 of those blocks for their signature, so only samples can pass.
 */
import { createHash } from 'node:crypto';
import { type Header, IVT } from './header.js';
import { attempt, BadImage, bufferSource, from, type Source } from './source.js';

export const CSF_TAG = { header: 0xd4, authenticate: 0xca, signature: 0xd8 };
/** In an authenticate command: where the signature is, counted from the CSF, and the first (address, length). */
export const AUTHENTICATE = { signature: 8, blocks: 12 };

/** Reasons in a HAB status (U-Boot, arch/arm/include/asm/mach-imx/hab.h). */
export const HAB_REASON = {
  badIvt: 0x05,
  notCovered: 0x0c,
  badCsf: 0x11,
  badSignature: 0x18,
  badAddress: 0x22,
  badDcd: 0x27,
} as const;

/** The emulator's stand-in for a signature over `blocks`. */
export function signatureOf(blocks: readonly Uint8Array[]): Buffer {
  return blocks.reduce((hash, block) => hash.update(block), createHash('sha256')).digest();
}

function commandsOf(csf: Source): Buffer[] {
  const header = csf(0, 4);
  if (header[0] !== CSF_TAG.header) throw new BadImage('no CSF');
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

function judge(memory: Source, ivt: Header): number | undefined {
  const csf = from(memory, ivt.csf);
  const signed: { address: number; bytes: number }[] = [];
  for (const command of commandsOf(csf)) {
    const count = Math.floor((command.length - AUTHENTICATE.blocks) / 8);
    if (command[0] !== CSF_TAG.authenticate || count < 1) continue;
    const blocks = Array.from({ length: count }, (_, index) => ({
      address: command.readUInt32BE(AUTHENTICATE.blocks + 8 * index),
      bytes: command.readUInt32BE(AUTHENTICATE.blocks + 8 * index + 4),
    }));
    const expected = signatureOf(blocks.map(({ address, bytes }) => memory(address, bytes)));
    const signature = csf(command.readUInt32BE(AUTHENTICATE.signature) + 4, expected.length);
    if (!signature.equals(expected)) return HAB_REASON.badSignature;
    signed.push(...blocks);
  }
  const covers = (start: number, length: number): boolean =>
    signed.some(({ address, bytes }) => address <= start && start + length <= address + bytes);
  return covers(ivt.self, IVT.bytes) && covers(ivt.entry, 4) ? undefined : HAB_REASON.notCovered;
}

/** The reason why a closed part refuses the image of `ivt` as it lies in `memory`, if it does. */
export function habRefusal(memory: Source, ivt: Header): number | undefined {
  if (ivt.csf === 0) return HAB_REASON.badCsf;
  const reason = attempt(() => judge(memory, ivt));
  return reason instanceof BadImage ? HAB_REASON.badCsf : reason;
}
