// Downloads Debian's packages for any architecture, with an apt state of its own, and keeps them between runs.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';

const CACHE = process.env.FLASHLINE_TEST_CACHE ?? path.join(os.homedir(), '.cache', 'flashline-tests');

/** The folder that `build` filled, built once. `name` must change whenever the result would. */
export async function cached(name, build) {
  const dir = path.join(CACHE, name);
  if (fs.existsSync(dir)) return dir;
  fs.mkdirSync(CACHE, { recursive: true });
  const draft = fs.mkdtempSync(`${dir}.draft-`);
  try {
    await build(draft);
    if (!fs.existsSync(dir)) fs.renameSync(draft, dir);
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
  return dir;
}

/** The address of the mirror that this system uses. */
async function mirror() {
  const { stdout } = await execa('apt-get', ['indextargets', '--format', '$(REPO_URI)', 'Codename: bookworm']);
  if (!stdout) throw new Error('apt knows no bookworm mirror: run these tests on Debian 12, after apt-get update');
  return stdout.split('\n')[0];
}

/** Runs `use` with a function that calls an apt program on fresh package lists of `suites`. */
export async function withApt({ arch = 'amd64', suites = ['bookworm'] }, use) {
  const state = fs.mkdtempSync(path.join(os.tmpdir(), 'flashline-apt-'));
  try {
    const address = await mirror();
    const key = '[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]';
    const lines = suites.flatMap((suite) =>
      ['deb', 'deb-src'].map((type) => `${type} ${key} ${address} ${suite} main\n`),
    );
    fs.writeFileSync(`${state}/sources.list`, lines.join(''));
    fs.writeFileSync(`${state}/status`, '');
    for (const dir of ['parts', 'lists/partial', 'cache/archives/partial']) {
      fs.mkdirSync(`${state}/${dir}`, { recursive: true });
    }
    const options = [
      `Dir::Etc::SourceList=${state}/sources.list`,
      `Dir::Etc::SourceParts=${state}/parts`,
      `Dir::State::Lists=${state}/lists`,
      `Dir::State::status=${state}/status`,
      `Dir::Cache=${state}/cache`,
      `APT::Architecture=${arch}`,
      `APT::Architectures=${arch}`,
      'APT::Sandbox::User=root',
      'Acquire::Retries=3',
    ].flatMap((option) => ['-o', option]);
    const apt = (program, args, cwd = state) => execa(program, [...options, ...args], { cwd });
    await apt('apt-get', ['update']);
    return await use(apt);
  } finally {
    fs.rmSync(state, { recursive: true, force: true });
  }
}

/** Unpacks every .deb in `dir` into it. */
export async function unpackDebs(dir) {
  for (const file of fs.readdirSync(dir).filter((name) => name.endsWith('.deb'))) {
    await execa('dpkg-deb', ['-x', file, '.'], { cwd: dir });
    fs.rmSync(path.join(dir, file));
  }
}

/** A folder with the files of the named packages, without their dependencies. */
export function debianPackages(names, arch = 'amd64') {
  return cached(`${names.join('+')}-${arch}`, async (dir) => {
    await withApt({ arch }, (apt) => apt('apt-get', ['download', ...names], dir));
    await unpackDebs(dir);
  });
}
