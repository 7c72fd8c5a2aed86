/** The `flash.bin` of the i.MX8 and i.MX9: containers for the ROM, then one for the SPL. */
import { createHash } from 'node:crypto';
import { KiB } from '../../../core/bytes.js';
import {
  applicationCores,
  CONTAINER,
  CONTAINER_TAG,
  containerSpacing,
  HASHES,
  IMAGE,
  IMAGE_TYPE,
} from '../formats/container.js';
import { seal } from '../formats/seal.js';
import { type Build, code, padded, words } from './code.js';
import { splCode } from './ivt-images.js';

const HASH = 'sha384';
const OEM_KEYS = 0x02;
const FIRMWARE_CORE = 6;
const SIGNATURE_BLOCK = Buffer.concat([Buffer.of(0x00, 0x10, 0x00, 0x90)], 16);

interface Content {
  readonly tag: number;
  readonly type: number;
  readonly address: number;
  readonly data: Buffer;
}

/** The header of a container with one image, which lies `offset` bytes behind it. */
function containerHeader({ chip, signed }: Build, { tag, type, address, data }: Content, offset: number): Buffer {
  const core = type === IMAGE_TYPE.executable ? applicationCores(chip)[0] : FIRMWARE_CORE;
  const flags = type | (core << 4) | (HASHES.indexOf(HASH) << 8);
  const image = padded(words('LE', [offset, data.length, address, 0, address, 0, flags]), IMAGE.bytes);
  createHash(HASH).update(data).digest().copy(image, IMAGE.hash);
  const header = Buffer.concat([Buffer.alloc(CONTAINER.bytes), image, SIGNATURE_BLOCK]);
  header[0] = chip.headerVersion;
  header.writeUInt16LE(header.length, CONTAINER.length);
  header[CONTAINER.tag] = tag;
  header[CONTAINER.flags] = signed ? OEM_KEYS : 0;
  header[CONTAINER.count] = 1;
  header.writeUInt16LE(CONTAINER.bytes + IMAGE.bytes, CONTAINER.signatureBlock);
  return header;
}

/** The headers one after the other, then the images. */
function containerSet(build: Build, contents: readonly Content[]): Buffer {
  const spacing = containerSpacing(build.chip.headerVersion);
  let dataOffset = contents.length * spacing;
  const headers = contents.map((content, index) => {
    const header = containerHeader(build, content, dataOffset - index * spacing);
    dataOffset += content.data.length;
    return padded(header, spacing);
  });
  return Buffer.concat([...headers, ...contents.map(({ data }) => data)]);
}

export function containerImage(build: Build): Buffer {
  const { chip, gadget } = build;
  const tag = CONTAINER_TAG.images;
  const firmware = { tag, type: IMAGE_TYPE.firmware, address: 0x1ffc_0000, data: code(build, 'firmware', 4 * KiB) };
  const v2x = { ...firmware, type: IMAGE_TYPE.v2x, tag: chip.headerVersion >= 2 ? CONTAINER_TAG.v2x : tag };
  const spl = { tag, type: IMAGE_TYPE.executable, address: chip.splAddress, data: splCode(build) };
  seal(spl.data, { role: 'spl-container', gadget });
  const uboot = { ...spl, address: chip.ubootAddress, data: code(build, 'u-boot', build.bytes) };
  return Buffer.concat([
    containerSet(build, chip.hasV2x ? [firmware, v2x, spl] : [firmware, spl]),
    containerSet(build, [uboot]),
  ]);
}
