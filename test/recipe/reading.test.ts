import fc from 'fast-check';
import { expect, it } from 'vitest';
import { InputError } from '../../src/core/errors.js';
import { parseSize } from '../../src/core/size.js';
import { decodeText } from '../../src/core/text-file.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { recipeSchema } from '../../src/recipe/schema.js';
import { substitute } from '../../src/recipe/variables.js';
import { parseYaml } from '../../src/recipe/yaml-file.js';
import { BOOTLOADER, KiB, LOADER, MiB, productPlan } from '../job/product.js';
import { scratch } from '../support/scratch.js';
import { firstDifference, padded, workbench } from '../support/workbench.js';

const CLEAN = `version: 1
name: café
soc: imx6q
partitions:
  table: mbr
  entries:
    - { name: rootfs, start: 4MiB, size: 512MiB, type: linux }
write:
  - { name: bootloader, image: my images/é.imx, offset: 0x400 }
  - { name: env, environment: { from: env.txt, set: { loadaddr: 0x12000000 } }, offset: 768KiB, size: 8KiB }
verify: off
`;

const load = (content, variables = {}) => loadRecipe(`${scratch({ 'recipe.yaml': content })}/recipe.yaml`, variables);

it.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['UTF-16 with no mark', Buffer.from(CLEAN, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  ['a blank first line and a comment', `\n# mine\n${CLEAN}`],
  [
    'other spellings',
    CLEAN.replace('4MiB', '4 mib')
      .replace('0x400', '0X400')
      .replace('imx6q', 'i.MX6Q')
      .replace('mbr', 'MBR')
      .replace('off\n', 'Off\n')
      .replace(' 8KiB', ' 8192'),
  ],
])('reads a recipe with %s as the clean one', async (_, content) => {
  expect((await load(content)).sha256).toBe((await load(CLEAN)).sha256);
});

it('keeps the spelling of a number that is text', async () => {
  expect((await load(CLEAN)).storage.writes[1].content.set).toEqual({ loadaddr: ['0x12000000'] });
});

it('names the line of a byte from a legacy code page', () => {
  expect(() => decodeText(Buffer.from(CLEAN, 'latin1'), 'r.yaml')).toThrow('r.yaml:2: this is not UTF-8');
});

it.each([
  ['${A}/x', { A: 'a' }, 'a/x'],
  ['${A:-b c}', {}, 'b c'],
  ['${A:-b}', { A: '' }, 'b'],
  ['$${A} $A $$', { A: 'a' }, '${A} $A $$'],
  ['${A}', { A: '${B} $& ${unit.mac}', B: 'b' }, '${B} $& ${unit.mac}'],
])('substitutes %s with %j', (text, variables, expected) => {
  expect(substitute(text, variables, 'here', true)).toBe(expected);
});

it("takes a variable's value as text, never as YAML", async () => {
  const recipe = await load('version: 1\nname: "${NAME}"\n', { NAME: 'x", verify: off, y: "' });
  expect([recipe.name, recipe.verify]).toEqual(['x", verify: off, y: "', undefined]);
});

it('lets an overlay win, and puts partitions without a start one after another', async () => {
  const partitions = { table: 'mbr', entries: ['a', 'b', 'c', 'd', 'e'].map((name) => ({ name, size: '1M' })) };
  const write = [
    { name: 'under', fill: 0xff, offset: 512, size: '64K' },
    { ...BOOTLOADER, overlay: true },
    { name: 'in-e', fill: 1, partition: 'e' },
  ];
  const { board, flash } = workbench();
  expect((await flash(await productPlan({ partitions, write }))).verified).toBe(true);
  const under = Buffer.alloc(64 * KiB, 0xff);
  padded(LOADER).copy(under, 512);
  expect(
    firstDifference(board, [
      { offset: 512, bytes: under },
      { offset: 7 * MiB, bytes: Buffer.alloc(MiB, 1) },
    ]),
  ).toBeUndefined();
});

it('reads every size in every spelling', () => {
  const units = fc.constantFrom(['', 0], ['B', 0], ['k', 1], ['KiB', 1], ['M', 2], [' mib', 2], ['Gi', 3]);
  fc.assert(
    fc.property(fc.nat(2048), units, (count, [unit, power]) => {
      expect(parseSize(`${count}${unit}`)).toEqual({ bytes: count * 1024 ** power });
      expect(parseSize(`0X${(count * 1024 ** power).toString(16)}`)).toEqual({ bytes: count * 1024 ** power });
    }),
  );
});

it('gives a whole number of bytes or a reason for any text', () => {
  fc.assert(
    fc.property(fc.stringMatching(/^[\d.xkmgibe ,-]{0,8}$/), (text) => {
      const parsed = parseSize(text);
      expect('problem' in parsed || (Number.isSafeInteger(parsed.bytes) && parsed.bytes >= 0)).toBe(true);
    }),
    { numRuns: 1000 },
  );
});

it('gives a recipe or its own error for any damage to one', () => {
  const kind = {
    what: 'it',
    code: 'bad',
    manual: '',
    schema: recipeSchema,
    expand: (text) => substitute(text, {}, '', true),
  };
  const edit = fc.tuple(
    fc.nat(CLEAN.length),
    fc.nat(20),
    fc.constantFrom('', '*a', '&a ', '${', '{', '[', '- ', '\n', ': ', '!!set ', '? ', '~', '"', '<<: '),
  );
  fc.assert(
    fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
      const text = edits.reduce(
        (damaged, [at, cut, added]) => damaged.slice(0, at) + added + damaged.slice(at + cut),
        CLEAN,
      );
      try {
        expect(parseYaml(text, 'r.yaml', kind).data.name).toBeTypeOf('string');
      } catch (error) {
        expect(error).toBeInstanceOf(InputError);
      }
    }),
    { numRuns: 300 },
  );
});
