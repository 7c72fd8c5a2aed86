/** The commands for U-Boot's fastboot: FB. */
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { hex, MiB, roundDown, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError, messageOf, RunError, UnitFailure } from '../../core/errors.js';
import { flatPiece } from '../../image/extents/piece.js';
import { scanBytes } from '../../image/extents/scan-bytes.js';
import type { ByteRange, ScannedImage } from '../../image/extents/scanned-image.js';
import { prepareOwnTarget } from '../../uboot/own-targets.js';
import { downloadPieces, partsOf } from '../../uboot/staging.js';
import { unreliableCheck, writeTimeoutMs } from '../../uboot/uboot.js';
import { scanTerm } from '../boot-file.js';
import { ERASE_TIMEOUT_MS, sendToTarget } from '../targets.js';
import type { Action, ScriptContext, Session } from './step.js';
import { invalid, type Options } from './words.js';

const MAX_UPLOAD_BYTES = 256 * MiB;
// The defaults of libuuu/fastboot.h.
const LOOP_BYTES = 64 * MiB;
const WRITE_FORMAT = `mmc write \${fastboot_buffer} @off @size`;
const READ_FORMAT = 'mmc read $loadaddr @off @size';

/** The variable by which a script has chosen the device for NXP's targets. `target_ubootdev` outranks `mmcdev`. */
const deviceVariables = new WeakMap<Session, string>();

function noteDeviceChoice(session: Session, request: string): void {
  for (const [, name = ''] of request.matchAll(/\b(?:setenv|env set)\s+(mmcdev|target_ubootdev)\s+[^\s;]/g)) {
    if (deviceVariables.get(session) !== 'target_ubootdev') deviceVariables.set(session, name);
  }
}

async function chosenDevice(session: Session): Promise<number | undefined> {
  const name = deviceVariables.get(session);
  const { shell, quirks } = await session.uboot();
  const value = name && quirks.targetsFollowVariables ? await shell?.variable(name) : undefined;
  return value && /^\d+$/.test(value) ? Number(value) : undefined;
}

/** Sends one command, and reports what U-Boot says. */
async function ask(session: Session, request: string, timeoutMs: number): Promise<string> {
  const { client, quirks } = await session.uboot();
  if (!quirks.movesBuffer && /\$\{?fastboot_buffer/.test(request)) {
    session.warn('this U-Boot ignores "fastboot_buffer": downloads go to its CONFIG_FASTBOOT_BUF_ADDR');
  }
  const { ok, text, info } = await client.request(request, timeoutMs);
  noteDeviceChoice(session, request);
  // NXP's U-Boot forwards its console in fragments. Anything else comes a line at a time.
  if (info.length > 0) session.output(info.join(info.some((each) => each.includes('\n')) ? '' : '\n').trimEnd());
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
  return async (session) => {
    if (erased !== undefined) await prepareOwnTarget(await session.uboot(), erased, await chosenDevice(session));
    const patienceMs = timeoutMs ?? (erased === undefined ? 0 : ERASE_TIMEOUT_MS);
    const text = await ask(session, request, writeTimeoutMs(0, patienceMs));
    if (variable === undefined) return;
    session.board.variables.set(variable.toUpperCase(), text);
    session.output(`${variable}: ${text}`);
  };
}

async function prepareFlash(options: Options, context: ScriptContext, timeoutMs: number | undefined): Promise<Action> {
  const { files, base, settings } = context;
  const [target = '', name = ''] = options.operands;
  const inPieces = options.has('-raw2sparse');
  const wantsBmap = inPieces && settings.bmap !== false && !options.has('-no-bmap');
  const bmap = wantsBmap && (options.text('-bmap') ?? settings.bmap);
  const whole = await files.image(base, name, { unpack: inPieces, sparse: true, bmap });
  for (const note of whole.notes) settings.warn(`${name}: ${note}`);
  const tagged = options.has('-scanterm') ? await scanTerm(whole, name, options.number('-scanlimited')) : undefined;
  const image = tagged ? await scanBytes(tagged) : whole;
  return async (session) => {
    const { share, progress: onProgress } = session;
    const [uboot, mmc] = [await session.uboot(), await chosenDevice(session)];
    const maxPieceBytes = options.number('-s');
    await whole.assertUnchanged();
    await sendToTarget(image, target, { uboot, share, mmc, inPieces, maxPieceBytes, timeoutMs, onProgress });
  };
}

function prepareUpload(options: Options, { settings }: ScriptContext): Action {
  const file = path.resolve(settings.cwd, options.required('-f'));
  if (!file.startsWith(path.join(settings.cwd, path.sep)) && !settings.allowShell) {
    throw new InputError('consent-needed', `this line writes ${file}, outside the current folder`, {
      hint: 'If you trust the script with this computer, add --allow-shell.',
    });
  }
  const request = options.has('-v') ? `upload:${options.text('-v')}` : 'upload';
  return async (session) => {
    const bytes = await (await session.uboot()).client.upload(request, MAX_UPLOAD_BYTES);
    await writeFile(file, bytes).catch((cause: unknown) => {
      throw new InputError('file-unwritable', `cannot write ${file}: ${messageOf(cause)}`, {
        hint: 'Check that its folder exists, and that this user may write there.',
        cause,
      });
    });
  };
}

async function holds(session: Session, image: ScannedImage, range: ByteRange): Promise<boolean> {
  let crc = 0;
  for await (const part of partsOf([flatPiece(image, range)])) crc = crc32(part, crc);
  const request = `UCmd:crc32 -v $loadaddr ${hex(range.length)} ${hex(crc, 8).slice(2)}`;
  return (await (await session.uboot()).client.request(request, writeTimeoutMs(range.length))).ok;
}

/** `write` and `crc` run a U-Boot line for each piece of the file. */
async function prepareLoop(
  verb: string,
  options: Options,
  context: ScriptContext,
  timeoutMs?: number,
): Promise<Action> {
  const name = options.required('-f');
  const format = options.text('-format') ?? (verb === 'write' ? WRITE_FORMAT : READ_FORMAT);
  const blockBytes = options.number('-blksz') ?? SECTOR_BYTES;
  const eachBytes = options.number('-each') ?? LOOP_BYTES;
  const [seek = 0, skip = 0] = [options.number('-seek'), options.number('-skip')];
  if (eachBytes === 0 || eachBytes % blockBytes !== 0 || seek % blockBytes !== 0) {
    throw invalid(`-seek and -each must be multiples of the block size, ${blockBytes}`, 'Both count bytes.');
  }
  const image = await context.files.image(context.base, name);
  if (skip >= image.sizeBytes) throw invalid(`-skip leaves nothing of ${name}`, 'It counts bytes.');
  return async (session) => {
    const { client, maxDownloadBytes } = await session.uboot();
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
      if (verb === 'write') await downloadPieces(client, [flatPiece(image, range)]);
      await ask(session, `UCmd:${line}`, writeTimeoutMs(range.length, timeoutMs));
      if (verb === 'crc' && !(await holds(session, image, range))) wrong.push(place);
      if (wrong.length > 0 && !options.has('-nostop')) break;
      session.progress(offset + range.length - skip, image.sizeBytes - skip);
    }
    if (wrong.length === 0) return;
    // A missing command fails just as a wrong checksum does.
    await ask(session, 'UCmd:crc32 -v $loadaddr 0 00000000', writeTimeoutMs(0));
    throw new UnitFailure('verify-mismatch', `${name} reads back wrong from ${wrong.map((at) => hex(at)).join(', ')}`, {
      hint: 'Flash the unit again. If the same piece fails, replace its eMMC.',
    });
  };
}

/** Reads and checks the command's file. */
export async function prepareTransfer(
  verb: string,
  options: Options,
  context: ScriptContext,
  timeoutMs: number | undefined,
): Promise<Action> {
  if (verb === 'flash') return prepareFlash(options, context, timeoutMs);
  if (verb === 'upload') return prepareUpload(options, context);
  if (verb !== 'download') return prepareLoop(verb, options, context, timeoutMs);
  const image = await context.files.image(context.base, options.required('-f'));
  return async (session) => {
    await image.assertUnchanged();
    await downloadPieces((await session.uboot()).client, [flatPiece(image)]);
  };
}
