/** An eMMC or SD card, through the best commands that its U-Boot turns out to have. */
import { GiB, hex, MiB, roundUp, SECTOR_BYTES } from '../../../core/bytes.js';
import { MAX_SIZE_BYTES } from '../../../core/size.js';
import type { Piece } from '../../../image/extents/piece.js';
import { AREAS, type Area, endOf, type Region } from '../../../image/extents/regions.js';
import { compressionPays } from '../../../uboot/compression.js';
import type { Memory } from '../../../uboot/memory.js';
import type { Meter, Work } from '../../../uboot/meter.js';
import type { MmcCommands } from '../../../uboot/mmc.js';
import { type Device, flashesNothingTo } from '../../../uboot/mmc-device.js';
import { arg } from '../../../uboot/shell.js';
import { gzipBytesOf, type Staging } from '../../../uboot/staging.js';
import { type UBoot, unsuitable } from '../../../uboot/uboot.js';
import { Reader } from '../../read.js';
import { largest } from '../../search.js';
import type { AccessMethod } from '../../spec.js';
import { Verifier } from '../../verifier.js';
import type { RandomAccessMedium, WriteOptions } from '../medium.js';

/** Where a 32-bit size or offset wraps. */
const WRAP_BYTES = 4 * GiB;

async function chooseAccess(
  uboot: UBoot,
  device: Device,
  memory: Memory,
  wanted: AccessMethod | undefined,
): Promise<AccessMethod | undefined> {
  const usable: Record<AccessMethod, boolean> = {
    'mmc-write': device.mmc !== undefined && memory.download !== undefined,
    sparse: device.sparseTarget('user') !== undefined,
    // A U-Boot that knows device numbers as targets takes "0x0" for the first partition of device 0.
    'offset-patch': wanted === 'offset-patch' ? !device.sparseTarget('user') : await flashesNothingTo(uboot, '0x0'),
  };
  if (wanted === undefined) return (['mmc-write', 'sparse', 'offset-patch'] as const).find((method) => usable[method]);
  if (usable[wanted]) return wanted;
  throw unsuitable(
    `this U-Boot cannot be written safely with "access: ${wanted}"`,
    'Remove "storage.access" from the recipe, so that probing chooses.',
  );
}

/** A card that can be read back. */
export type VerifiableCard = Card & { readonly verifier: Verifier };

export class Card implements RandomAccessMedium {
  readonly reader: Reader | undefined;
  readonly verifier: Verifier | undefined;
  readonly staging: Staging;
  readonly meter: Meter;
  private gzwriteWorks = true;
  private exactUserBytes: number | undefined;

  private constructor(
    readonly uboot: UBoot,
    readonly device: Device,
    private readonly memory: Memory,
    /** Absent if U-Boot knows only partition names. */
    readonly access: AccessMethod | undefined,
  ) {
    const { mmc } = device;
    this.staging = memory.staging;
    this.meter = memory.staging.meter;
    this.reader = mmc && memory.readBack !== undefined ? new Reader(mmc, memory, memory.readBack) : undefined;
    this.verifier = this.reader && memory.checker && new Verifier(this.reader, memory.checker);
  }

  /** Finds the best way to write the device, without writing to it. */
  static async probe(uboot: UBoot, device: Device, memory: Memory, wanted: AccessMethod | undefined): Promise<Card> {
    return new Card(uboot, device, memory, await chooseAccess(uboot, device, memory, wanted));
  }

  isVerifiable(): this is VerifiableCard {
    return this.verifier !== undefined;
  }

  async write(piece: Piece, options?: WriteOptions): Promise<string | undefined> {
    if (options?.mayCompress && (await this.writeCompressed(piece, options.willReadBack))) return undefined;
    const { mmc } = this.device;
    const target = this.device.sparseTarget(piece.area);
    if (this.access === 'offset-patch') {
      await this.staging.plain(piece);
      return this.flashPiece(piece, hex(piece.offset), 'flash:OFFSET');
    }
    // Sparse data passes through a small buffer, and some releases lose its write errors. It is best only for fills.
    if (target !== undefined && (this.access === 'sparse' || piece.content.kind === 'fill')) {
      await this.staging.sparse(piece);
      mmc?.otherCommandTouched(piece.area);
      return this.flashPiece(piece, target, 'sparse');
    }
    const { content, length } = piece;
    const { filler } = this.memory;
    const isFilled = content.kind === 'fill' && filler && (await this.staging.fill(content.byte, length, filler));
    if (!isFilled) await this.staging.plain(piece);
    return (await this.writeFrom(this.memory.download, piece, 'mmc write')) ? undefined : 'mmc write failed';
  }

  /** Sends the piece compressed if that is possible and faster. */
  private async writeCompressed(piece: Piece, willReadBack: boolean): Promise<boolean> {
    const { shell } = this.uboot;
    const { download, inflate } = this.memory;
    const { mmc } = this.device;
    const gzipBytes = gzipBytesOf(piece);
    if (!shell || !mmc || download === undefined || gzipBytes === undefined || this.access !== 'mmc-write')
      return false;
    if (!compressionPays(gzipBytes / piece.length, this.meter, this.staging.share)) return false;
    if (inflate !== undefined) {
      await this.staging.gzip(piece);
      const unzip = `unzip ${arg(download)} ${arg(inflate)} ${arg(piece.length)}`;
      const isInflated = await this.meter.time('inflate', piece.length, () => shell.run(unzip));
      return isInflated && this.writeFrom(inflate, piece, 'unzip');
    }
    // gzwrite cannot be probed without writing. It ignores write errors, and its offset can wrap.
    if (!this.gzwriteWorks || !willReadBack || endOf(piece) > WRAP_BYTES) return false;
    await this.staging.gzip(piece);
    mmc.otherCommandTouched(piece.area);
    const device = `${mmc.device}.${AREAS.indexOf(piece.area)}`;
    const gzwrite = `gzwrite mmc ${device} ${arg(download)} ${arg(gzipBytes)} ${arg(MiB)} ${arg(piece.offset)}`;
    this.gzwriteWorks = await this.meter.time('gzwrite', piece.length, () => shell.run(gzwrite));
    if (this.gzwriteWorks) this.meter.methods.add('gzwrite');
    return this.gzwriteWorks;
  }

  /** The card erases every erase group that the region touches: see erase.ts. */
  erase(region: Region): Promise<boolean> {
    return this.onCard('erase', region, (mmc) => mmc.erase(region));
  }

  /** The size of an area, or undefined if U-Boot cannot tell. Any size from `enoughBytes` on may be too small a figure. */
  async sizeOf(area: Area, enoughBytes: number): Promise<number | undefined> {
    const { mmc } = this.device;
    const target = this.device.sparseTarget(area);
    if (area === 'user' && this.exactUserBytes !== undefined) return this.exactUserBytes;
    if (mmc && !(await mmc.select(area))) return 0;
    if (target === undefined) {
      return this.reader ? this.sizeByReading(area, enoughBytes) : undefined;
    }
    mmc?.otherCommandTouched(area);
    const reported = await this.uboot.client.getNumber(`partition-size:${target}`);
    if (reported === undefined || area !== 'user') return reported ?? 0;
    // On a 32-bit chip, mainline reports the size modulo 4 GiB.
    let bytes = reported;
    while (bytes < enoughBytes && (await this.reaches(area, bytes + WRAP_BYTES))) {
      bytes += WRAP_BYTES;
      if (bytes + WRAP_BYTES >= MAX_SIZE_BYTES) return undefined;
    }
    if (bytes < enoughBytes) this.exactUserBytes = bytes;
    return bytes;
  }

  /** Each read beyond the end restarts the card, so searching for the end comes last. */
  private async sizeByReading(area: Area, enoughBytes: number): Promise<number> {
    const enough = roundUp(Math.max(enoughBytes, 1), SECTOR_BYTES);
    if (enough < MAX_SIZE_BYTES && (await this.reaches(area, enough))) return enough;
    // NXP's U-Boot tells a size, but perhaps that of another card.
    const isTold = area === 'user' && this.uboot.quirks.describesBootDevice;
    const told = isTold ? await this.uboot.client.getNumber('partition-size:all') : undefined;
    const isPlausible = told && told % SECTOR_BYTES === 0 && told < MAX_SIZE_BYTES;
    if (isPlausible && (await this.reaches(area, told)) && !(await this.reaches(area, told + SECTOR_BYTES)))
      return told;
    const reachesSector = (sectors: number): Promise<boolean> => this.reaches(area, sectors * SECTOR_BYTES);
    return (await largest(MAX_SIZE_BYTES / SECTOR_BYTES, reachesSector)) * SECTOR_BYTES;
  }

  /** Whether the area has at least `bytes`. */
  private async reaches(area: Area, bytes: number): Promise<boolean> {
    if (this.reader) return this.reader.fetch({ area, offset: bytes - SECTOR_BYTES, length: SECTOR_BYTES });
    // A fill of no blocks writes nothing, but its position is checked against the end. U-Boot leaks 512 KiB of its heap
    // on each refusal, so the search goes upwards and is not repeated.
    await this.staging.sparse({ write: 'probe', area, offset: bytes, length: 0, content: { kind: 'fill', byte: 0 } });
    const reply = await this.uboot.client.request(`flash:${this.device.sparseTarget(area)}`);
    if (reply.ok || reply.text.includes('exceed')) return reply.ok;
    throw unsuitable(
      `U-Boot could not be asked for the eMMC's size: ${reply.text}`,
      'Nothing was written. Power-cycle the board, or load a U-Boot with a larger CONFIG_SYS_MALLOC_LEN.',
    );
  }

  private async writeFrom(address: number | undefined, piece: Piece, method: string): Promise<boolean> {
    const written = address !== undefined && (await this.onCard('write', piece, (mmc) => mmc.write(piece, address)));
    if (written) this.meter.methods.add(method);
    return written;
  }

  /** Times a command on the card, without the restart that selecting its area may take. */
  private async onCard(work: Work, region: Region, run: (mmc: MmcCommands) => Promise<boolean>): Promise<boolean> {
    const { mmc } = this.device;
    return mmc !== undefined && (await mmc.select(region.area)) && this.meter.time(work, region.length, () => run(mmc));
  }

  private async flashPiece(piece: Piece, target: string, method: string): Promise<string | undefined> {
    let complaint: string | undefined;
    await this.meter.time('write', piece.length, async () => {
      complaint = await this.staging.flash(target, method);
      return complaint === undefined;
    });
    return complaint;
  }
}
