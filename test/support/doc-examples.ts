// The examples in the docs, and a project that has flashline installed to run them in.
import fs from 'node:fs';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { ROOT } from './cli.js';
import { scratch } from './scratch.js';

/** The code blocks of one language on a page. */
export function examples(page, language) {
  const text = fs.readFileSync(`${ROOT}${page}`, 'utf8');
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map((match) => match[1]);
}

/** A folder with the two recipes that docs/library.md names, and `program` as main.mjs. */
export function libraryProject(program) {
  const recipe = (name) =>
    `version: 1\nname: ${name}\nloader: u-boot.imx\nsoc: imx6q\nwrite: [{ name: bootloader, image: u-boot.imx, offset: 0x400 }]\n`;
  const dir = scratch({
    'main.mjs': program,
    'u-boot.imx': sampleLoader('imx6q'),
    'gateway.yaml': recipe('gateway'),
    'speaker.yaml': recipe('speaker'),
    'node_modules/.keep': '',
  });
  fs.symlinkSync(ROOT, `${dir}/node_modules/flashline`, 'junction');
  return dir;
}
