/** The second pass of a backup: fetches the chunks that the host lacks, by U-Boot's mass storage where it can. */
import type { Board } from '../../board/board.js';
import { formatBytes, KiB } from '../../core/bytes.js';
import { RunError } from '../../core/errors.js';
import type { Reporter } from '../../core/reporter.js';
import { totalBytes } from '../../image/extents/piece.js';
import { type Area, placeName, type Region } from '../../image/extents/regions.js';
import { MAX_DATA_EXTENT_BYTES } from '../../image/extents/scanned-image.js';
import type { ImageFile } from '../../storage/backup/image-file.js';
import { type Guess, readableParts } from '../../storage/backup/survey.js';
import { hasChecksum, isAllZeros, measureFetchRate, type Reader, readFetched } from '../../storage/read.js';
import type { ScsiDisk } from '../../usb/scsi-disk.js';
import { cannotRead, type Part, readerFor } from './parts.js';

/** Fastboot fetches this much in about the time that the way to mass storage and back takes. */
const FEW_BYTES = 64 * KiB;
/** A cut loses at most this much of what fastboot has fetched. */
const SLOW_STEP_BYTES = 64 * KiB;
const DISK_ATTEMPTS = 3;

const NO_UMS = 'A loader with CONFIG_CMD_USB_MASS_STORAGE would be far faster.';
const NO_ROUTE =
  'Mass storage would be far faster: connect the console and pass --console, or build the loader with the boot command of docs/flashing-u-boot.config.';
const NO_RETURN =
  'This U-Boot leaves mass storage, which is far faster, only on Ctrl-C: connect the console and pass --console, or use mainline 2024.04 or later.';
const NOT_HERE = 'Mass storage would be far faster. It needs USB, and a Linux host.';

/** A chunk that only the board has. */
export interface Wanted extends Region {
  readonly checksum: number | undefined;
  readonly file: ImageFile;
}

export interface CopyOptions {
  readonly board: Board;
  readonly reporter: Reporter;
  readonly parts: readonly Part[];
  /** What the recipe's images say that the board holds. */
  readonly known: Guess;
  /** Whether the board is needed in fastboot afterwards. */
  readonly mustReturn: boolean;
}

function durationText(ms: number): string {
  const minutes = ms / 60_000;
  if (minutes < 2) return `${Math.ceil(ms / 1000)} s`;
  return minutes < 120 ? `${Math.ceil(minutes)} minutes` : `${Math.ceil(minutes / 60)} hours`;
}

export class Copy {
  readonly fetchedBytes = { ums: 0, fastboot: 0 };
  /** Sectors that failed only now. */
  readonly unreadable: Region[] = [];
  /** Whether the board has confirmed every byte. */
  isChecked = true;
  private readonly left: Set<Wanted>;
  private readonly totalBytes: number;
  private doneBytes = 0;

  constructor(
    wanted: readonly Wanted[],
    private readonly options: CopyOptions,
  ) {
    this.left = new Set(wanted);
    this.totalBytes = totalBytes(wanted);
  }

  async run(): Promise<void> {
    const { board, mustReturn } = this.options;
    // `ums` is started for each area: given several, U-Boot reads them all from the one that it selected last.
    const areas = [...new Set([...this.left].map(({ area }) => area))].sort(
      (a, b) => this.bytesIn(a) - this.bytesIn(b),
    );
    for (const area of areas) {
      const reader = await this.readerFor(area);
      const name = reader.commands.diskName?.(area);
      const rate = await measureFetchRate(reader);
      if (name === undefined || (rate !== undefined && this.bytesIn(area) <= FEW_BYTES)) {
        await this.byFastboot(area);
        continue;
      }
      const route = await board.diskRoute();
      if (!route || !(route.returns || (area === areas.at(-1) && !mustReturn))) {
        await this.byFastboot(
          area,
          route ? NO_RETURN : board.usb && process.platform === 'linux' ? NO_ROUTE : NOT_HERE,
        );
        continue;
      }
      this.options.reporter.step(`starting mass storage for ${area}`);
      const wasShown = await board.withDisk(route, name, (disk) => this.byDisk(disk, area, route.returns));
      if (wasShown && !route.returns) this.finishWithoutBoard();
      else await this.byFastboot(area, wasShown ? undefined : NO_UMS);
    }
  }

  private wantedIn(area: Area): Wanted[] {
    return [...this.left].filter((chunk) => chunk.area === area);
  }

  private bytesIn(area: Area): number {
    return totalBytes(this.wantedIn(area));
  }

  private async readerFor(area: Area): Promise<Reader> {
    return readerFor((await this.options.board.reachUBoot()).media, area);
  }

  private advance(way: 'ums' | 'fastboot', bytes: number): void {
    this.fetchedBytes[way] += bytes;
    this.doneBytes += bytes;
    this.options.reporter.progress(this.doneBytes, this.totalBytes);
  }

  /** A chunk that does not come with its CRC is stored all the same, as a guess for fastboot to check and mend. */
  private async byDisk(disk: ScsiDisk, area: Area, returns: boolean): Promise<void> {
    const { reporter } = this.options;
    const diskBytes = await disk.size();
    if (diskBytes === undefined) return;
    // Over fastboot, an area's end is found by reading, which bad sectors can mislead.
    const foundBytes = this.options.parts.find((part) => part.area === area && part.isWholeArea)?.length ?? diskBytes;
    if (foundBytes < diskBytes) this.unreadable.push({ area, offset: foundBytes, length: diskBytes - foundBytes });
    reporter.step(`fetching ${area} by mass storage`);
    // One chunk is written while the next is read.
    let [buffer, other] = [Buffer.allocUnsafe(MAX_DATA_EXTENT_BYTES), Buffer.allocUnsafe(MAX_DATA_EXTENT_BYTES)];
    const old = Buffer.allocUnsafe(MAX_DATA_EXTENT_BYTES);
    const store = async ({ file, ...chunk }: Wanted, bytes: Buffer): Promise<void> => {
      await file.write(chunk, bytes, file.isUsed ? await file.read(chunk, old) : undefined);
      await file.settle(chunk);
    };
    let storing = Promise.resolve();
    try {
      for (const chunk of this.wantedIn(area)) {
        const { checksum } = chunk;
        const bytes = buffer.subarray(0, chunk.length);
        let isRight = false;
        for (let attempt = 0; !isRight && attempt < DISK_ATTEMPTS; attempt++) {
          isRight =
            (await disk.readInto(bytes, chunk.offset)) && (checksum === undefined || hasChecksum(bytes, checksum));
        }
        await storing;
        storing = store(chunk, bytes);
        storing.catch(() => {});
        [buffer, other] = [other, buffer];
        if (!isRight)
          reporter.warn(`the ${formatBytes(chunk.length)} from ${placeName(chunk)} did not read the same twice`);
        if (!isRight || (checksum === undefined && returns)) continue;
        this.isChecked &&= checksum !== undefined;
        this.left.delete(chunk);
        this.advance('ums', chunk.length);
      }
    } finally {
      await storing;
    }
  }

  private finishWithoutBoard(): void {
    const [chunk] = this.left;
    this.options.reporter.warn('this U-Boot cannot leave mass storage by itself: switch the board off, or reset it');
    if (!chunk) return;
    throw new RunError('read-failed', `mass storage did not give the right bytes from ${placeName(chunk)}`, {
      hint: 'Power-cycle the board, and run the command again with --console. What was saved is not fetched again.',
    });
  }

  /** `cure` says what would have made it faster. */
  private async byFastboot(area: Area, cure?: string): Promise<void> {
    const { reporter, known } = this.options;
    const chunks = this.wantedIn(area);
    if (chunks.length === 0) return;
    const reader = await this.readerFor(area);
    reporter.step(`fetching ${area} by fastboot`);
    const rate = cure && (await measureFetchRate(reader));
    if (rate) {
      const bytes = totalBytes(chunks);
      reporter.warn(
        `fetching ${formatBytes(bytes)} of ${area} by fastboot alone takes up to ${durationText(bytes / rate)}. ${cure}`,
      );
    }
    this.isChecked &&= reader.memory.checker !== undefined;
    for (const chunk of chunks) {
      for await (const { part, isRead } of readableParts(reader, chunk, SLOW_STEP_BYTES)) {
        const old = await chunk.file.read(part);
        const guess = isAllZeros(old) ? await known(part) : Buffer.from(old);
        const bytes = isRead ? await readFetched(reader, part, guess) : old;
        if (!bytes) throw cannotRead(`it has no "setexpr"${cure ? `. ${cure.slice(0, -1)}` : ''}`);
        if (!isRead) this.unreadable.push(part);
        await chunk.file.write(part, bytes, old);
        this.advance('fastboot', part.length);
      }
      this.left.delete(chunk);
    }
  }
}
