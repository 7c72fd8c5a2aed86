/** Opens a recipe or a release. Of a release, the signature is checked first, then the members, and the recipe last. */
import path from 'node:path';
import { MiB } from '../../core/bytes.js';
import { hasCode, InputError, messageOf } from '../../core/errors.js';
import { sha256OfFile } from '../../core/pin.js';
import type { Chunks } from '../../image/packing/chunks.js';
import type { ZipMember } from '../../image/packing/zip.js';
import { SourceFile } from '../../image/source-file.js';
import { loadRecipe, parseRecipe, type Recipe, type Rewrite, readRecipeText } from '../load.js';
import { type Variables, variablesIn } from '../variables.js';
import { damagedRelease, type Manifest, MEMBER, parseManifest } from './manifest.js';
import { placeOf } from './places.js';
import { fingerprintOf, readKey, signerOf } from './signing.js';
import { unpack } from './unpack.js';

const MAX_MANIFEST_BYTES = 4 * MiB;
const ZIP_MAGIC = Buffer.from('504b0304', 'hex');

export interface OpenOptions {
  readonly variables: Variables;
  /** Those of the variables that were given for this very run. Any other that a release has sealed is passed over. */
  readonly setNames?: readonly string[];
  /** The files of public keys. If given, only a release that one of them has signed is opened. */
  readonly trust?: readonly string[] | undefined;
  readonly cacheDir: string;
  readonly signal?: AbortSignal | undefined;
}

function untrusted(file: string, problem: string): InputError {
  return new InputError('release-untrusted', `${file} ${problem}`, {
    hint: 'Use a release from "flashline pack --sign", made with the private half of a key that --trust names.',
  });
}

async function zipMembers(file: SourceFile): Promise<ZipMember[]> {
  return (await import('../../image/packing/zip.js')).zipMembers(file);
}

class Zip {
  constructor(
    readonly path: string,
    readonly members: readonly ZipMember[],
  ) {}

  find(name: string): ZipMember | undefined {
    return this.members.find((member) => member.name === name);
  }

  read(name: string): Chunks {
    return (this.find(name) ?? this.refuse(`"${name}" is missing`)).read();
  }

  async readWhole(name: string): Promise<Buffer> {
    if ((this.find(name)?.sizeBytes ?? 0) > MAX_MANIFEST_BYTES) this.refuse(`"${name}" is too large`);
    const chunks: Buffer[] = [];
    for await (const chunk of this.read(name)) chunks.push(Buffer.from(chunk));
    return Buffer.concat(chunks);
  }

  refuse(problem: string): never {
    throw damagedRelease(this.path, problem);
  }
}

async function checkSignature(zip: Zip, manifest: Buffer): Promise<string | undefined> {
  if (!zip.find(MEMBER.signature) && !zip.find(MEMBER.signer)) return undefined;
  const seal = { signature: await zip.readWhole(MEMBER.signature), signer: await zip.readWhole(MEMBER.signer) };
  return signerOf(manifest, seal) ?? zip.refuse('its manifest does not match its signature');
}

function checkMembers(zip: Zip, { files, paths }: Manifest): void {
  const names = files.map(({ name }) => name);
  const known: string[] = [MEMBER.manifest, MEMBER.signature, MEMBER.signer, ...names];
  for (const member of zip.members) {
    if (!known.includes(member.name)) zip.refuse(`"${member.name}" is not in its manifest`);
    if (zip.find(member.name) !== member) zip.refuse(`it holds "${member.name}" twice`);
  }
  for (const { name, sizeBytes } of files) {
    const member = zip.find(name) ?? zip.refuse(`"${name}" is missing`);
    if (member.sizeBytes !== sizeBytes) zip.refuse(`"${name}" has been changed`);
  }
  const unlisted = [MEMBER.recipe, ...Object.values(paths)].find((name) => !names.includes(name));
  if (unlisted !== undefined) zip.refuse(`"${unlisted}" is missing`);
}

/** The recipe, with its packed paths leading into `folder`. Its other paths count from the zip's own folder. */
async function recipeIn(zip: Zip, manifest: Manifest, folder: string, options: OpenOptions): Promise<Recipe> {
  const { paths, sealed, left } = manifest;
  const fixed = options.setNames?.find((name) => Object.hasOwn(sealed, name));
  if (fixed !== undefined) {
    throw new InputError('usage', `${fixed} is sealed in ${zip.path}, so --set cannot change it`, {
      hint: `Pack it again with another value, or with --leave ${fixed}.`,
    });
  }
  const variables = Object.fromEntries([
    ...left.map((name) => [name, options.variables[name]]),
    ...Object.entries(sealed).map(([name, value]) => [name, value ?? undefined]),
  ]);
  const text = await readRecipeText(path.join(folder, MEMBER.recipe));
  const parse = (pathOf: (member: string, typed: string) => string): Recipe => {
    const rewrite: Rewrite = (typed, keys) => {
      const member = paths[keys.join('.')];
      if (member !== undefined) return pathOf(member, typed);
      const place = placeOf(keys, typed);
      const mustBePacked = place === 'file' || (place === 'program' && typed.includes('/'));
      if (mustBePacked && !variablesIn(typed).some((name) => left.includes(name))) zip.refuse(`"${typed}" is missing`);
      return typed;
    };
    return parseRecipe(text, `${zip.path}:${MEMBER.recipe}`, path.dirname(path.resolve(zip.path)), variables, rewrite);
  };
  const literal = (file: string): string => file.replaceAll('${', () => '$${');
  // The recipe's hash must not depend on where this computer has its cache.
  const { sha256 } = parse((member, typed) => (variablesIn(typed).length > 0 ? literal(member) : typed));
  return { ...parse((member) => literal(path.join(folder, member))), sha256 };
}

async function readRelease(file: SourceFile, options: OpenOptions): Promise<Recipe> {
  const { trust, signal } = options;
  const trusted = await Promise.all((trust ?? []).map(async (key) => fingerprintOf(await readKey(key, 'public'))));
  const zip = new Zip(file.path, await zipMembers(file));
  if (!zip.find(MEMBER.manifest)) {
    throw new InputError('release-invalid', `${file.path} is a zip, but not a release: it has no ${MEMBER.manifest}`, {
      hint: 'Make one with "flashline pack". A zipped disk image needs --loader, and a zip for uuu "flashline uuu".',
    });
  }
  const manifestBytes = await zip.readWhole(MEMBER.manifest);
  const signer = await checkSignature(zip, manifestBytes);
  const isTrusted = signer !== undefined && trusted.includes(signer);
  if (trust && !isTrusted) {
    throw untrusted(file.path, signer ? `is signed by ${signer}, which is not a trusted key` : 'is not signed');
  }
  const manifest = parseManifest(manifestBytes, file.path);
  checkMembers(zip, manifest);

  const sha256 = await sha256OfFile(file.path, signal);
  const archive = { path: file.path, sha256, members: manifest.files, read: (name: string) => zip.read(name) };
  const folder = await unpack(archive, options.cacheDir, signal);
  await file.assertUnchanged();
  const release = { sha256, ...(signer && { signer }), trusted: isTrusted };
  return { ...(await recipeIn(zip, manifest, folder, options)), release };
}

/** A file that cannot be read is none: it is reported as the recipe. */
export function isZip(file: string): Promise<boolean> {
  const hasMagic = async ({ read }: SourceFile): Promise<boolean> => ZIP_MAGIC.equals(await read(0, ZIP_MAGIC.length));
  return SourceFile.with('the recipe', file, hasMagic).catch(() => false);
}

/** Whether the file is a zip with a manifest, sound or not. */
export async function isRelease(file: string): Promise<boolean> {
  const members = (await isZip(file)) ? await SourceFile.with('the zip', file, zipMembers) : [];
  return members.some(({ name }) => name === MEMBER.manifest);
}

export async function openRecipe(file: string, options: OpenOptions): Promise<Recipe> {
  if (!(await isZip(file))) {
    if (!options.trust) return loadRecipe(file, options.variables);
    await SourceFile.with('the release', file, () => Promise.reject(untrusted(file, 'is not a release')));
  }
  return SourceFile.with('the release', file, (zip) => readRelease(zip, options)).catch((error: unknown) => {
    if (!hasCode(error, 'image-damaged') || !(error instanceof Error)) throw error;
    throw damagedRelease(file, messageOf(error.cause ?? error));
  });
}
