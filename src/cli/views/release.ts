/** A release, in words. */
import { formatBytes } from '../../core/bytes.js';
import type { ReleaseMark } from '../../core/pin.js';
import type { Member } from '../../recipe/release/manifest.js';
import { table } from './table.js';

/** What `pack` has made. */
export interface PackDocument extends Omit<ReleaseMark, 'trusted'> {
  readonly output: string;
  readonly name: string;
  readonly files: readonly Member[];
  readonly sealed: readonly string[];
  readonly left: readonly string[];
  readonly outside: readonly string[];
}

export function signerText({ signer, trusted }: ReleaseMark): string {
  return signer === undefined ? 'none' : `${signer} (${trusted ? 'trusted' : 'not checked: no --trust'})`;
}

export function releaseLines(release: ReleaseMark): string[] {
  return [`Release ${release.sha256}`, `Signer  ${signerText(release)}`];
}

export function describeRelease({ output, name, sha256, signer, files, sealed, left, outside }: PackDocument): string {
  const lists = {
    'Sealed variables': sealed,
    'Variables that each station gives': left,
    'Files that are not in it, and count from its folder': outside,
  };
  const rows = files.map((file) => [file.name, formatBytes(file.sizeBytes)]);
  return [
    `${output} holds the recipe ${name}${files.length > 0 ? `, and:\n${table(rows, '  ')}` : '.'}`,
    ...Object.entries(lists).flatMap(([title, list]) => (list.length > 0 ? `${title}: ${list.join(', ')}` : [])),
    `Release ${sha256}`,
    `Signer  ${signer ?? 'none: --sign adds one'}`,
  ].join('\n');
}
