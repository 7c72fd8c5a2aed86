// Holds src/ to the table of layers in docs/architecture.md, which is the only place where they are declared.
import fs from 'node:fs';
import path from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from './support/cli.js';

const table = /^## Layers$(.*?)^## /ms.exec(fs.readFileSync(`${ROOT}docs/architecture.md`, 'utf8'))[1];
const ROWS = [...table.matchAll(/^\| (`[^|]*)\|/gm)].map(([, cell]) => cell.match(/(?<=`)\w+(?=\/`)/g));
/** The emulator stands beside the layers. */
const EMULATOR = { imports: ['core', 'usb', 'shell'], importedBy: ['cli', 'library', 'emulation'] };

/** Each source file, with the source files that it imports. Types count, and so does `import()`. */
function readImports() {
  const files = fs.readdirSync(`${ROOT}src`, { recursive: true }).filter((name) => name.endsWith('.ts'));
  const importsOf = (file) =>
    [...fs.readFileSync(`${ROOT}src/${file}`, 'utf8').matchAll(/(?:from|import)[ (]['`](\.[^'`]+)\.js['`]/g)].map(
      ([, name]) => path.join(path.dirname(file), `${name}.ts`),
    );
  return new Map(files.map((file) => [file, importsOf(file)]));
}

const folderOf = (file) => (file === 'index.ts' ? 'library' : file.split('/')[0]);
const rowOf = (folder) => ROWS.findIndex((row) => row.includes(folder));

function mayImport(from, to) {
  if (from === to) return true;
  if (from === 'emulator') return EMULATOR.imports.includes(to);
  if (to === 'emulator') return EMULATOR.importedBy.includes(from);
  return rowOf(from) >= 0 && rowOf(to) > rowOf(from);
}

function forbiddenImports(imports) {
  return [...imports].flatMap(([file, imported]) =>
    imported.filter((each) => !mayImport(folderOf(file), folderOf(each))).map((each) => `${file} -> ${each}`),
  );
}

function circles(imports) {
  const found = [];
  const done = new Set();
  const visit = (file, trail) => {
    if (trail.includes(file)) found.push([...trail.slice(trail.indexOf(file)), file].join(' -> '));
    else if (!done.has(file)) for (const next of imports.get(file) ?? []) visit(next, [...trail, file]);
    if (!trail.includes(file)) done.add(file);
  };
  for (const file of imports.keys()) visit(file, []);
  return found;
}

const IMPORTS = readImports();

it('every folder is in the table, and every folder of the table exists', () => {
  expect(new Set([...IMPORTS.keys()].map(folderOf))).toEqual(new Set([...ROWS.flat(), 'emulator']));
});

it('a folder imports only from the rows below its own', () => expect(forbiddenImports(IMPORTS)).toEqual([]));

it('no file imports itself, by any way round', () => expect(circles(IMPORTS)).toEqual([]));

it('these checks notice what they are for', () => {
  const wrong = new Map([
    ['core/a.ts', ['usb/b.ts']],
    ['usb/b.ts', ['core/a.ts', 'soc/c.ts']],
    ['job/d.ts', ['emulator/e.ts']],
    ['unknown/f.ts', ['core/a.ts']],
  ]);
  expect([forbiddenImports(wrong).length, circles(wrong).length]).toEqual([4, 1]);
  expect(IMPORTS.get('job/run.ts')).toContain('job/stages/load.ts');
});
