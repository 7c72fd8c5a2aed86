/** Says what a boot loader's file is, for people and for JSON. */
import { formatBytes, hex } from '../../core/bytes.js';
import { abilitiesOf, type LoaderAbilities } from './abilities.js';
import { type BootImage, type ProgramImage, readBootImage } from './boot-image.js';
import { bannerOf, defaultEnvironment, startsFastbootByItself } from './default-environment.js';
import { type SecondStage, secondStageAt } from './second-stage.js';

export interface BootImageDescription {
  readonly format: 'imx' | 'imx-container' | 'mxs' | 'egon' | 'u-boot-legacy' | 'fit';
  /** One line: `i.MX boot image`. */
  readonly summary: string;
  /** Further facts, in the order to show them. The keys are stable. */
  readonly facts: Readonly<Record<string, string | boolean>>;
  readonly abilities: LoaderAbilities;
}

type Facts = Record<string, string | boolean>;

function describeSecondStage(stage: SecondStage): string {
  const place = `${formatBytes(stage.bytes.length)} at ${hex(stage.offset)}`;
  if (stage.kind === 'legacy') return `legacy image, ${place}, loads at ${hex(stage.loadAddress, 8)}`;
  if (stage.kind !== 'fit') return `${stage.kind}, ${place}`;
  return `FIT, ${place}: ${stage.images.map(({ name }) => name).join(', ')}`;
}

function programFacts({ program, plugin }: ProgramImage): Facts {
  return {
    header: `${program.version === 1 ? 'version 1' : 'IVT'} at ${hex(program.offset)}`,
    load: `${formatBytes(program.bytes.length)} at ${hex(program.address, 8)}`,
    entry: hex(program.entry, 8),
    dcd: program.dcd ? `${program.dcd.steps.length} steps` : false,
    plugin: plugin !== undefined,
    signed: program.signed,
  };
}

function describeFirstStage(image: BootImage): Omit<BootImageDescription, 'abilities'> {
  switch (image.kind) {
    case 'egon':
      return { format: 'egon', summary: 'Allwinner boot image', facts: {} };
    case 'mxs':
      return {
        format: 'mxs',
        summary: 'i.MX23 or i.MX28 boot stream',
        facts: { load: formatBytes(image.stream.length) },
      };
    case 'program':
      return {
        format: 'imx',
        summary: `i.MX boot image${image.barebox ? ' (barebox)' : ''}`,
        facts: programFacts(image),
      };
    case 'containers': {
      const facts = { load: formatBytes(image.romBytes), signed: image.containers.at(-1)?.signed ?? false };
      return { format: 'imx-container', summary: 'i.MX8 or i.MX9 boot containers', facts };
    }
  }
}

function ubootFacts(bytes: Uint8Array): Facts {
  const version = bannerOf(bytes, 'U-Boot') ?? bannerOf(bytes, 'U-Boot SPL');
  const bootcmd = defaultEnvironment(bytes)?.get('bootcmd');
  return {
    ...(version !== undefined && { version }),
    ...(bootcmd !== undefined && { bootcmd, startsFastboot: startsFastbootByItself(bytes) }),
  };
}

/** Describes a whole boot loader file, or gives undefined if it is none. Throws if it is one, but damaged. */
export function describeBootImage(bytes: Uint8Array, name = 'the boot image'): BootImageDescription | undefined {
  const image = readBootImage(bytes, name);
  if (image) {
    const first = describeFirstStage(image);
    const stage = 'secondStage' in image ? image.secondStage : undefined;
    const second = stage && { secondStage: describeSecondStage(stage) };
    // What lies behind a U-Boot that the ROM starts itself is none of its business.
    const own = abilitiesOf(bytes.subarray(0, stage?.offset), undefined);
    const abilities = own.checks ? own : abilitiesOf(bytes, stage);
    return { ...first, facts: { ...first.facts, ...second, ...ubootFacts(bytes) }, abilities };
  }
  const stage = secondStageAt(bytes, 0, name);
  if (!stage) return undefined;
  const facts = { contents: describeSecondStage(stage), ...ubootFacts(bytes) };
  const abilities = abilitiesOf(bytes, stage);
  return stage.kind === 'fit'
    ? { format: 'fit', summary: 'FIT image, for an SPL or U-Boot to load', facts, abilities }
    : { format: 'u-boot-legacy', summary: 'U-Boot legacy image, for an SPL or U-Boot to load', facts, abilities };
}
