/** The commands for U-Boot's fastboot: FB. */
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { hex, MiB, roundDown, SECTOR_BYTES } from '../core/bytes.js';
import { InputError, messageOf, RunError, UnitFailure } from '../core/errors.js';
import { scanBytes } from '../image/scan.js';
import type { ByteRange, ScannedImage } from '../image/scanned-image.js';
import { prepareOwnTarget } from '../storage/board/own-targets.js';
import { unreliableCheck, writeTimeoutMs } from '../storage/board/uboot.js';
import { scanTerm } from './boot-file.js';
import type { Action, Stage, Workshop } from './step.js';
import { download, ERASE_TIMEOUT_MS, partsOf, sendToTarget } from './targets.js';
import { invalid, type Options } from './words.js';

const MAX_UPLOAD_BYTES = 256 * MiB;
// The defaults of libuuu/fastboot.h.
const LOOP_BYTES = 64 * MiB;
const WRITE_FORMAT = `mmc write \${fastboot_buffer} @off @size`;
const READ_FORMAT = 'mmc read $loadaddr @off @size';

/** The variable by which a script has chosen the device for NXP's targets. `target_ubootdev` outranks `mmcdev`. */
const deviceVariables = new WeakMap<Stage, string>();

function noteDeviceChoice(stage: Stage, request: string): void {
  for (const [, name = ''] of request.matchAll(/\b(?:setenv|env set)\s+(mmcdev|target_ubootdev)\s+[^\s;]/g)) {
    if (deviceVariables.get(stage) !== 'target_ubootdev') deviceVariables.set(stage, name);
  }
}

async function chosenDevice(stage: Stage): Promise<number | undefined> {
  const name = deviceVariables.get(stage);
  const { shell, family } = await stage.uboot();
  const value = name && family === 'nxp' ? await shell?.variable(name) : undefined;
  return value && /^\d+$/.test(value) ? Number(value) : undefined;
}

/** Sends one command, and reports what U-Boot says. */
async function ask(stage: Stage, request: string, timeoutMs: number): Promise<string> {
  const { client, family } = await stage.uboot();
  if (family !== 'nxp' && /\$\{?fastboot_buffer/.test(request)) {
    stage.warn('this U-Boot ignores "fastboot_buffer": downloads go to its CONFIG_FASTBOOT_BUF_ADDR');
  }
  const { ok, text, info } = await client.request(request, timeoutMs);
  noteDeviceChoice(stage, request);
  // NXP's U-Boot forwards its console in fragments. Anything else comes a line at a time.
  if (info.length > 0) stage.output(info.join(info.some((each) => each.includes('\n')) ? '' : '\n').trimEnd());
  if (ok) return text;
  const lacksShell = /^[UA]Cmd:/.test(request) && /^(unknown|unrecognized|unsupported) command/i.test(text);
  throw new RunError('fastboot-refused', `U-Boot refused "${request}"${text && `: ${text}`}`, {
    hint: lacksShell
      ? 'Build it with CONFIG_FASTBOOT_UUU_SUPPORT, or use "flashline flash", which can do without.'
      : "The board's serial console shows U-Boot's own account of it.",
  });
}

/** A command without a file. */
export function requestAction(request: string, timeoutMs: number | undefined): Action {
  const variable = /^getvar:(.*)/.exec(request)?.[1];
  const erased = /^erase:(.*)/.exec(request)?.[1];
  return async (stage) => {
    if (erased !== undefined) await prepareOwnTarget(await stage.uboot(), erased, await chosenDevice(stage));
    const patienceMs = timeoutMs ?? (erased === undefined ? 0 : ERASE_TIMEOUT_MS);
    const text = await ask(stage, request, writeTimeoutMs(0, patienceMs));
    if (variable === undefined) return;
    stage.board.variables.set(variable.toUpperCase(), text);
    stage.output(`${variable}: ${text}`);
  };
}

async function prepareFlash(options: Options, workshop: Workshop, timeoutMs: number | undefined): Promise<Action> {
  const { files, base, settings } = workshop;
  const [target = '', name = ''] = options.operands;
  const inPieces = options.has('-raw2sparse');
  const wantsBmap = inPieces && settings.bmap !== false && !options.has('-no-bmap');
  const bmap = wantsBmap && (options.text('-bmap') ?? settings.bmap);
  const whole = await files.image(base, name, { unpack: inPieces, sparse: true, bmap });
  for (const note of whole.notes) settings.warn(`${name}: ${note}`);
  const tagged = options.has('-scanterm') ? await scanTerm(whole, name, options.number('-scanlimited')) : undefined;
  const image = tagged ? await scanBytes(tagged) : whole;
  return async (stage) => {
    const { share, progress: onProgress } = stage;
    const [uboot, mmc] = [await stage.uboot(), await chosenDevice(stage)];
    const maxPieceBytes = options.number('-s');
    await whole.assertUnchanged();
    await sendToTarget(image, target, { uboot, share, mmc, inPieces, maxPieceBytes, timeoutMs, onProgress });
  };
}

function prepareUpload(options: Options, { settings }: Workshop): Action {
  const file = path.resolve(settings.cwd, options.required('-f'));
  if (!file.startsWith(path.join(settings.cwd, path.sep)) && !settings.allowShell) {
    throw new InputError('consent-needed', `this line writes ${file}, outside the current folder`, {
      hint: 'If you trust the script with this computer, add --allow-shell.',
    });
  }
  const request = options.has('-v') ? `upload:${options.text('-v')}` : 'upload';
  return async (stage) => {
    const bytes = await (await stage.uboot()).client.upload(request, MAX_UPLOAD_BYTES);
    await writeFile(file, bytes).catch((cause: unknown) => {
      throw new InputError('file-unwritable', `cannot write ${file}: ${messageOf(cause)}`, {
        hint: 'Check that its folder exists, and that this user may write there.',
        cause,
      });
    });
  };
}

async function holds(stage: Stage, image: ScannedImage, range: ByteRange): Promise<boolean> {
  let crc = 0;
  for await (const part of partsOf(image, range)) crc = crc32(part, crc);
  const request = `UCmd:crc32 -v $loadaddr ${hex(range.length)} ${hex(crc, 8).slice(2)}`;
  return (await (await stage.uboot()).client.request(request, writeTimeoutMs(range.length))).ok;
}

/** `write` and `crc` run a U-Boot line for each piece of the file. */
async function prepareLoop(verb: string, options: Options, workshop: Workshop, timeoutMs?: number): Promise<Action> {
  const name = options.required('-f');
  const format = options.text('-format') ?? (verb === 'write' ? WRITE_FORMAT : READ_FORMAT);
  const blockBytes = options.number('-blksz') ?? SECTOR_BYTES;
  const eachBytes = options.number('-each') ?? LOOP_BYTES;
  const [seek = 0, skip = 0] = [options.number('-seek'), options.number('-skip')];
  if (eachBytes === 0 || eachBytes % blockBytes !== 0 || seek % blockBytes !== 0) {
    throw invalid(`-seek and -each must be multiples of the block size, ${blockBytes}`, 'Both count bytes.');
  }
  const image = await workshop.files.image(workshop.base, name);
  if (skip >= image.sizeBytes) throw invalid(`-skip leaves nothing of ${name}`, 'It counts bytes.');
  return async (stage) => {
    const { client, maxDownloadBytes } = await stage.uboot();
    const pieceBytes = Math.min(eachBytes, roundDown(maxDownloadBytes, blockBytes) || eachBytes);
    const wrong: number[] = [];
    await image.assertUnchanged();
    // The CRC of no bytes is 0.
    if (verb === 'crc' && (await client.request('UCmd:crc32 -v $loadaddr 0 ffffffff')).ok) {
      throw unreliableCheck(`U-Boot's "crc32 -v" accepts a wrong checksum`);
    }
    for (let offset = skip; offset < image.sizeBytes; offset += pieceBytes) {
      const range = { offset, length: Math.min(pieceBytes, image.sizeBytes - offset) };
      const place = seek + offset - skip;
      const line = format
        .replaceAll('@off', hex(place / blockBytes))
        .replaceAll('@size', hex(Math.ceil(range.length / blockBytes)));
      if (verb === 'write') await download(client, image, range);
      await ask(stage, `UCmd:${line}`, writeTimeoutMs(range.length, timeoutMs));
      if (verb === 'crc' && !(await holds(stage, image, range))) wrong.push(place);
      if (wrong.length > 0 && !options.has('-nostop')) break;
      stage.progress(offset + range.length - skip, image.sizeBytes - skip);
    }
    if (wrong.length === 0) return;
    // A missing command fails just as a wrong checksum does.
    await ask(stage, 'UCmd:crc32 -v $loadaddr 0 00000000', writeTimeoutMs(0));
    throw new UnitFailure('verify-mismatch', `${name} reads back wrong from ${wrong.map((at) => hex(at)).join(', ')}`, {
      hint: 'Flash the unit again. If the same piece fails, replace its eMMC.',
    });
  };
}

/** Reads and checks the command's file. */
export async function prepareTransfer(
  verb: string,
  options: Options,
  workshop: Workshop,
  timeoutMs: number | undefined,
): Promise<Action> {
  if (verb === 'flash') return prepareFlash(options, workshop, timeoutMs);
  if (verb === 'upload') return prepareUpload(options, workshop);
  if (verb !== 'download') return prepareLoop(verb, options, workshop, timeoutMs);
  const image = await workshop.files.image(workshop.base, options.required('-f'));
  return async (stage) => {
    await image.assertUnchanged();
    await download((await stage.uboot()).client, image);
  };
}
