/** Turns a recipe's fuses into the words that one unit's chip must hold. */
import { hex } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { parseMac } from '../../core/mac.js';
import type { FuseAddress, FuseField, FuseMap, Soc } from '../../soc/soc.js';
import { type FuseWord, fuseName } from '../../uboot/fuses.js';
import { fillTemplate, type TemplatePart, type UnitValues } from '../spec.js';

export type FuseSpec = { readonly origin: string } & (
  | { readonly mac: readonly TemplatePart[]; readonly ethernet: number }
  | (FuseAddress & { readonly value: readonly TemplatePart[]; readonly mask?: number | undefined })
);

/** A word of a recipe. */
export interface PlannedWord extends FuseWord {
  /** The names of the unit's values that it is made from, such as `mac`. */
  readonly unitValues: readonly string[];
}

/** A word, and which of its bits are spoken for. */
interface Part extends FuseWord {
  readonly bits: number;
}

const ALL_BITS = 0xffffffff;

export function isSameWord(a: FuseAddress, b: FuseAddress): boolean {
  return a.bank === b.bank && a.word === b.word;
}

export function closesChip(word: FuseWord, { closing }: FuseMap): boolean {
  return isSameWord(word, closing) && (word.value & closing.mask) !== 0;
}

function refuse({ origin }: FuseSpec, problem: string, hint: string): never {
  throw new InputError('recipe-invalid', `${origin}: ${problem}`, { hint });
}

function partsOf(spec: FuseSpec, soc: Soc, unit: UnitValues): Part[] {
  if (!soc.fuseShadowReload || !soc.fuseMap) {
    refuse(
      spec,
      `flashline cannot confirm a burn on the ${soc.name}, so it burns nothing there`,
      "Burn them from U-Boot's console.",
    );
  }
  if ('value' in spec) {
    const text = fillTemplate(spec.value, unit);
    if (!/^(0x[\da-f]{1,8}|[1-9]\d*|0)$/i.test(text) || Number(text) > ALL_BITS) {
      refuse(spec, `"${text}" is not a 32-bit value`, 'Write it in decimal with no leading zero, or with 0x.');
    }
    const { bank, word, mask: bits = ALL_BITS } = spec;
    if ((Number(text) & ~bits) !== 0) {
      refuse(spec, `${text} has bits outside its mask, ${hex(bits)}`, 'The value is not shifted: write it in place.');
    }
    if (bits !== ALL_BITS && soc.fuseMap.keyHash.some((each) => isSameWord(each, spec))) {
      refuse(spec, `${fuseName(spec)} is part of the key hash, which is burnt whole`, 'Leave "mask" out.');
    }
    return [{ bank, word, value: Number(text), bits }];
  }
  const text = fillTemplate(spec.mac, unit);
  const mac = parseMac(text) ?? refuse(spec, `"${text}" is not a MAC address`, `Write \${unit.mac}, in quotes.`);
  const layout = soc.macFuses[spec.ethernet - 1];
  if (!layout)
    refuse(
      spec,
      `the ${soc.name} has no known fuses for Ethernet port ${spec.ethernet}`,
      'Give "bank", "word" and "value".',
    );
  const bytes = Buffer.alloc(6);
  bytes.writeUIntBE(mac, 0, bytes.length);
  return layout.map(({ bank, word, octets }) => ({
    bank,
    word,
    value: Buffer.from(octets.map((octet) => (octet === null ? 0 : bytes.readUInt8(octet)))).readUInt32BE(),
    bits: Buffer.from(octets.map((octet) => (octet === null ? 0 : 0xff))).readUInt32BE(),
  }));
}

/**
 * Each word once, since a word with error correction takes only one write and two addresses can share one. The key hash
 * comes first, so that the chip is neither closed nor locked before its hash has been read back. The closing bit comes as
 * late as it can, since a closed chip takes no unsigned loader to finish a run that broke off. Only the locks follow it.
 */
export function fuseWords(specs: readonly FuseSpec[], soc: Soc, unit: UnitValues): PlannedWord[] {
  const words = new Map<string, Part & PlannedWord>();
  for (const spec of specs) {
    const used = ('mac' in spec ? spec.mac : spec.value).flatMap((part) => (typeof part === 'string' ? [] : part.unit));
    for (const part of partsOf(spec, soc, unit)) {
      const key = `bank ${part.bank} word ${part.word}`;
      const { value = 0, bits = 0, mask, unitValues = [] } = words.get(key) ?? {};
      if (bits & part.bits) {
        refuse(spec, `${key} is given twice`, 'Give each word once, or give each part of it a "mask" of its own bits.');
      }
      const isMasked = mask !== undefined || ('mask' in spec && spec.mask !== undefined);
      const allBits = (bits | part.bits) >>> 0;
      words.set(key, {
        ...part,
        value: (value | part.value) >>> 0,
        bits: allBits,
        ...(isMasked && { mask: allBits }),
        unitValues: [...unitValues, ...used],
      });
    }
  }
  const { fuseMap: map } = soc;
  const rankOf = (word: FuseWord): number => {
    if (!map || map.keyHash.some((each) => isSameWord(each, word))) return 0;
    if (isSameWord(word, map.locks)) return 3;
    return closesChip(word, map) ? 2 : 1;
  };
  return [...words.values()].toSorted((a, b) => rankOf(a) - rankOf(b));
}

/** What burning a word does, as far as the chip's table knows. One that differs by unit may set any of its bits. */
export function meaningsOf(word: PlannedWord, { fuseMap, macFuses }: Soc): string[] {
  const { keyHash = [], closing, fields = [] } = fuseMap ?? {};
  const known: FuseField[] = [
    ...(closing ? [{ ...closing, meaning: 'closes the chip: it will run only signed code (SEC_CONFIG)' }] : []),
    ...keyHash.map((address, index) => ({
      ...address,
      meaning: `key hash (SRK_HASH), word ${index + 1} of ${keyHash.length}`,
    })),
    ...macFuses.flatMap((port, index) => port.map((address) => ({ ...address, meaning: `MAC address ${index + 1}` }))),
    ...fields,
  ];
  const bits = word.unitValues.length > 0 ? (word.mask ?? ALL_BITS) : word.value;
  return known
    .filter((field) => isSameWord(field, word) && (field.mask === undefined || (bits & field.mask) !== 0))
    .map(({ meaning }) => meaning);
}
