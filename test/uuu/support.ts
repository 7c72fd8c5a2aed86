// Runs uuu's command line, and fastboot's verbs, in this process against an emulated board.
import path from 'node:path';
import { parseUuuArguments } from '../../src/cli/options/uuu-arguments.js';
import { prepareVerbs } from '../../src/compat/fastboot/verbs.js';
import { Files } from '../../src/compat/files.js';
import { prepareProgram } from '../../src/compat/uuu/program.js';
import { runBoard } from '../../src/compat/uuu/run-board.js';
import { openFastboot } from '../../src/fastboot/usb.js';
import { buildMbr } from '../../src/image/tables/mbr.js';
import { BusShare } from '../../src/uboot/bus-share.js';
import { recogniseUBoot } from '../../src/uboot/uboot.js';
import { waitForDevice } from '../../src/usb/watch.js';
import { closeWithScratch, noise, scratch } from '../support/scratch.js';
import { PORT } from '../support/workbench.js';

export const MiB = 2 ** 20;

export const script = (...lines) => ['uuu_version 1.2.39', ...lines, ''].join('\n');

/** One sector, with a partition from 1 MiB on. */
export function mbr(sizeBytes = MiB / 2) {
  return Buffer.from(buildMbr({ partitions: [{ name: 'root', startBytes: MiB, sizeBytes }] })[0].bytes);
}

/** A table, zeros, and a partition of noise. */
export function disk(bytes = 1.5 * MiB) {
  return Buffer.concat([Buffer.concat([mbr(bytes - MiB)], MiB), noise(bytes - MiB, 'disk')]);
}

function surroundings(contents) {
  const cwd = typeof contents === 'string' ? contents : scratch(contents);
  const files = new Files({ cacheDir: path.join(cwd, 'cache') });
  closeWithScratch(files);
  const said = [];
  const say = (text) => said.push(text);
  return {
    cwd,
    files,
    said,
    reporter: { output: say, warn: say, retry: ({ message }) => say(message), step() {}, progress() {} },
  };
}

const deviceOf = ({ bus }) => waitForDevice(bus, PORT, () => true, { timeoutMs: 5000 });

/** `contents` are files by name, or a folder. */
export async function prepare(words, contents = {}) {
  const { cwd, files, said, reporter } = surroundings(contents);
  const args = parseUuuArguments(words);
  const program = await prepareProgram(args.task, { ...args, cwd, warn: reporter.warn }, files);
  return { program, said, reporter, cwd };
}

export async function uuu(bench, words, contents) {
  const { program, said, reporter, cwd } = await prepare(words, contents);
  const { result, exitStatus } = await runBoard(program, {
    bus: bench.bus,
    device: await deviceOf(bench),
    reporter,
    onLine() {},
  });
  return { ...result, exitStatus, said, cwd };
}

/** Resolves with the last verb's facts. */
export async function fastboot(bench, words, contents = {}, { allowFuses = false, ...settings } = {}) {
  const { cwd, files, said, reporter } = surroundings(contents);
  const verbs = await prepareVerbs(words.split(' '), { ...settings, files, cwd, warn: reporter.warn }, allowFuses);
  const client = await openFastboot(bench.bus, await deviceOf(bench));
  const session = { client, reporter, share: new BusShare(client.clock), uboot: () => recogniseUBoot(client) };
  try {
    let facts;
    for (const { run } of verbs) facts = await run(session);
    return { ...facts, said };
  } finally {
    await client.close();
  }
}
