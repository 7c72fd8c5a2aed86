/** The IVT and its forerunner, header v1 (U-Boot, include/imximage.h), and the barebox header behind them. */
import { BadImage, from, type Source } from './source.js';

/** The first three bytes of an IVT, read as a little-endian number. Its version follows. */
export const IVT_TAG = 0x20_00d1;
export const IVT = { entry: 0x04, dcd: 0x0c, bootData: 0x10, self: 0x14, csf: 0x18, bytes: 0x20 };
export const BOOT_DATA = { start: 0, length: 4, flags: 8, bytes: 12, pluginFlag: 1, hdmiFlag: 2 };
export const V1 = { entry: 0x00, barker: 0x04, dcdField: 0x0c, dcd: 0x14, base: 0x18, bytes: 0x1c };
export const V1_BARKER = 0xb1;
export const BAREBOX = { name: 0x20, size: 0x2c };
/** The first instruction of barebox, a branch over its header, by the width of the code. */
export const BAREBOX_BRANCH = { 32: 0xea00_0012, 64: 0x1400_0014 };
/** What signed HDMI firmware takes up before the SPL of an i.MX8MQ. */
export const HDMI_FIRMWARE_BYTES = 0x1_a000;

/** A header of either kind. Its pointers are target addresses, and 0 where there is nothing. */
export interface Header {
  readonly self: number;
  readonly entry: number;
  readonly dcd: number;
  readonly csf: number;
  readonly bootData: number;
}

/** The IVT at the start of `image`, if one is there. */
export function readIvt(image: Source): Header | undefined {
  const ivt = image(0, IVT.bytes);
  if (ivt.readUIntLE(0, 3) !== IVT_TAG || ivt.readUInt8(3) >> 4 !== 4) return undefined;
  return {
    self: ivt.readUInt32LE(IVT.self),
    entry: ivt.readUInt32LE(IVT.entry),
    dcd: ivt.readUInt32LE(IVT.dcd),
    csf: ivt.readUInt32LE(IVT.csf),
    bootData: ivt.readUInt32LE(IVT.bootData),
  };
}

/** The header v1 at the start of `image`, if one is there. */
export function readHeaderV1(image: Source): Header | undefined {
  const header = image(0, V1.bytes);
  if (header.readUInt32LE(V1.barker) !== V1_BARKER) return undefined;
  const self = header.readUInt32LE(V1.dcdField) - V1.dcd;
  return { self, entry: header.readUInt32LE(V1.entry), dcd: header.readUInt32LE(V1.dcd), csf: 0, bootData: 0 };
}

/** What an IVT's boot data says. `bytes` counts from the IVT. */
export function readBootData(image: Source, ivt: Header): { bytes: number; isPlugin: boolean; isHdmi: boolean } {
  if (ivt.bootData === 0) throw new BadImage('the IVT has no boot data');
  const data = image(ivt.bootData - ivt.self, BOOT_DATA.bytes);
  const flags = data.readUInt32LE(BOOT_DATA.flags);
  return {
    bytes: data.readUInt32LE(BOOT_DATA.start) + data.readUInt32LE(BOOT_DATA.length) - ivt.self,
    isPlugin: (flags & BOOT_DATA.pluginFlag) !== 0,
    isHdmi: (flags & BOOT_DATA.hdmiFlag) !== 0,
  };
}

/** The size that barebox gives itself, counted from its entry, if that is what `header` starts. */
export function bareboxBytes(image: Source, header: Header): number | undefined {
  const code = from(image, header.entry - header.self);
  return code(BAREBOX.name, 7).toString('latin1') === 'barebox' ? code(BAREBOX.size, 4).readUInt32LE() : undefined;
}
