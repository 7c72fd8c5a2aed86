// The captures of real programs in test/alsa-output/.
import fs from 'node:fs';

const FOLDER = new URL('../alsa-output/', import.meta.url);

/** Each capture as `{ file, command, exit, stdout, stderr }`. */
export const CAPTURES = fs
  .readdirSync(FOLDER)
  .filter((file) => file.endsWith('.txt'))
  .map((file) => {
    const [head, stdout, stderr] = fs.readFileSync(new URL(file, FOLDER), 'utf8').split(/^--- std(?:out|err)\n/m);
    const [command, exit] = [/^command: (.*)/m, /^exit: (\d+)/m].map((pattern) => pattern.exec(head)[1]);
    return { file, command, exit: Number(exit), stdout, stderr };
  });

export function captured(name) {
  return CAPTURES.find(({ file }) => file === `${name}.txt`);
}
