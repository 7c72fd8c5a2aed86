// Runs once before the tests, some of which start dist/: builds it again unless it is what src/ would give now.
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The time of each file under `folder`, by its path within that. */
function fileTimes(folder) {
  const names = fs.existsSync(folder) ? fs.readdirSync(folder, { recursive: true }) : [];
  const files = names.map((name) => [name, fs.statSync(`${folder}/${name}`)]).filter(([, stats]) => stats.isFile());
  return new Map(files.map(([name, stats]) => [name, stats.mtimeMs]));
}

/** Whether dist/ has a file for each source and no other, and all of them are newer than every source. */
export function isBuildFresh(root) {
  const sources = fileTimes(`${root}/src`);
  const built = fileTimes(`${root}/dist`);
  const expected = [...sources.keys()]
    .filter((name) => !name.endsWith('tsconfig.json') && !name.endsWith('.d.ts'))
    .map((name) => name.replace(/\.ts$/, '.js'));
  const found = [...built.keys()].filter((name) => !name.endsWith('.d.ts'));
  const newestInput = Math.max(...sources.values(), fs.statSync(`${root}/tsconfig.json`).mtimeMs);
  return expected.sort().join() === found.sort().join() && newestInput <= Math.min(...built.values());
}

async function build() {
  if (isBuildFresh(ROOT)) return;
  const remove = () => fs.rmSync(`${ROOT}dist`, { recursive: true, force: true });
  // The compiler leaves behind the output of a source that was moved.
  remove();
  const { failed, all } = await execa('npm', ['run', '--silent', 'build'], { cwd: ROOT, reject: false, all: true });
  if (!failed) return;
  // Tests that import the source can still run while it has type errors.
  remove();
  console.error(`The build failed, so every test that needs dist/ will fail:\n${all}`);
}

export default function setup(project) {
  project.onTestsRerun(build);
  return build();
}
