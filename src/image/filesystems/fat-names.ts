/** FAT's directory entries, with their short and long names. From Microsoft's "FAT32 File System Specification". */

export const ENTRY_BYTES = 32;
export const ENTRY = {
  attributes: 11,
  created: 16,
  accessed: 18,
  clusterHigh: 20,
  written: 24,
  clusterLow: 26,
  size: 28,
} as const;
export const ATTRIBUTES = { label: 0x08, folder: 0x10, archive: 0x20, longName: 0x0f } as const;
export const DELETED = 0xe5;

const SHORT_NAME_BYTES = 11;
const MAX_NAME_LENGTH = 255;
/** 1 January 1980. The real date would make each flash differ from the last. */
const FIRST_DATE = 0x21;
const LONG = { last: 0x40, checksum: 13 } as const;
/** Where an entry keeps its 13 characters of a long name. */
const CHARACTER_OFFSETS = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];

/** Whether `text` is a path from the root, such as `/certs/device.pem`, that Linux, U-Boot and Windows all read alike. */
export function isFatPath(text: string): boolean {
  const isName = (name: string): boolean =>
    name.length <= MAX_NAME_LENGTH && /^[ -~]+$/.test(name) && !/[<>:"\\|?*]|^ |[. ]$/.test(name);
  return text.startsWith('/') && text.slice(1).split('/').every(isName);
}

function checksumOf(entry: Buffer): number {
  return entry.subarray(0, SHORT_NAME_BYTES).reduce((sum, byte) => (((sum & 1) << 7) + (sum >> 1) + byte) & 0xff, 0);
}

/** The names of the short entry `entry`, in upper case. `before` are the long entries that lead up to it. */
export function namesOf(entry: Buffer, before: readonly Buffer[]): string[] {
  const [base, extension] = [entry.toString('latin1', 0, 8).trimEnd(), entry.toString('latin1', 8, 11).trimEnd()];
  const own = before.filter((part) => part[LONG.checksum] === checksumOf(entry)).toReversed();
  const long = String.fromCharCode(...own.flatMap((part) => CHARACTER_OFFSETS.map((at) => part.readUInt16LE(at))));
  return [extension ? `${base}.${extension}` : base, long.split('\0')[0] ?? ''].map((name) => name.toUpperCase());
}

/** An entry without clusters. */
export function shortEntry(base: string, extension: string, attributes: number): Buffer {
  const entry = Buffer.alloc(ENTRY_BYTES);
  entry.write(base.padEnd(8) + extension.padEnd(3), 'latin1');
  entry[ENTRY.attributes] = attributes;
  for (const at of [ENTRY.created, ENTRY.accessed, ENTRY.written]) entry.writeUInt16LE(FIRST_DATE, at);
  return entry;
}

function longEntries(name: string, short: Buffer): Buffer[] {
  const count = Math.ceil(name.length / CHARACTER_OFFSETS.length);
  const padded = `${name}\0`.padEnd(count * CHARACTER_OFFSETS.length, '\uffff');
  return Array.from({ length: count }, (_, index) => {
    const entry = Buffer.alloc(ENTRY_BYTES);
    entry[0] = index + 1 + (index === count - 1 ? LONG.last : 0);
    entry[ENTRY.attributes] = ATTRIBUTES.longName;
    entry[LONG.checksum] = checksumOf(short);
    for (const [place, at] of CHARACTER_OFFSETS.entries())
      entry.writeUInt16LE(padded.charCodeAt(index * CHARACTER_OFFSETS.length + place), at);
    return entry;
  }).toReversed();
}

/** The entries for a new name, the short one last. `taken` are the folder's names, as `namesOf` gives them. */
export function entriesFor(name: string, attributes: number, taken: readonly string[]): Buffer[] {
  const [, fitting, ending = ''] = /^([\w-]{1,8})(?:\.([\w-]{1,3}))?$/.exec(name.toUpperCase()) ?? [];
  if (fitting !== undefined) {
    const short = shortEntry(fitting, ending, attributes);
    return name === name.toUpperCase() ? [short] : [...longEntries(name, short), short];
  }
  const plain = (text: string): string => text.toUpperCase().replace(/[^\w-]/g, '');
  const dot = name.lastIndexOf('.') > 0 ? name.lastIndexOf('.') : name.length;
  for (let number = 1; ; number++) {
    const base = `${plain(name.slice(0, dot)).slice(0, 7 - String(number).length) || '_'}~${number}`;
    const short = shortEntry(base, plain(name.slice(dot)).slice(0, 3), attributes);
    if (!taken.includes(namesOf(short, [])[0] ?? '')) return [...longEntries(name, short), short];
  }
}
