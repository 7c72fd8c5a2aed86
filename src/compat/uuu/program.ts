/** Works out what uuu's command line names, and makes a checked program of it. */
import { stat } from 'node:fs/promises';
import path from 'node:path';
import { KiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { decodeText, readSmallFile } from '../../core/text-file.js';
import { findBootHeader } from '../../image/boot/header.js';
import { listZip } from '../../image/packing/archive.js';
import { PermanentGuard } from '../../uboot/permanent.js';
import { type Files, isZip, readHead } from '../files.js';
import { BUILT_INS, type BuiltIn, prepareBuiltIn } from './built-ins.js';
import { fillParameters } from './parameters.js';
import { type Program, prepareScript } from './prepare.js';
import { LINE_START, parseScript } from './script.js';
import type { ScriptContext, Settings } from './step.js';
import { unsupported } from './words.js';

/** What the command line asks to run. */
export type Request =
  /** A script, a bundle or a boot loader. */
  | { readonly kind: 'file'; readonly path: string }
  | { readonly kind: 'command'; readonly line: string }
  /** `-b`, with a built-in's name or a script's path. */
  | { readonly kind: 'parameters'; readonly name: string; readonly args: readonly string[] };

const BUNDLE_SCRIPT = 'uuu.auto';
const MAX_SCRIPT_BYTES = 1024 * KiB;
const HEAD_BYTES = 64 * KiB;
const OTHER_BUILT_INS = ['qspi', 'nand', 'spi_nand', 'nvme_all', 'fat_write'];

/** The built-in of that name. */
export function builtInNamed(name: string): BuiltIn {
  const builtIn = BUILT_INS.find((each) => each.name === name);
  if (builtIn) return builtIn;
  if (OTHER_BUILT_INS.includes(name)) {
    throw unsupported(
      `the built-in ${name}`,
      `Save it with "uuu -bshow ${name} > ${name}.lst", and give -b that file.`,
    );
  }
  const names = BUILT_INS.map((each) => each.name);
  throw new InputError('usage', `"${name}" is neither a built-in script nor a file`, { hint: suggest(name, names) });
}

/** The path of a bundle's script. A zip that was made of a folder has it one level down. */
async function bundleScript(file: string, files: Files, cwd: string): Promise<string | undefined> {
  const onDisk = await files.locate(cwd, file);
  if ((await stat(onDisk).catch(() => undefined))?.isDirectory()) return path.join(file, BUNDLE_SCRIPT);
  if (!(await isZip(onDisk))) return undefined;
  const names = (await listZip(onDisk)).map(({ name }) => name);
  const nested = names.filter((name) => name.replace(/^[^/]+\//, '') === BUNDLE_SCRIPT);
  return path.join(file, (nested.length === 1 && nested[0]) || BUNDLE_SCRIPT);
}

async function isScript(file: string): Promise<boolean> {
  const head = await readHead(file, HEAD_BYTES);
  if (findBootHeader(head)) return false;
  // Whatever the encoding, the letters are there.
  const text = head.toString('latin1').replaceAll('\0', '');
  return (
    /\.(lst|uuu|auto|txt)$/i.test(file) || /uuu_version|^\W{0,3}(sdp[suv]?|fbk?|cfg)(\[[^\]]{0,20}\])?:\s/im.test(text)
  );
}

async function prepareFile(file: string, context: ScriptContext, args?: readonly string[]): Promise<Program> {
  const { files, base: cwd, settings } = context;
  const written = decodeText(await readSmallFile('the script', await files.locate(cwd, file), MAX_SCRIPT_BYTES), file);
  const script = parseScript(args ? fillParameters(written, file, args) : written, file, settings);
  // With -b, paths start from the current folder, where the user has typed them.
  return prepareScript(script, args ? context : { ...context, base: path.dirname(path.resolve(cwd, file)) });
}

/** Touches no board. The program can run for as long as `files` is open. */
export async function prepareProgram(request: Request, settings: Settings, files: Files): Promise<Program> {
  const { cwd } = settings;
  const context = { settings, files, base: cwd, guard: new PermanentGuard(settings.allowFuses ?? false) };
  const isBuiltIn = request.kind === 'parameters' && BUILT_INS.some(({ name }) => name === request.name);
  if (settings.mmc !== undefined && !isBuiltIn) {
    throw new InputError('usage', '--mmc is for the built-in scripts', { hint: 'A script chooses its own device.' });
  }
  switch (request.kind) {
    case 'command': {
      const line = request.line.replaceAll('\n', '\0');
      const text = `${line}\n${LINE_START.exec(line)?.[1]}: done`;
      return prepareScript(parseScript(text, 'command', settings), context);
    }
    case 'parameters': {
      const { name, args } = request;
      const isFile = !isBuiltIn && (await stat(path.resolve(cwd, name)).catch(() => undefined))?.isFile();
      return isFile ? prepareFile(name, context, args) : prepareBuiltIn(builtInNamed(name), args, context);
    }
    case 'file': {
      const inBundle = await bundleScript(request.path, files, cwd);
      if (inBundle !== undefined) return prepareFile(inBundle, context);
      if (await isScript(await files.locate(cwd, request.path))) return prepareFile(request.path, context);
      return prepareBuiltIn(builtInNamed('spl'), [request.path], context);
    }
  }
}
