/** Samples of U-Boot proper, in the forms that an SPL takes: a legacy image and a FIT. */
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { KiB, roundUp } from '../../../core/bytes.js';
import { FDT_MAGIC, FDT_TOKEN } from '../formats/fit.js';
import { LEGACY, LEGACY_MAGIC } from '../formats/legacy.js';
import { type Build, code, padded, words } from './code.js';

const DESCRIPTION = 'U-Boot (flashline sample)';
/** Operating system U-Boot, architecture ARM, type firmware, no compression. */
const LEGACY_KIND = [17, 2, 5, 0];
/** The header, and an empty list of reserved memory. */
const FDT = { headerBytes: 40, structureOffset: 56, version: 17, oldestVersion: 16 };

interface Tree {
  readonly [name: string]: Tree | Buffer | string | number;
}

/** A `u-boot.img` with a legacy header. */
export function legacyImage(build: Build): Buffer {
  const data = code(build, 'u-boot', build.bytes);
  const { ubootAddress } = build.chip;
  const header = padded(words('BE', [LEGACY_MAGIC, 0, 0, data.length, ubootAddress, ubootAddress]), LEGACY.bytes);
  header.writeUInt32BE(crc32(data), LEGACY.dataCrc);
  header.set(LEGACY_KIND, LEGACY.os);
  header.write(DESCRIPTION, LEGACY.name);
  header.writeUInt32BE(crc32(header), LEGACY.headerCrc);
  return Buffer.concat([header, data]);
}

function aligned(data: Buffer): Buffer {
  return padded(data, roundUp(data.length, 4));
}

function flatTree(root: Tree): Buffer {
  let strings = '';
  function node(name: string, tree: Tree): Buffer[] {
    const entries = Object.entries(tree).flatMap(([key, value]) => {
      if (typeof value === 'object' && !Buffer.isBuffer(value)) return node(key, value);
      const text = typeof value === 'string' ? Buffer.from(`${value}\0`) : value;
      const data = typeof text === 'number' ? words('BE', [text]) : text;
      const header = words('BE', [FDT_TOKEN.property, data.length, strings.length]);
      strings += `${key}\0`;
      return [header, aligned(data)];
    });
    const begin = [words('BE', [FDT_TOKEN.beginNode]), aligned(Buffer.from(`${name}\0`))];
    return [...begin, ...entries, words('BE', [FDT_TOKEN.endNode])];
  }
  const structure = Buffer.concat([...node('', root), words('BE', [FDT_TOKEN.end])]);
  const names = aligned(Buffer.from(strings));
  const stringsOffset = FDT.structureOffset + structure.length;
  const offsets = [stringsOffset + names.length, FDT.structureOffset, stringsOffset, FDT.headerBytes];
  const header = words('BE', [
    FDT_MAGIC,
    ...offsets,
    FDT.version,
    FDT.oldestVersion,
    0,
    names.length,
    structure.length,
  ]);
  return Buffer.concat([padded(header, FDT.structureOffset), structure, names]);
}

/** A device tree with nothing in it. A real SPL holds one, whose magic is also a FIT's. */
export function deviceTree(): Buffer {
  return flatTree({ model: 'flashline sample' });
}

/** A `u-boot.img` that is a FIT, with its data behind the tree as `mkimage -E` puts it. */
export function fitImage(build: Build): Buffer {
  const { ubootAddress, bits } = build.chip;
  const arch = bits === 64 ? 'arm64' : 'arm';
  const uboot = code(build, 'u-boot', build.bytes);
  const fdt = padded(deviceTree(), KiB);
  const image = (data: Buffer, offset: number, properties: Tree): Tree => ({
    ...{ description: DESCRIPTION, arch, compression: 'none', 'data-offset': offset, 'data-size': data.length },
    ...properties,
    'hash-1': { algo: 'sha256', value: createHash('sha256').update(data).digest() },
  });
  const tree = flatTree({
    description: DESCRIPTION,
    timestamp: 0,
    '#address-cells': 1,
    images: {
      'firmware-1': image(uboot, 0, { type: 'firmware', os: 'u-boot', load: ubootAddress, entry: ubootAddress }),
      'fdt-1': image(fdt, uboot.length, { type: 'flat_dt' }),
    },
    configurations: { default: 'conf-1', 'conf-1': { description: DESCRIPTION, firmware: 'firmware-1', fdt: 'fdt-1' } },
  });
  return Buffer.concat([tree, uboot, fdt]);
}
