/** A board's storage, through the best commands that its U-Boot turns out to have. */
import { GiB, hex, MiB, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { RunError } from '../../core/errors.js';
import { MAX_SIZE_BYTES } from '../../core/size.js';
import { type Piece, slice } from '../../image/extents/piece.js';
import type { Area, Region } from '../../image/extents/regions.js';
import { AREAS, endOf } from '../../image/extents/regions.js';
import type { Soc } from '../../soc/soc.js';
import type { BusShare } from '../../uboot/bus-share.js';
import type { Checker } from '../../uboot/checkers.js';
import { compressionPays } from '../../uboot/compression.js';
import { BUFFER_REGIONS, type Memory, probeMemory } from '../../uboot/memory.js';
import { type Meter, TIMED_BYTES, type Work } from '../../uboot/meter.js';
import { type MmcCommands, readCommand } from '../../uboot/mmc.js';
import { type Device, findDevice, flashesNothingTo } from '../../uboot/mmc-device.js';
import { arg } from '../../uboot/shell.js';
import { gzipBytesOf, pieceBytesFor, Staging } from '../../uboot/staging.js';
import type { UBoot } from '../../uboot/uboot.js';
import { largest } from '../search.js';
import type { AccessMethod, DeviceSpec } from '../spec.js';

/** Where a 32-bit size or offset wraps. */
const WRAP_BYTES = 4 * GiB;
const WORD_BYTES = 4;

export interface MediumOptions {
  readonly spec: DeviceSpec;
  readonly socs: readonly Soc[];
  readonly share: BusShare;
  /** False if everything goes to partition names, which may be on NAND. */
  readonly needsDevice: boolean;
}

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
  throw new RunError('uboot-unsuitable', `this U-Boot cannot be written safely with "access: ${wanted}"`, {
    hint: 'Remove "storage.access" from the recipe, so that probing chooses.',
  });
}

export class Medium {
  /** The commands that have written something. */
  readonly methods = new Set<string>();
  private gzwriteWorks = true;
  private exactUserBytes: number | undefined;

  private constructor(
    readonly uboot: UBoot,
    readonly device: Device,
    readonly memory: Memory,
    readonly staging: Staging,
    /** Absent if U-Boot knows only partition names. */
    readonly access: AccessMethod | undefined,
  ) {}

  /** Finds out what the U-Boot can do, without writing to the storage. */
  static async probe(uboot: UBoot, { spec, socs, share, needsDevice }: MediumOptions): Promise<Medium> {
    const staging = new Staging(
      uboot.client,
      share,
      pieceBytesFor(uboot.maxDownloadBytes, uboot.shell ? BUFFER_REGIONS : 1),
    );
    const device = await findDevice(uboot, spec.mmc, needsDevice);
    const memory = await probeMemory(uboot, staging, socs, spec.bufferAddress);
    return new Medium(uboot, device, memory, staging, await chooseAccess(uboot, device, memory, spec.access));
  }

  get meter(): Meter {
    return this.staging.meter;
  }

  /** The command that checks what is read back, if reading back is possible. */
  get readBack(): string | undefined {
    return this.device.mmc && this.memory.checker?.name;
  }

  /** Writes a piece, and resolves with U-Boot's complaint if it has one. */
  async write(piece: Piece): Promise<string | undefined> {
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

  /** Sends the piece compressed if that is possible and faster. `willReadBack` allows a command that hides errors. */
  async writeCompressed(piece: Piece, willReadBack: boolean): Promise<boolean> {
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
    if (this.gzwriteWorks) this.methods.add('gzwrite');
    return this.gzwriteWorks;
  }

  /** The card erases every erase group that the region touches: see erase.ts. */
  erase(region: Region): Promise<boolean> {
    return this.onCard('erase', region, (mmc) => mmc.erase(region));
  }

  /** Reads the piece's place on the board, and tells whether it holds the piece. */
  async holds(piece: Piece, checker?: Checker): Promise<boolean> {
    if (!(await this.fetch(piece))) return false;
    const isLongFill = piece.content.kind === 'fill' && piece.length >= TIMED_BYTES;
    const isCmpCheaper = this.memory.compare && this.meter.trialMsPerByte('cmp') <= this.checkMsPerByte();
    return !checker && isLongFill && isCmpCheaper ? this.fetchedFill(piece) : this.fetched(piece, checker);
  }

  /** A U-Boot that has only `cmp` checks by sending the bytes again. */
  private checkMsPerByte(): number {
    return this.memory.checker?.name === 'cmp' ? Number.POSITIVE_INFINITY : this.meter.msPerByte('check');
  }

  /** As `holds` for each of some small pieces, in as few requests as can be. A no costs a restart of the card. */
  async holdsAll(pieces: readonly Piece[]): Promise<boolean> {
    const { readBack, checker } = this.memory;
    const { mmc } = this.device;
    if (!mmc || readBack === undefined || !checker?.command) {
      for (const piece of pieces) if (!(await this.holds(piece))) return false;
      return true;
    }
    for (const area of new Set(pieces.map((piece) => piece.area))) {
      const commands: string[] = [];
      for (const piece of pieces.filter((each) => each.area === area)) {
        commands.push(readCommand(piece, readBack), await checker.command(readBack, piece));
      }
      if (!(await mmc.run(area, commands))) return false;
    }
    return true;
  }

  /** Reads a region into the board's RAM. */
  async fetch(region: Region): Promise<boolean> {
    const { readBack } = this.memory;
    return readBack !== undefined && this.onCard('read', region, (mmc) => mmc.read(region, readBack));
  }

  /** Whether what was last read starts with the piece's bytes. */
  async fetched(piece: Piece, checker: Checker | undefined = this.memory.checker): Promise<boolean> {
    const { readBack, digest } = this.memory;
    if (readBack === undefined || !checker) return false;
    const matches = (): Promise<boolean> => checker.matches(readBack, piece);
    // Most of that checker's time is a download, which is timed as one.
    if (checker.name === 'cmp') return matches();
    return this.meter.time(checker === digest ? 'sha256' : 'check', piece.length, matches);
  }

  /** Whether what was last read is the fill, by `cmp`. It is if its first word is right, and every word equals the next. */
  async fetchedFill(fill: Piece): Promise<boolean> {
    const { readBack = 0, checker } = this.memory;
    const { shell } = this.uboot;
    if (!shell) return false;
    const firstWord = slice(fill, fill.offset, fill.offset + WORD_BYTES);
    const commands = [`cmp.l ${arg(readBack)} ${arg(readBack + WORD_BYTES)} ${arg(fill.length / WORD_BYTES - 1)}`];
    if (checker?.command) commands.unshift(await checker.command(readBack, firstWord));
    else if (!(await this.fetched(firstWord))) return false;
    return this.meter.time('cmp', fill.length, () => shell.runWhileOk(commands));
  }

  /** The size of an area, or undefined if U-Boot cannot tell. Any size from `enoughBytes` on may be too small a figure. */
  async sizeOf(area: Area, enoughBytes: number): Promise<number | undefined> {
    const { mmc } = this.device;
    const target = this.device.sparseTarget(area);
    if (area === 'user' && this.exactUserBytes !== undefined) return this.exactUserBytes;
    if (mmc && !(await mmc.select(area))) return 0;
    if (target === undefined) {
      return mmc && this.memory.readBack !== undefined ? this.sizeByReading(area, enoughBytes) : undefined;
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
    if (this.device.mmc && this.memory.readBack !== undefined) {
      return this.fetch({ area, offset: bytes - SECTOR_BYTES, length: SECTOR_BYTES });
    }
    // A fill of no blocks writes nothing, but its position is checked against the end. U-Boot leaks 512 KiB of its heap
    // on each refusal, so the search goes upwards and is not repeated.
    await this.staging.sparse({ write: 'probe', area, offset: bytes, length: 0, content: { kind: 'fill', byte: 0 } });
    const reply = await this.uboot.client.request(`flash:${this.device.sparseTarget(area)}`);
    if (reply.ok || reply.text.includes('exceed')) return reply.ok;
    throw new RunError('uboot-unsuitable', `U-Boot could not be asked for the eMMC's size: ${reply.text}`, {
      hint: 'Nothing was written. Power-cycle the board, or load a U-Boot with a larger CONFIG_SYS_MALLOC_LEN.',
    });
  }

  private async writeFrom(address: number | undefined, piece: Piece, method: string): Promise<boolean> {
    const written = address !== undefined && (await this.onCard('write', piece, (mmc) => mmc.write(piece, address)));
    if (written) this.methods.add(method);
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
      complaint = await this.flash(target, method);
      return complaint === undefined;
    });
    return complaint;
  }

  /** Writes the download to a fastboot target, and resolves with U-Boot's complaint if it has one. */
  async flash(target: string, method: string, timeoutMs?: number): Promise<string | undefined> {
    const reply = await this.uboot.client.request(`flash:${target}`, timeoutMs);
    if (!reply.ok) return reply.text || 'no reason given';
    this.methods.add(method);
    return undefined;
  }
}
