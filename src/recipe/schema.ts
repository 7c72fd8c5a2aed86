/** The recipe format, version 1. */

import { z } from 'zod';
import { suggest } from '../core/suggest.js';
import { findSoc, SOCS } from '../soc/chips.js';
import { VERIFY_MODES } from '../storage/spec.js';
import { MAX_DIRECT_COMMAND } from '../uboot/uboot.js';
import { audioTestOrList } from './audio-section.js';
import { choice, flag, integer, line, sha256, text } from './fields.js';
import { identitySection } from './identity-section.js';
import { shellSection } from './shell-section.js';
import { stepsSection } from './steps-section.js';
import { keepSection, partitionsSection, storageSection, writeSection } from './storage-sections.js';

/** U-Boot's simple parser takes 512 bytes a line. */
const MAX_BOOT_COMMAND = 400;

const soc = line.transform((name, context) => {
  const found = findSoc(name);
  const ids = SOCS.map(({ id }) => id);
  if (!found)
    context.addIssue({
      code: 'custom',
      message: `"${name}" is not a chip that flashline knows. ${suggest(name.replaceAll('.', ''), ids)}`,
    });
  return found ?? z.NEVER;
});

const loaderKeys = z
  .strictObject({
    files: z.array(line).min(1).max(2).optional().describe('One file, or an SPL and its U-Boot.'),
    command: z
      .array(text)
      .min(1)
      .optional()
      .describe("Another vendor's loader and its arguments. {port}, {bus} and {address} name the board."),
    sha256: sha256.optional().describe('Refuse the files unless they have this hash, one after the other.'),
    uart: line.optional().describe('Load through this serial port instead of USB.'),
    dcdAddress: integer(0, 0xffffffff)
      .optional()
      .describe('Where the DCD is staged. A signed image names it in its CSF.'),
    dcd: choice(['skip', 'clear']).optional().describe('How the DCD is kept from running twice.'),
    controlTransfers: flag
      .optional()
      .describe('Send HID reports by SET_REPORT, for hosts whose interrupt transfers hang.'),
  })
  .refine(
    (loader) => (loader.files === undefined) !== (loader.command === undefined),
    'needs either "files" or "command"',
  )
  .refine((loader) => loader.uart === undefined || loader.files !== undefined, '"uart" goes only with "files"')
  .refine((loader) => loader.sha256 === undefined || loader.files !== undefined, '"sha256" goes only with "files"');

const loader = z
  .preprocess(
    (value) => (typeof value === 'string' || Array.isArray(value) ? { files: [value].flat() } : value),
    loaderKeys,
  )
  .describe(
    'The U-Boot that runs from RAM and serves fastboot. It is never stored. A file, [SPL, u-boot.img], or a mapping.',
  );

const boot = z
  .strictObject({
    via: choice(['reset', 'command', 'fixture', 'operator']).default('reset'),
    command: line
      .refine((command) => command.length <= MAX_BOOT_COMMAND, `is longer than ${MAX_BOOT_COMMAND} characters`)
      .refine(
        (command) => command.length <= MAX_DIRECT_COMMAND || !command.includes("'"),
        `cannot hold ' if it is longer than ${MAX_DIRECT_COMMAND} characters`,
      )
      .optional()
      .describe('The U-Boot line for "via: command": bmode NAME, or one that loads and starts the stored kernel.'),
  })
  .refine(
    (section) => (section.via === 'command') === (section.command !== undefined),
    '"via: command" and "command" go together',
  )
  .describe('How the flashed board is started.');

const fuse = z
  .strictObject({
    mac: text.optional().describe(`An address for the chip's MAC fuses, usually \${unit.mac}.`),
    ethernet: integer(1, 2).default(1).describe('Which Ethernet port the address is for.'),
    bank: integer(0, 255).optional(),
    word: integer(0, 1023).optional(),
    value: text.optional().describe(`The 32-bit value of that word. It may be \${unit.serialNumber}.`),
    mask: integer(1, 0xffffffff)
      .optional()
      .describe("The bits that the value is for. The word's others may be anything."),
  })
  .refine(({ mac, mask }) => mac === undefined || mask === undefined, '"mask" goes only with "value"')
  .refine(
    ({ mac, bank, word, value }) => [bank, word, value].every((key) => (key === undefined) === (mac !== undefined)),
    'needs either "mac", or "bank", "word" and "value"',
  );

const permanent = z.literal(true, { error: 'must be true, to show that you know that fuses cannot be changed back' });

const fuses = z
  .strictObject({
    permanent,
    burn: z.array(fuse).min(1, 'is empty').max(64),
  })
  .describe('Fuses to burn after verification. This also needs --allow-fuses.');

const secureBoot = z
  .strictObject({
    srk: line.describe("srktool's fuse file, which holds the key hash."),
    close: flag.optional().describe('Also close the chip, so that it runs only signed code.'),
    permanent,
  })
  .describe('Burns the key hash of the stored, signed boot loader (HABv4). This also needs --allow-fuses.');

export const recipeSchema = z
  .strictObject({
    version: z.literal([1, '1'], {
      error: (issue) =>
        issue.input === undefined
          ? 'is missing: write "version: 1"'
          : 'must be 1, the only one that this release reads',
    }),
    name: line.describe('The product, as records will name it.'),
    soc: soc.optional().describe('The chip, such as imx6q. A board with another is refused.'),
    loader: loader.optional(),
    storage: storageSection.optional(),
    partitions: partitionsSection.optional(),
    write: writeSection.default([]),
    keep: keepSection.default([]),
    verify: choice(VERIFY_MODES)
      .optional()
      .describe('Read back: required, where U-Boot allows it (auto), or never (off).'),
    identity: identitySection.optional(),
    fuses: fuses.optional(),
    secureBoot: secureBoot.optional(),
    boot: boot.default({ via: 'reset' }),
    shell: shellSection.optional(),
    audio: audioTestOrList.optional(),
    steps: stepsSection.optional(),
  })
  .refine((recipe) => !recipe.fuses || recipe.soc, {
    path: ['fuses'],
    error: 'needs "soc": the same fuse means something else on another chip',
  })
  .refine((recipe) => !recipe.secureBoot || recipe.soc, {
    path: ['secureBoot'],
    error: 'needs "soc": each chip keeps its key hash in other fuses',
  });

/** A recipe as it was typed, checked. */
export type RecipeFile = z.output<typeof recipeSchema>;
