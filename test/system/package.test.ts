// The package as users get it: packed, and from a git URL. Both start from a clone of HEAD, since packing rebuilds dist/.
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { ROOT } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const PROGRAM = `
import { type Plan, plan } from 'flashline';

const planned: Plan = await plan('recipe.yaml');
await planned.close();
// @ts-expect-error The name is text, which only real declarations can know.
const wrong: number = planned.name;
console.log(wrong);
`;

const clone = scratch();

/** The variables of an "npm run" around this test would point the inner npm at this project. */
function npm(args, cwd) {
  const outer = /^(npm_(package|lifecycle)_|npm_config_local_prefix$|NODE_ENV$)/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !outer.test(name)));
  return execa('npm', [...args, '--no-audit', '--no-fund', '--prefer-offline'], {
    cwd,
    extendEnv: false,
    env,
  });
}

let tarball;

beforeAll(async () => {
  await execa('git', ['clone', '--quiet', ROOT, clone]);
  // Packing needs only the compiler. The git install is the one that fetches its own.
  fs.symlinkSync(`${ROOT}node_modules`, path.join(clone, 'node_modules'));
  [tarball] = JSON.parse((await npm(['pack', '--json', '--foreground-scripts=false'], clone)).stdout);
});

it('packs the program, its types, docs and recipes, and no tests, sources or benchmarks', () => {
  const paths = tarball.files.map((file) => file.path);
  const tops = [...new Set(paths.map((file) => file.split('/')[0]))];
  expect(
    tops.filter(
      (top) => !['dist', 'docs', 'images', 'LICENSE', 'README.md', 'CONTRIBUTING.md', 'package.json'].includes(top),
    ),
  ).toEqual([]);
  expect(paths.filter((file) => /(?<!\.d)\.ts$|\.test\./.test(file))).toEqual([]);
  expect(paths).toEqual(
    expect.arrayContaining(['dist/index.d.ts', 'docs/recipe.schema.json', 'images/demo/recipe.yaml']),
  );
});

it('packs nothing under the GPL, which the U-Boot driver of the tests is', async () => {
  const { stdout } = await execa('git', ['grep', '-l', '^.. *SPDX-License-Identifier: GPL'], { cwd: clone });
  const driver = 'test/real-uboot/driver';
  const marked = stdout.split('\n');
  expect(marked.toSorted()).toEqual(fs.readdirSync(path.join(clone, driver)).map((name) => `${driver}/${name}`));
  expect(tarball.files.filter((file) => marked.includes(file.path))).toEqual([]);
});

describe.each([
  ['the tarball', () => path.join(clone, tarball.filename)],
  ['a git URL', () => `git+${pathToFileURL(clone)}`],
])('installed from %s', (_, source) => {
  const project = scratch({
    'program.mts': PROGRAM,
    'recipe.yaml': 'version: 1\nname: from-the-library\nwrite: [{ name: a, fill: 0, offset: 0, size: 1M }]\n',
  });
  const run = (...args) =>
    execa(path.join(project, 'node_modules/.bin/flashline'), args, { cwd: scratch(), reject: false });

  beforeAll(async () => {
    const manifest = { private: true };
    fs.writeFileSync(path.join(project, 'package.json'), JSON.stringify(manifest));
    await npm(['install', source()], project);
  });

  it('runs the demo from another folder', async () => {
    const { stdout, stderr } = await run('demo', '--json');
    expect(JSON.parse(stdout).units, `${stderr}\n${stdout}`).toMatchObject([{ verdict: 'pass', verified: true }]);
  });

  it('has native modules that load', async () => {
    const { checks } = JSON.parse((await run('doctor', '--json')).stdout);
    expect(checks.filter(({ name }) => ['serial', 'sqlite'].includes(name))).toMatchObject([
      { status: 'ok' },
      { status: 'ok' },
    ]);
  });

  it('is a library with types', async () => {
    const types = ['--types', 'node', '--typeRoots', `${ROOT}node_modules/@types`];
    await execa(
      `${ROOT}node_modules/.bin/tsc`,
      ['--strict', '--module', 'nodenext', '--target', 'es2023', ...types, 'program.mts'],
      { cwd: project },
    );
    expect((await execa(process.execPath, ['program.mjs'], { cwd: project })).stdout).toBe('from-the-library');
  });
});
