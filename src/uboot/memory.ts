/** Finds the board's RAM that flashing may use, and what U-Boot can do there. */
import { gzipSync } from 'node:zlib';
import { hex, MiB, roundDown, SECTOR_BYTES } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import type { Random } from '../core/random.js';
import { SOCS } from '../soc/chips.js';
import type { Soc } from '../soc/soc.js';
import type { BusShare } from './bus-share.js';
import { type Checker, calibrate, findCompareChecker, findDigestChecker, probePiece } from './checkers.js';
import { arg, parseHex, type UBootShell } from './shell.js';
import { type Filler, pieceBytesFor, SLACK_BYTES, Staging } from './staging.js';
import type { UBoot } from './uboot.js';

/**
 * The download buffer is used as three regions: the download, what it inflates to, and what is read back. So a read
 * that did nothing cannot pass for the bytes that were just sent.
 */
const BUFFER_REGIONS = 3;

/** An address outside RAM hangs the board, so the buffer is looked for only this close to `loadaddr`. */
const SEARCH_BYTES = 64 * MiB;
/** DRAM starts at a multiple of this, so everything from there up to `loadaddr` is RAM. */
const RAM_ALIGNMENT_BYTES = 256 * MiB;
const SEARCH_STEP_BYTES = 8 * MiB;

export interface Memory {
  readonly staging: Staging;
  /** Where downloads land. */
  readonly download?: number | undefined;
  /** Where `unzip` puts a piece, if it works. */
  readonly inflate?: number | undefined;
  /** Free for reading into. */
  readonly readBack?: number | undefined;
  readonly checker?: Checker | undefined;
  /** Checkers that do not rest on a CRC. */
  readonly digest?: Checker | undefined;
  readonly compare?: Checker | undefined;
  /** `mw`, if it works. */
  readonly filler?: Filler | undefined;
}

function candidatesFor(loadAddress: number | undefined, socs: readonly Soc[]): number[] {
  const usual = (chips: readonly Soc[]): number[] => chips.flatMap((soc) => soc.fastbootBuffers);
  if (loadAddress === undefined) return socs.length === 1 ? usual(socs) : [];
  const base = roundDown(loadAddress, SEARCH_BYTES);
  const steps = Array.from(
    { length: SEARCH_BYTES / SEARCH_STEP_BYTES },
    (_, index) => base + index * SEARCH_STEP_BYTES,
  );
  const near = usual(SOCS).filter(
    (address) => address > roundDown(base, RAM_ALIGNMENT_BYTES) && address < base + SEARCH_BYTES,
  );
  return [...new Set([loadAddress, ...(socs.length === 1 ? usual(socs) : []), ...near, ...steps.slice(1)])];
}

/** A board that is found in fastboot has not shown its ROM. Where its RAM lies is the one thing that tells its chip. */
function checkChip(loadAddress: number | undefined, socs: readonly Soc[]): void {
  if (loadAddress === undefined || socs.length === 0) return;
  if (socs.some(({ dramBase, dramLoadEnd }) => loadAddress >= dramBase && loadAddress < dramLoadEnd)) return;
  const names = socs.map(({ name }) => name).join(' or ');
  throw new InputError('board-wrong-chip', `this board is not an ${names}: its U-Boot has RAM at ${hex(loadAddress)}`, {
    hint: 'Nothing was written. Check that this recipe is for this board.',
  });
}

async function unzips(
  shell: UBootShell,
  staging: Staging,
  checker: Checker,
  from: number,
  to: number,
): Promise<boolean> {
  const piece = staging.random(SECTOR_BYTES);
  await staging.send(gzipSync(piece));
  return (
    (await shell.run(`unzip ${arg(from)} ${arg(to)} ${arg(piece.length)}`)) && checker.matches(to, probePiece(piece))
  );
}

/** The buffer must hold other bytes than a fill. */
async function findFiller(shell: UBootShell, checker: Checker, download: number): Promise<Filler | undefined> {
  const filler: Filler = (byte, length) =>
    shell.run(`mw.l ${arg(download)} ${Buffer.alloc(4, byte).toString('hex')} ${arg(length / 4)}`);
  const sample = probePiece(Buffer.alloc(SECTOR_BYTES, 0xa5));
  // `cmp` checks by a download, which would replace the fill.
  if (checker.name === 'cmp' || !(await filler(0xa5, sample.length))) return undefined;
  return (await checker.matches(download, sample)) ? filler : undefined;
}

/** Changes nothing but RAM. `knownBuffer` is the recipe's word for where downloads land, and is tried first. */
export async function probeMemory(
  { client, shell, quirks, maxDownloadBytes }: UBoot,
  share: BusShare,
  random: Random | undefined,
  socs: readonly Soc[],
  knownBuffer: number | undefined,
): Promise<Memory> {
  const staging = new Staging(client, share, pieceBytesFor(maxDownloadBytes, shell ? BUFFER_REGIONS : 1), random);
  if (!shell) return { staging };
  const loadAddress = parseHex(await shell.variable('loadaddr'));
  checkChip(loadAddress, socs);
  // NXP's U-Boot moves its buffer on request.
  const wanted = knownBuffer ?? loadAddress;
  const moved =
    quirks.movesBuffer && wanted !== undefined && (await shell.run(`setenv fastboot_buffer 0x${arg(wanted)}`));
  const candidates = [...(knownBuffer === undefined ? [] : [knownBuffer]), ...candidatesFor(loadAddress, socs)];
  const movedBuffer = moved ? wanted : undefined;
  const { checker, bufferAddress: download } = await calibrate(shell, staging, candidates, loadAddress, movedBuffer);
  if (download === undefined) return { staging, checker, readBack: loadAddress };

  const regionBytes = staging.pieceBytes + SLACK_BYTES;
  const inflate = download + regionBytes;
  const canUnzip = checker && (await unzips(shell, staging, checker, download, inflate));
  const digest = checker && (await findDigestChecker(shell, staging, download));
  const compare = checker && (await findCompareChecker(shell, staging, download));
  return {
    staging,
    download,
    checker,
    digest,
    compare,
    filler: checker && (await findFiller(shell, checker, download)),
    inflate: canUnzip ? inflate : undefined,
    readBack: inflate + regionBytes,
  };
}
