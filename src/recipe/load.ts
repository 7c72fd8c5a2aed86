/** Reads a recipe, and turns it into what the layers below take. */
import path from 'node:path';
import type { AudioSection } from '../audio/spec.js';
import { MiB, roundUp, SECTOR_BYTES } from '../core/bytes.js';
import { type ReleaseMark, sha256Of } from '../core/pin.js';
import { readTextFile } from '../core/text-file.js';
import type { LoaderSpec } from '../rom/loader.js';
import type { SerialSpec, ShellSpec } from '../shell/link.js';
import type { Soc } from '../soc/soc.js';
import type { FuseSpec } from '../storage/plan/fuse-words.js';
import type { SecureBootSpec } from '../storage/plan/secure-boot.js';
import type { KeepSpec, StorageSpec, TableSpec, VerifyMode, WriteSpec } from '../storage/spec.js';
import type { IdentitySection } from './identity-section.js';
import { type RecipeFile, recipeSchema } from './schema.js';
import { PER_UNIT_STEP_KEYS, type StepSpec, stepsOf } from './steps-section.js';
import { substitute, toTemplate, type Variables } from './variables.js';
import { type KeyPath, MAX_YAML_BYTES, parseYaml, type YamlFile, type YamlKind } from './yaml-file.js';

/** A checked recipe, with its paths resolved. Its files have not been read yet. */
export interface Recipe {
  readonly name: string;
  /** The folder that its paths were relative to. */
  readonly dir: string;
  /** Of what it says, with its variables filled in. Comments, layout and the shell's password do not count. */
  readonly sha256: string;
  readonly release?: ReleaseMark;
  readonly soc: Soc | undefined;
  readonly loader: (LoaderSpec & { readonly uart?: string | undefined }) | undefined;
  readonly storage: StorageSpec;
  readonly verify: VerifyMode | undefined;
  readonly identity: IdentitySection | undefined;
  readonly fuses: readonly FuseSpec[];
  readonly secureBoot: SecureBootSpec | undefined;
  readonly boot: RecipeFile['boot'];
  readonly shell: ShellSpec | undefined;
  /** The console on which to start the loader's fastboot. Only the command line gives one. It asks for no boot. */
  readonly console?: SerialSpec;
  readonly audio: AudioSection | undefined;
  /** In the order in which they run. */
  readonly steps: readonly StepSpec[];
  /** `FILE:LINE` of a section. */
  locate(section: keyof RecipeFile): string;
}

/** Gives the text to take in place of the value that was typed at `keys`. Variables are filled in afterwards. */
export type Rewrite = (typed: string, keys: KeyPath, where: string) => string;

const BUS_WIDTHS = [1, 4, 8];
const BUS_MODES = ['sdr', 'high-speed', 'ddr'];

function isPerUnit([section, , key, inner]: KeyPath): boolean {
  if (section === 'steps') return key !== undefined && PER_UNIT_STEP_KEYS.includes(key);
  return section === 'write'
    ? key === 'image' || (key === 'environment' && inner === 'set')
    : section === 'fuses' && (inner === 'mac' || inner === 'value');
}

function recipeKind(variables: Variables, rewrite: Rewrite = (typed) => typed): YamlKind<RecipeFile> {
  return {
    what: 'the recipe',
    code: 'recipe-invalid',
    manual: 'docs/recipes.md',
    schema: recipeSchema,
    expand: (text, keys, where) => substitute(rewrite(text, keys, where), variables, where, isPerUnit(keys)),
  };
}

function tableOf({ data: { partitions }, locate }: YamlFile<RecipeFile>): TableSpec | undefined {
  if (!partitions) return undefined;
  let endBytes = 0;
  const entries = partitions.entries.map(({ start, size, ...entry }, index) => {
    // A logical partition needs a sector before it, and so do those that become logical for being the fourth or later.
    const mayBeLogical = partitions.table === 'mbr' && (entry.logical ?? (index >= 3 && partitions.entries.length > 4));
    const startBytes = start ?? roundUp(endBytes + (index === 0 || mayBeLogical ? SECTOR_BYTES : 0), MiB);
    endBytes = startBytes + (size ?? 0);
    return { ...entry, startBytes, sizeBytes: size };
  });
  const { table: kind, diskId, guid: diskGuid, entriesOffset } = partitions;
  return { origin: locate(['partitions']), kind, diskId, diskGuid, entriesOffset, partitions: entries };
}

function contentOf(write: RecipeFile['write'][number], resolve: (file: string) => string): WriteSpec['content'] {
  const { image, environment, fill = 0, raw, bmap, unused, gpt } = write;
  if (image !== undefined) {
    const template = toTemplate(image);
    if (template.length > 1) return { kind: 'unit-image', template, dir: resolve('.'), raw };
    return {
      kind: 'image',
      path: resolve(image),
      raw,
      bmap: bmap && resolve(bmap),
      unused,
      relocateGpt: gpt === 'relocate',
    };
  }
  if (!environment) return { kind: 'fill', byte: fill };
  const set = Object.fromEntries(Object.entries(environment.set).map(([name, value]) => [name, toTemplate(value)]));
  return { kind: 'environment', from: resolve(environment.from), set, redundantOffset: environment.redundant };
}

function storageOf(file: YamlFile<RecipeFile>, resolve: (file: string) => string): StorageSpec {
  const { data, locate } = file;
  const { partconf, bootbus, buffer, size: sizeBytes, ...device } = data.storage ?? {};
  return {
    device: { ...device, bufferAddress: buffer, sizeBytes },
    bootConfig: {
      partconf,
      bootbus: bootbus && {
        width: BUS_WIDTHS.indexOf(bootbus.width),
        keep: bootbus.keep,
        mode: BUS_MODES.indexOf(bootbus.mode),
      },
    },
    table: tableOf(file),
    writes: data.write.map((write, index) => {
      const { name, area, offset = 0, partition, size, overlay, erase, sha256 } = write;
      return {
        name,
        origin: locate(['write', index]),
        content: contentOf(write, resolve),
        sha256,
        area,
        offset,
        partition,
        fatPath: write.path,
        size,
        overlay,
        erase,
      };
    }),
    keep: data.keep.map(({ partition, area, offset = 0, size = 0 }, index): KeepSpec => {
      const origin = locate(['keep', index]);
      return partition === undefined ? { origin, area, offset, length: size } : { origin, partition };
    }),
  };
}

function fusesOf({ data, locate }: YamlFile<RecipeFile>): FuseSpec[] {
  return (data.fuses?.burn ?? []).map(({ mac, ethernet, bank = 0, word = 0, value = '', mask }, index) => {
    const origin = locate(['fuses', 'burn', index]);
    return mac === undefined
      ? { origin, bank, word, value: toTemplate(value), mask }
      : { origin, ethernet, mac: toTemplate(mac) };
  });
}

function hashOf({ soc, shell, ...rest }: RecipeFile): string {
  const content = { ...rest, soc: soc?.id, shell: shell && { ...shell, password: undefined } };
  return sha256Of(JSON.stringify(content, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value)));
}

function toRecipe(file: YamlFile<RecipeFile>, dir: string): Recipe {
  const { name, soc, loader, verify, identity, secureBoot, boot, shell, audio } = file.data;
  const resolve = (relative: string): string => path.resolve(dir, relative);
  return {
    name,
    dir,
    sha256: hashOf(file.data),
    soc,
    loader: loader && { ...loader, files: loader.files?.map(resolve), cwd: dir, soc },
    storage: storageOf(file, resolve),
    verify,
    identity,
    fuses: fusesOf(file),
    secureBoot: secureBoot && {
      origin: file.locate(['secureBoot']),
      srk: resolve(secureBoot.srk),
      close: secureBoot.close ?? false,
    },
    boot,
    shell: shell?.kind === 'ssh' && shell.key !== undefined ? { ...shell, key: resolve(shell.key) } : shell,
    audio,
    steps: stepsOf(file.data.steps ?? [], (index) => file.locate(['steps', index])),
    locate: (section) => file.locate([section]),
  };
}

export function readRecipeText(file: string): Promise<string> {
  return readTextFile('the recipe', file, MAX_YAML_BYTES);
}

/** Checks a recipe whose paths count from `dir`. `origin` names it in errors. */
export function parseRecipe(
  text: string,
  origin: string,
  dir: string,
  variables: Variables,
  rewrite?: Rewrite,
): Recipe {
  return toRecipe(parseYaml(text, origin, recipeKind(variables, rewrite)), dir);
}

/** Reads the recipe at `file`. `variables` fill in its `${NAME}`. */
export async function loadRecipe(file: string, variables: Variables = {}): Promise<Recipe> {
  return parseRecipe(await readRecipeText(file), file, path.dirname(path.resolve(file)), variables);
}

/** A recipe that a program has made, in the shape of the file. Its values are taken literally; `origin` names it in errors. */
export function recipeFrom(content: object, origin: string, dir: string): Recipe {
  const { expand: _, ...literal } = recipeKind({});
  return toRecipe({ ...parseYaml(JSON.stringify(content), origin, literal), locate: () => origin }, dir);
}
