/**
 * Small boot loaders for emulated boards, in every form that the chips take. Their headers are real and their code is
 * filler: never send one to a real board.
 */
import { KiB, roundUp } from '../core/bytes.js';
import { badOption } from './bad-option.js';
import { chipOf } from './rom/chips.js';
import type { SplGadget } from './rom/formats/seal.js';
import { type Build, padded } from './rom/samples/code.js';
import { containerImage } from './rom/samples/containers.js';
import { bareboxImage, dcdImage, flashBin, headerV1Image, pluginImage, splImage } from './rom/samples/ivt-images.js';
import { sbImage, sdImage, sunxiImage } from './rom/samples/other-images.js';
import { fitImage, legacyImage } from './rom/samples/second-stages.js';

function withSpl(build: Build): Buffer {
  const spl = padded(splImage(build, 'spl-legacy'), build.chip.secondStageOffsets[0] ?? 0);
  return Buffer.concat([spl, legacyImage(build)]);
}

/** The files of each form, by their usual names, in the order in which they are loaded. */
const FORMS = {
  dcd: (build) => ({ 'u-boot.imx': dcdImage(build) }),
  'spl-legacy': (build) => ({ SPL: splImage(build, 'spl-legacy'), 'u-boot.img': legacyImage(build) }),
  'spl-fit': (build) => ({ SPL: splImage(build, 'spl-fit'), 'u-boot.img': fitImage(build) }),
  'with-spl': (build) => ({ 'u-boot-with-spl.imx': withSpl(build) }),
  plugin: (build) => ({ 'u-boot.imx': pluginImage(build) }),
  barebox: (build) => ({ 'barebox.img': bareboxImage(build, 1) }),
  'barebox-two-stage': (build) => ({ 'barebox.img': bareboxImage(build, 2) }),
  'header-v1': (build) => ({ 'u-boot.imx': headerV1Image(build) }),
  'flash-bin': (build) => ({ 'flash.bin': flashBin(build, false) }),
  'flash-bin-hdmi': (build) => ({ 'flash.bin': flashBin(build, true) }),
  containers: (build) => ({ 'flash.bin': containerImage(build) }),
  sb: (build) => ({ 'u-boot.sb': sbImage(build) }),
  sd: (build) => ({ 'u-boot.sd': sdImage(build) }),
  sunxi: (build) => ({ 'u-boot-sunxi-with-spl.bin': sunxiImage(build) }),
} satisfies Record<string, (build: Build) => Record<string, Buffer>>;

/** A way of packing a boot loader. All but `sd`, which is for a card, can be sent to a boot ROM. */
export type SampleForm = keyof typeof FORMS;

export interface SampleOptions {
  /** Default: the chip's usual single file. */
  readonly form?: SampleForm;
  /** The size of U-Boot proper, rounded up to 4 KiB. Default 16 KiB. */
  readonly bytes?: number;
  /** Another seed gives another build of the same loader. */
  readonly seed?: number;
  /**
   * Signs it for an emulated closed part. With a DCD, `usb` needs the pointer cleared and `storage` needs it kept.
   * Only containers and images with an IVT can be signed, and of those not the two-stage barebox.
   */
  readonly signed?: 'usb' | 'storage';
  /** What its SPL, if it has one, becomes on USB. Default `sdpv`. */
  readonly gadget?: SplGadget;
}

/** The forms in which there are samples for a chip, the usual one first. */
export function sampleForms(socId: string): [SampleForm, ...SampleForm[]] {
  const { format, bits, rom, id } = chipOf(socId);
  if (format === 'header-v1') return ['header-v1'];
  if (format === 'container') return ['containers'];
  if (format === 'sb') return ['sb', 'sd'];
  if (format === 'egon') return ['sunxi'];
  if (bits === 64) return ['flash-bin', 'barebox-two-stage', ...(id === 'imx8mq' ? (['flash-bin-hdmi'] as const) : [])];
  if (rom.protocol === 'sdp-bulk') return ['dcd', 'barebox'];
  return ['dcd', 'spl-legacy', 'spl-fit', 'with-spl', 'plugin', 'barebox', 'barebox-two-stage'];
}

/** The files of a sample loader, by name, in the order in which they are loaded. */
export function sampleLoaderFiles(socId: string, options: SampleOptions = {}): Record<string, Buffer> {
  const chip = chipOf(socId);
  const forms = sampleForms(socId);
  const { form = forms[0], bytes = 16 * KiB, seed = 0, gadget = 'sdpv', signed } = options;
  if (!forms.includes(form)) {
    throw badOption(
      `there is no sample loader of the form "${form}" for the ${chip.name}`,
      `Use one of: ${forms.join(', ')}.`,
    );
  }
  return FORMS[form]({ chip, bytes: roundUp(Math.max(bytes, 1), 4 * KiB), seed, gadget, signed });
}

/** A sample loader that is one file. */
export function sampleLoader(socId: string, options: SampleOptions = {}): Buffer {
  const [file, second] = Object.values(sampleLoaderFiles(socId, options));
  if (file && !second) return file;
  throw badOption(`a sample loader of the form "${options.form}" is two files`, 'Call sampleLoaderFiles instead.');
}
