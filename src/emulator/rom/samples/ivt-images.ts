/** Samples that start with an IVT or a header v1, laid out as U-Boot's mkimage and barebox's imx-image do it. */
import { KiB, roundUp } from '../../../core/bytes.js';
import type { RomChip } from '../chips.js';
import { AUTHENTICATE, CSF_TAG, digestOf, INSTALL } from '../formats/csf.js';
import { DCD_TAG, V1_DCD_BARKER } from '../formats/dcd.js';
import {
  BAREBOX,
  BAREBOX_BRANCH,
  BOOT_DATA,
  HDMI_FIRMWARE_BYTES,
  IVT,
  IVT_TAG,
  V1,
  V1_BARKER,
} from '../formats/header.js';
import { seal, type Traits } from '../formats/seal.js';
import { type Build, code, padded, words } from './code.js';
import { deviceTree, fitImage } from './second-stages.js';
import { sampleKeyFields, sampleSignature } from './signing.js';

const DCD_OFFSET = IVT.bytes + BOOT_DATA.bytes;
const CSF_BYTES = 8 * KiB;
const SPL_BYTES = 12 * KiB;
/** DCD parameters for 32-bit registers: store, and wait until all bits of a mask are set. */
const PARAMETER = { store: 0x04, allSet: 0x14 };
const HAB_VERSION = 0x40;
const RSA = 0x21;
/** The second word of each command, as cst writes it: protocols, algorithms and key slots. */
const COMMAND = { installTable: 0x0317_0000, checkCsf: 0x01c5_0000, checkData: 0x00c5_0000 };

/** What differs between images with an IVT. */
interface Layout extends Pick<Traits, 'role'> {
  readonly entry: number;
  readonly body: Buffer;
  readonly hasDcd?: boolean;
  readonly flags?: number;
  /** The length to declare, where that is not the image's own. */
  readonly declaredBytes?: number;
}

/** A tag, a length and a parameter before `body`: the shape of everything in a DCD or CSF. */
function tagged(tag: number, parameter: number, body: Buffer): Buffer {
  const header = Buffer.of(tag, 0, 0, parameter);
  header.writeUInt16BE(4 + body.length, 1);
  return Buffer.concat([header, body]);
}

/** Made-up values for the first registers of the DRAM controller. */
function dramSettings({ dramController = 0 }: RomChip): [address: number, value: number][] {
  return [0x0000_8000, 0x0002_0036, 0x0944_4040, 0x831a_0000].map((value, index) => [
    dramController + 4 * index,
    value,
  ]);
}

function dcdOf(chip: RomChip): Buffer {
  const settings = dramSettings(chip);
  const write = tagged(DCD_TAG.write, PARAMETER.store, words('BE', settings.flat()));
  const check = tagged(DCD_TAG.check, PARAMETER.allSet, words('BE', settings[0] ?? []));
  return tagged(DCD_TAG.header, HAB_VERSION, Buffer.concat([write, check]));
}

/** The CSF for `image`. One for USB signs it with no DCD pointer, and the DCD where the host stages it. */
function csfOf(build: Build, image: Buffer, self: number, dcd: Buffer | undefined): Buffer {
  const { chip, signed } = build;
  const blocks = [{ address: self, data: Buffer.from(image) }];
  if (dcd && signed === 'usb' && chip.rom.protocol === 'sdp-hid') {
    blocks[0]?.data.writeUInt32LE(0, IVT.dcd);
    blocks.push({ address: chip.rom.dcdAddress, data: Buffer.from(dcd) });
  }
  // "Fast authentication": the table's one key signs the commands and the data, with no certificates.
  const keyTable = tagged(CSF_TAG.keyTable, HAB_VERSION, tagged(CSF_TAG.key, RSA, sampleKeyFields()));
  const dataSignature = signatureOver(blocks.map(({ data }) => data));
  const tableOffset = 4 + INSTALL.bytes + 2 * AUTHENTICATE.blocks + 8 * blocks.length;
  const signatureOffset = tableOffset + roundUp(keyTable.length, 4);
  const ranges = blocks.flatMap(({ address, data }) => [address, data.length]);
  const commands = tagged(
    CSF_TAG.header,
    HAB_VERSION,
    Buffer.concat([
      tagged(CSF_TAG.installKey, 0, words('BE', [COMMAND.installTable, tableOffset])),
      tagged(CSF_TAG.authenticate, 0, words('BE', [COMMAND.checkCsf, signatureOffset + dataSignature.length])),
      tagged(CSF_TAG.authenticate, 0, words('BE', [COMMAND.checkData, signatureOffset, ...ranges])),
    ]),
  );
  const head = padded(Buffer.concat([commands, keyTable]), signatureOffset);
  return padded(Buffer.concat([head, dataSignature, signatureOver([commands])]), CSF_BYTES);
}

function signatureOver(parts: readonly Buffer[]): Buffer {
  const signature = tagged(CSF_TAG.signature, HAB_VERSION, sampleSignature(digestOf(parts)));
  return padded(signature, roundUp(signature.length, 4));
}

/** How far the code is from the IVT, and the IVT from the start of what the ROM loads. */
function gapsOf(chip: RomChip): { header: number; lead: number } {
  if (chip.bits === 32) return { header: 3 * KiB, lead: KiB };
  return { header: 0x40, lead: chip.rom.protocol === 'sdps' ? 0 : KiB };
}

function ivtImage(build: Build, { entry, body, role, hasDcd, flags = 0, declaredBytes }: Layout): Buffer {
  const { chip, signed, gadget } = build;
  const { header, lead } = gapsOf(chip);
  const self = entry - header;
  const dcd = hasDcd ? dcdOf(chip) : undefined;
  // The images of the i.MX8M always leave room for a CSF.
  const csfBytes = signed || chip.bits === 64 ? CSF_BYTES : 0;
  const csf = csfBytes && self + header + body.length;
  const length = declaredBytes ?? lead + header + body.length + csfBytes;
  const tag = IVT_TAG + chip.headerVersion * 2 ** 24;
  const ivt = [tag, entry, 0, dcd ? self + DCD_OFFSET : 0, self + IVT.bytes, self, csf, 0];
  const image = Buffer.concat([padded(words('LE', [...ivt, self - lead, length, flags]), header), body]);
  // With no DCD, mkimage still writes an empty one, which nothing points to.
  if (chip.bits === 32) (dcd ?? tagged(DCD_TAG.header, HAB_VERSION, Buffer.alloc(0))).copy(image, DCD_OFFSET);
  seal(image, { role, gadget });
  return Buffer.concat([image, signed ? csfOf(build, image, self, dcd) : Buffer.alloc(csfBytes)]);
}

/** The code of an SPL, which ends with its device tree. */
export function splCode(build: Build): Buffer {
  return Buffer.concat([code(build, 'spl', SPL_BYTES - KiB), padded(deviceTree(), KiB)]);
}

/** A `u-boot.imx`: a DCD, and U-Boot in DRAM. */
export function dcdImage(build: Build, body = code(build, 'u-boot', build.bytes)): Buffer {
  return ivtImage(build, { entry: build.chip.ubootAddress, body, role: 'u-boot', hasDcd: true });
}

/** An `SPL` for on-chip RAM. */
export function splImage(build: Build, role: 'spl-legacy' | 'spl-fit'): Buffer {
  return ivtImage(build, { entry: build.chip.splAddress, body: splCode(build), role });
}

/** A `u-boot.imx` with a plugin for a DCD. As in U-Boot's, the second IVT lies inside the length of the first. */
export function pluginImage(build: Build): Buffer {
  const { splAddress, ubootAddress } = build.chip;
  const plugin = { entry: splAddress, body: code(build, 'plugin', 0x404), role: 'plugin' } as const;
  return Buffer.concat([
    ivtImage(build, { ...plugin, flags: BOOT_DATA.pluginFlag, declaredBytes: 64 * KiB }),
    ivtImage(build, { entry: ubootAddress, body: code(build, 'u-boot', build.bytes), role: 'u-boot' }),
  ]);
}

/** The `flash.bin` of an i.MX8M, with or without the two IVTs of HDMI firmware before it. */
export function flashBin(build: Build, hasHdmi: boolean): Buffer {
  const hdmi = hasHdmi ? code(build, 'hdmi', HDMI_FIRMWARE_BYTES) : Buffer.alloc(0);
  const hdmiIvts = [
    { offset: 0, length: 0x1_8000 },
    { offset: 0x1_8c00, length: 0x1000 },
  ];
  for (const { offset, length } of hasHdmi ? hdmiIvts : []) {
    const self = 0x32c1_0000 + offset;
    const ivt = [IVT_TAG + build.chip.headerVersion * 2 ** 24, self, 0, 0, self + IVT.bytes, self, 0, 0];
    words('LE', [...ivt, self, length, BOOT_DATA.hdmiFlag]).copy(hdmi, offset);
  }
  const first = Buffer.concat([hdmi, splImage(build, 'spl-fit')]);
  return Buffer.concat([padded(first, build.chip.secondStageOffsets[0] ?? 0), fitImage(build)]);
}

/** A barebox image, with its own padding before the IVT: one stage behind a DCD, or two. */
export function bareboxImage(build: Build, stages: 1 | 2): Buffer {
  const { chip } = build;
  const barebox = code(build, 'barebox', SPL_BYTES + build.bytes);
  const lead = Buffer.alloc(chip.userAreaOffset);
  for (const part of [lead, barebox]) {
    part.writeUInt32LE(BAREBOX_BRANCH[chip.bits]);
    part.write('barebox\0', BAREBOX.name);
  }
  barebox.writeUInt32LE(barebox.length, BAREBOX.size);
  if (stages === 1) return Buffer.concat([lead, dcdImage(build, barebox)]);
  // Of the two seals, the first stage's lies in or before the first sector of barebox, which barebox's leaves out.
  seal(barebox, { role: 'u-boot' });
  const { header, lead: gap } = gapsOf(chip);
  const layout = { entry: chip.splAddress, body: barebox.subarray(0, SPL_BYTES), role: 'u-boot' } as const;
  const first = ivtImage({ ...build, signed: undefined }, { ...layout, declaredBytes: gap + header + SPL_BYTES });
  return Buffer.concat([lead, first.subarray(0, header + SPL_BYTES), barebox.subarray(SPL_BYTES)]);
}

/** The `u-boot.imx` of an i.MX51. */
export function headerV1Image(build: Build): Buffer {
  const { ubootAddress } = build.chip;
  const { header, lead } = gapsOf(build.chip);
  const self = ubootAddress - header;
  const entries = dramSettings(build.chip).flatMap((setting) => [4, ...setting]);
  const fields = [ubootAddress, V1_BARKER, 0, self + V1.dcd, 0, self + V1.bytes, self - lead];
  const dcd = [V1_DCD_BARKER, 4 * entries.length, ...entries, roundUp(lead + header + build.bytes, 4 * KiB)];
  const image = Buffer.concat([padded(words('LE', [...fields, ...dcd]), header), code(build, 'u-boot', build.bytes)]);
  seal(image, { role: 'u-boot' });
  return image;
}
