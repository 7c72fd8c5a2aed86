/** A FIT as an SPL loads it (U-Boot, common/spl/spl_fit.c), and the flat device tree that describes it. */
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { roundUp } from '../../../core/bytes.js';
import { BadImage, bufferSource, type Part, type Program, type Source } from './source.js';

export const FDT_MAGIC = 0xd00d_feed;
export const FDT_TOKEN = { beginNode: 1, endNode: 2, property: 3, nop: 4, end: 9 };
const FDT_HEADER = { totalSize: 4, structure: 8, strings: 12, bytes: 40 };
const MAX_NAME_BYTES = 256;
const DIGESTS = ['md5', 'sha1', 'sha256', 'sha384', 'sha512'];

interface Node {
  readonly children: Map<string, Node>;
  readonly properties: Map<string, { readonly offset: number; readonly data: Buffer }>;
}

function nameAt(tree: Buffer, offset: number): string {
  const length = tree.subarray(offset, offset + MAX_NAME_BYTES).indexOf(0);
  if (length < 0) throw new BadImage('a name in the FIT has no end');
  return tree.toString('latin1', offset, offset + length);
}

function parseTree(tree: Buffer): Node {
  const read = bufferSource(tree);
  const word = (offset: number): number => read(offset, 4).readUInt32BE();
  const top: Node = { children: new Map(), properties: new Map() };
  const open = [top];
  for (let offset = word(FDT_HEADER.structure); word(offset) !== FDT_TOKEN.end; ) {
    const token = word(offset);
    const node = open.at(-1) ?? top;
    offset += 4;
    if (token === FDT_TOKEN.beginNode) {
      const name = nameAt(tree, offset);
      const child: Node = { children: new Map(), properties: new Map() };
      node.children.set(name, child);
      open.push(child);
      offset += roundUp(name.length + 1, 4);
    } else if (token === FDT_TOKEN.property) {
      const data = read(offset + 8, word(offset));
      node.properties.set(nameAt(tree, word(FDT_HEADER.strings) + word(offset + 4)), { offset: offset + 8, data });
      offset += 8 + roundUp(data.length, 4);
    } else if (token === FDT_TOKEN.endNode) open.pop();
    else if (token !== FDT_TOKEN.nop) throw new BadImage('the tree of the FIT is damaged');
  }
  return top.children.get('') ?? top;
}

function texts(node: Node | undefined, name: string): string[] {
  return node?.properties.get(name)?.data.toString('latin1').split('\0').filter(Boolean) ?? [];
}

/** A number of one or two cells. No emulated chip has memory above 4 GiB. */
function cell(node: Node, name: string): number | undefined {
  const data = node.properties.get(name)?.data;
  return data && data.length >= 4 ? data.readUInt32BE(data.length - 4) : undefined;
}

function dataOf(image: Source, node: Node, treeBytes: number): Omit<Part, 'address'> {
  const embedded = node.properties.get('data');
  if (embedded) return embedded;
  const offset = cell(node, 'data-position') ?? roundUp(treeBytes, 4) + (cell(node, 'data-offset') ?? 0);
  return { offset, data: image(offset, cell(node, 'data-size') ?? 0) };
}

function isIntact(data: Buffer, hash: Node): boolean {
  const [algorithm = ''] = texts(hash, 'algo');
  const value = hash.properties.get('value')?.data;
  if (!value) return true;
  if (algorithm === 'crc32') return crc32(data) === cell(hash, 'value');
  return !DIGESTS.includes(algorithm) || createHash(algorithm).update(data).digest().equals(value);
}

/** The default configuration of the FIT at the start of `image`, with every hash right. */
export function readFit(image: Source): Program {
  const treeBytes = image(0, FDT_HEADER.bytes).readUInt32BE(FDT_HEADER.totalSize);
  const root = parseTree(image(0, treeBytes));
  const configurations = root.children.get('configurations');
  const [chosen = ''] = texts(configurations, 'default');
  const configuration = configurations?.children.get(chosen) ?? [...(configurations?.children.values() ?? [])][0];
  const names = new Set(['firmware', 'loadables', 'fdt'].flatMap((use) => texts(configuration, use)));
  const parts: Part[] = [];
  let entry: number | undefined;
  for (const name of names) {
    const node = root.children.get('images')?.children.get(name);
    if (!node) throw new BadImage(`the FIT lacks its image "${name}"`);
    const { offset, data } = dataOf(image, node, treeBytes);
    const hashes = [...node.children].filter(([child]) => child.startsWith('hash'));
    if (!hashes.every(([, hash]) => isIntact(data, hash))) throw new BadImage(`"${name}" in the FIT is damaged`);
    const address = cell(node, 'load');
    if (address === undefined) continue;
    parts.push({ address, offset, data });
    // U-Boot's own build gives its firmware an entry of 0, which stands for the load address.
    entry ??= cell(node, 'entry') || address;
  }
  if (entry === undefined) throw new BadImage('the FIT has nothing to run');
  return { parts, entry };
}
