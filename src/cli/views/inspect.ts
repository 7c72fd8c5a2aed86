/** What `flashline inspect` prints. */
import { formatBytes, hex } from '../../core/bytes.js';
import type { BmapDescription, Content, DiskTable, ImageDescription } from '../../image/describe-file.js';
import type { Filesystem } from '../../image/filesystems/filesystems.js';
import { abilityRows } from './abilities.js';
import { table } from './table.js';

const INDENT = '  ';

type Row = readonly [label: string, value: string];

function showFilesystem({ kind, label }: Filesystem): string {
  return label === undefined ? kind : `${kind} "${label}"`;
}

function headline(content: Content): string {
  switch (content.kind) {
    case 'disk':
      return 'disk image';
    case 'filesystem':
      return `${showFilesystem(content.filesystem)} filesystem`;
    case 'boot-loader':
      return content.boot.summary;
    case 'environment':
      return `U-Boot environment (${content.redundant ? 'redundant' : 'single'})`;
    case 'data':
      return 'data of no known kind';
  }
}

function contentRows(content: Content): Row[] {
  if (content.kind === 'boot-loader') {
    const { facts, abilities } = content.boot;
    // The row for fastboot says whether it starts.
    const shown = Object.entries(facts).filter(([name]) => name !== 'startsFastboot' || !abilities.checks);
    const rows = shown.map(
      ([name, value]): Row => [
        name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`),
        typeof value === 'string' ? value : value ? 'yes' : 'no',
      ],
    );
    return [...rows, ...abilityRows(abilities)];
  }
  const header = 'bootHeader' in content ? content.bootHeader : undefined;
  const boot: Row = ['boot loader', header ? `${header.kind} header at ${hex(header.offset)}` : 'none found'];
  if (content.kind === 'disk') return [['table', `${content.table.kind.toUpperCase()} ${content.table.diskId}`], boot];
  return header ? [boot] : [];
}

function scanRows(image: ImageDescription): Row[] {
  const { dataBytes, compressedBytes, zeroBytes, unusedBytes, bmap, sha256, notes } = image;
  const compressed = compressedBytes < dataBytes ? ` (${formatBytes(compressedBytes)} compressed)` : '';
  const rows: (Row | false)[] = [
    ['data', formatBytes(dataBytes) + compressed],
    zeroBytes > 0 && ['zeros', formatBytes(zeroBytes)],
    unusedBytes > 0 && ['unused', formatBytes(unusedBytes)],
    bmap !== undefined && ['bmap', bmap],
    ['sha256', sha256],
    ...notes.map((note): Row => ['note', note]),
  ];
  return rows.filter((row) => row !== false);
}

function showPartitions({ kind, partitions }: DiskTable): string {
  const rows = partitions.map(({ number, startBytes, sizeBytes, type, bootable, filesystem, name }) => [
    number,
    hex(startBytes),
    formatBytes(sizeBytes),
    bootable ? `${type}, bootable` : type,
    filesystem && showFilesystem(filesystem),
    name ?? '',
  ]);
  return table([['#', 'START', 'SIZE', 'TYPE', 'FILESYSTEM', kind === 'gpt' ? 'NAME' : ''], ...rows], INDENT);
}

function showVariables(variables: Readonly<Record<string, string>>): string {
  const lines = Object.entries(variables).map(([name, value]) => `${name}=${value.replaceAll('\n', `\\\n${INDENT}`)}`);
  return lines.map((line) => INDENT + line).join('\n');
}

function showBmap(path: string, { version, imageBytes, mappedBytes, ranges, checksums }: BmapDescription): string {
  const rows: Row[] = [
    ['image', formatBytes(imageBytes)],
    ['mapped', `${formatBytes(mappedBytes)} in ${ranges} ${ranges === 1 ? 'range' : 'ranges'}`],
    ['checksums', checksums || 'none, so it will not be used'],
  ];
  return `${path}: bmap, version ${version}\n${table(rows, INDENT)}`;
}

/** A headline, the facts, and then the partitions or variables if there are any. */
export function showFile(path: string, file: ImageDescription | BmapDescription): string {
  if (file.kind === 'bmap') return showBmap(path, file);
  const packing = file.format.includes('raw') ? '' : `, in ${file.format.toReversed().join(' in ')}`;
  const lines = [
    `${path}: ${headline(file)}, ${formatBytes(file.sizeBytes)}${packing}`,
    table([...contentRows(file), ...scanRows(file)], INDENT),
  ];
  if (file.kind === 'disk') lines.push('', showPartitions(file.table));
  if (file.kind === 'environment') lines.push('', showVariables(file.variables));
  return lines.join('\n');
}
