/** Reads just enough of a FIT (a flattened device tree) to know where its parts go and that they are all there. */
import { asBuffer, roundUp } from '../../core/bytes.js';
import { be32, type Checksum, damagedLoader } from './fields.js';

export interface FitImage {
  readonly name: string;
  readonly loadAddress: number | undefined;
  /** `arm` or `arm64`, where it says. */
  readonly arch: string | undefined;
  /** Whether it is code that is stored compressed. */
  readonly compressedCode: boolean;
  readonly sizeBytes: number;
  readonly start: number;
  readonly hashes: readonly Checksum[];
  /** Where a reader of the FIT has all of this part. */
  readonly end: number;
}

const MAGIC = 0xd00d_feed;
const HEADER = { totalSize: 4, structure: 8, strings: 12, version: 20, size: 40 } as const;
const TOKEN = { beginNode: 1, endNode: 2, property: 3, nop: 4, end: 9 } as const;
const MAX_NAME_BYTES = 256;
const MAX_TOKENS = 100_000;

type Properties = Map<string, Uint8Array>;

export function isDeviceTreeAt(file: Uint8Array, offset: number): boolean {
  if (file[offset] !== 0xd0 || be32(file, offset) !== MAGIC) return false;
  const version = be32(file, offset + HEADER.version);
  return version >= 16 && version <= 17 && be32(file, offset + HEADER.totalSize) >= HEADER.size;
}

function stringAt(tree: Uint8Array, offset: number): string {
  const text = asBuffer(tree.subarray(offset, offset + MAX_NAME_BYTES)).toString('latin1');
  return text.split('\0', 1)[0] ?? '';
}

/** The properties of each node right under /images. Those of a node inside it are named `hash-1/algo`. */
function imageNodes(tree: Uint8Array, name: string): Map<string, Properties> {
  const nodes = new Map<string, Properties>();
  const path: string[] = [];
  let at = be32(tree, HEADER.structure);
  for (let count = 0; count < MAX_TOKENS; count++) {
    const token = be32(tree, at);
    at += 4;
    if (token === TOKEN.end) return nodes;
    if (token === TOKEN.beginNode) {
      const node = stringAt(tree, at);
      path.push(node);
      at += roundUp(node.length + 1, 4);
    } else if (token === TOKEN.endNode) {
      path.pop();
    } else if (token === TOKEN.property) {
      const value = tree.subarray(at + 8, at + 8 + be32(tree, at));
      const [, parent, node, ...inner] = path;
      if (node !== undefined && parent === 'images') {
        const key = [...inner, stringAt(tree, be32(tree, HEADER.strings) + be32(tree, at + 4))].join('/');
        nodes.set(node, (nodes.get(node) ?? new Map()).set(key, value));
      }
      at += 8 + roundUp(be32(tree, at), 4);
    } else if (token !== TOKEN.nop) {
      break;
    }
  }
  throw damagedLoader(name, 'its FIT is malformed');
}

/** A number of one or two cells. */
function numberOf(value: Uint8Array | undefined): number | undefined {
  if (value?.length === 8) return be32(value, 0) * 2 ** 32 + be32(value, 4);
  return value?.length === 4 ? be32(value, 0) : undefined;
}

function hashesOf(properties: Properties): Checksum[] {
  return [...properties].flatMap(([key, algorithm]) => {
    const value = /^hash[^/]*\/algo$/.test(key) ? properties.get(key.replace(/algo$/, 'value')) : undefined;
    return value ? { algorithm: stringAt(algorithm, 0), value: asBuffer(value).toString('hex') } : [];
  });
}

/** The length of the device tree that starts `bytes`, without any data behind it. */
export function treeBytesOf(bytes: Uint8Array): number {
  return be32(bytes, HEADER.totalSize);
}

/** The parts of the FIT at the start of `bytes`. A device tree that is not a FIT has none. */
export function readFitImages(bytes: Uint8Array, name: string): FitImage[] {
  const treeBytes = treeBytesOf(bytes);
  if (treeBytes > bytes.length) throw damagedLoader(name, 'its FIT ends beyond the file');
  return [...imageNodes(bytes.subarray(0, treeBytes), name)].map(([node, properties]) => {
    const sizeBytes = properties.get('data')?.length ?? numberOf(properties.get('data-size')) ?? 0;
    const relative = numberOf(properties.get('data-offset'));
    const behindTree = relative === undefined ? 0 : roundUp(treeBytes, 4) + relative;
    const inside = properties.get('data');
    const start = inside
      ? inside.byteOffset - bytes.byteOffset
      : (numberOf(properties.get('data-position')) ?? behindTree);
    const end = Math.max(treeBytes, start + sizeBytes);
    if (end > bytes.length) {
      throw damagedLoader(name, `the part "${node}" of its FIT ends beyond the file`);
    }
    const text = (key: string): string | undefined => {
      const value = properties.get(key);
      return value && stringAt(value, 0);
    };
    const loadAddress = numberOf(properties.get('load'));
    const compressedCode = (text('compression') ?? 'none') !== 'none' && text('type') !== 'flat_dt';
    return {
      name: node,
      loadAddress,
      arch: text('arch'),
      compressedCode,
      sizeBytes,
      start,
      hashes: hashesOf(properties),
      end,
    };
  });
}
