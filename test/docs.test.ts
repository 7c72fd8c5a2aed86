// Holds the manual to the product: its recipes plan, its commands exist, its links lead somewhere.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { sampleLoader } from '../src/emulator/sample-loaders.js';
import { flashline, ROOT } from './support/cli.js';
import { examples } from './support/doc-examples.js';
import { blankFat } from './support/fat.js';
import { noise, scratch } from './support/scratch.js';
import { planOf } from './support/workbench.js';

const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8');
const filesIn = (dir, suffix) =>
  fs
    .readdirSync(path.join(ROOT, dir), { recursive: true })
    .filter((name) => name.endsWith(suffix))
    .map((name) => `${dir}/${name}`);
const PAGES = ['README.md', 'CONTRIBUTING.md', 'images/README.md', ...filesIn('docs', '.md')];
const CODES = 'src/core/error-codes.ts';
const SOURCE = filesIn('src', '.ts')
  .filter((file) => file !== CODES)
  .map(read)
  .join('\n');
const all = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

describe('docs/errors.md', () => {
  const listed = new Set(
    all(
      read('docs/errors.md')
        .replace(/^.*?^## /ms, '')
        .replace(/^(\|[^|]*\|).*/gm, '$1'),
      /`([a-z][a-z-]+)`/g,
    ),
  );

  const [, union] = read(CODES).split('export type ErrorCode');
  const known = all(union, /'([a-z-]+)'/g).filter((code) => code !== 'not-admitted');

  it('lists the codes of the type ErrorCode', () => {
    const audioFaults = all(read(CODES), /'([a-z-]+)'/g).filter((code) => !known.includes(code));
    expect([...listed].filter((code) => !audioFaults.includes(code)).sort()).toEqual(known.toSorted());
  });

  it('lists none that the source never raises', () => {
    expect([...listed].filter((code) => !SOURCE.includes(`'${code}'`))).toEqual([]);
  });
});

it.each(PAGES)('the links of %s lead somewhere', (page) => {
  const anchorsOf = (file) =>
    all(read(file), /^#+ (.*)/gm).map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = all(read(page), /\]\((?!https?:)([^)]+)\)/g).filter((link) => {
    const [name, anchor] = link.split('#');
    const file = name ? path.join(path.dirname(page), name) : page;
    return !fs.existsSync(path.join(ROOT, file)) || (anchor !== undefined && !anchorsOf(file).includes(anchor));
  });
  expect(broken).toEqual([]);
});

it('names only pages and source files that exist', () => {
  const text = PAGES.map(read).join('\n');
  const named = [
    ...all(SOURCE, /\b(docs\/[\w.-]+\w)/g),
    ...all(text, /\b((?:src|test|bench)\/[\w/.-]+\.ts)\b/g),
    ...all(read('docs/architecture.md'), /`(?!test\/)([a-z]+\/[\w/-]+\.ts)`/g).map((file) => `src/${file}`),
  ];
  expect(named.filter((file) => !fs.existsSync(path.join(ROOT, file)))).toEqual([]);
});

describe('the examples', () => {
  const [first, ...sections] = examples('docs/recipes.md', 'yaml');
  const FILES = {
    'u-boot-fastboot.imx': sampleLoader('imx6q', { seed: 1 }),
    'u-boot.imx': sampleLoader('imx6q'),
    'output/images/rootfs.ext4': noise(100_000),
    'boot.vfat': blankFat(2 ** 18),
    'env.txt': 'bootcmd=run mmcboot\n',
  };

  it.each(sections)('of a recipe section plan: %s', async (section) => {
    const plan = await planOf({ ...parse(first), ...parse(section) }, FILES, { allowFuses: true });
    expect([plan.stages.includes('write'), plan.warnings]).toEqual([true, []]);
  });

  it('of a whole recipe flash', async () => {
    const cwd = scratch({ ...FILES, 'recipe.yaml': first });
    const { stdout } = await flashline(['flash', 'recipe.yaml', '--emulate', '--json'], { cwd });
    expect(JSON.parse(stdout).units).toMatchObject([{ verdict: 'pass', verified: true }]);
  });
});
