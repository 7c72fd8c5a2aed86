import fs from 'node:fs';
import { expect, it } from 'vitest';
import { ROOT } from './support/cli.js';
import { isBuildFresh } from './support/fresh-build.js';
import { scratch } from './support/scratch.js';

it.each([
  ['nothing has changed', true, () => {}],
  ['a source was edited', false, (root) => fs.utimesSync(`${root}/src/a.ts`, 3, 3)],
  ['the settings were edited', false, (root) => fs.utimesSync(`${root}/tsconfig.json`, 3, 3)],
  ['a source was moved', false, (root) => fs.renameSync(`${root}/src/a.ts`, `${root}/src/b.ts`)],
  ['the build stopped half way', false, (root) => fs.rmSync(`${root}/dist/page.css`)],
  ['there is no build', false, (root) => fs.rmSync(`${root}/dist`, { recursive: true })],
])('when %s, the build is fresh: %s', (_, fresh, change) => {
  const names = ['tsconfig.json', 'src/a.ts', 'src/page.css', 'dist/a.js', 'dist/a.d.ts', 'dist/page.css'];
  const root = scratch(Object.fromEntries(names.map((name) => [name, ''])));
  for (const name of names) fs.utimesSync(`${root}/${name}`, 0, name.startsWith('dist') ? 2 : 1);
  change(root);
  expect(isBuildFresh(root)).toBe(fresh);
});

it('has been built from this source', () => {
  expect(isBuildFresh(ROOT)).toBe(true);
});
