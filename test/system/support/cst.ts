// NXP's signing tool, built from Debian 13's source. Debian 12's binary is not linked to libcrypto, and crashes.
import fs from 'node:fs';
import { execa } from 'execa';
import { cached, withApt } from './debian.js';

/** The program's path. */
export async function builtCst() {
  const folder = await cached('cst-trixie', async (dir) => {
    const download = ['source', '--download-only', '--tar-only', 'imx-code-signing-tool'];
    await withApt({ suites: ['trixie'] }, (apt) => apt('apt-get', download, dir));
    const run = execa({ cwd: dir });
    await run`tar --strip-components=1 -xf ${fs.readdirSync(dir).find((name) => name.includes('.orig.'))}`;
    await run`make -C code/obj.linux64 OSTYPE=linux64 ${'YACC=bison -y'} cst`;
  });
  return `${folder}/code/obj.linux64/cst`;
}
