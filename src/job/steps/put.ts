/** The `put` step. The file may be a key: it is never readable by others on the way, and never in a log. */
import { readFile, stat } from 'node:fs/promises';
import path from 'node:path';
import { formatBytes, MiB } from '../../core/bytes.js';
import { codeOf } from '../../core/errors.js';
import { sha256Of } from '../../core/pin.js';
import type { StepOf } from '../../recipe/steps-section.js';
import type { Argv } from '../../shell/shell.js';
import { fillTemplate, type UnitValues } from '../../storage/spec.js';
import type { Unit } from '../unit.js';
import { type StepOutcome, stepError } from './outcome.js';

/** It passes through this process's memory, and twice through the board's. */
const MAX_FILE_BYTES = 16 * MiB;

/** Why `file` cannot be put, if there is a reason. */
export async function putProblem(file: string): Promise<string | undefined> {
  try {
    const found = await stat(file);
    if (!found.isFile()) return `${file} is not a file`;
    if (found.size === 0) return `${file} is empty`;
    return found.size > MAX_FILE_BYTES ? `${file} is over the limit of ${formatBytes(MAX_FILE_BYTES)}` : undefined;
  } catch (error) {
    return codeOf(error) === 'ENOENT' ? `${file} does not exist` : `${file} cannot be read (${codeOf(error)})`;
  }
}

/** The step's file on this computer, once it is seen to be fit. */
export async function sourceOf(step: StepOf<'put'>, dir: string, values: UnitValues): Promise<string> {
  const file = path.resolve(dir, fillTemplate(step.from, values));
  const problem = await putProblem(file);
  if (problem) throw stepError(step, problem, 'Check the path, and the step that should make the file.');
  return file;
}

/** How `ls -l` shows a plain file with this mode. Not every BusyBox has `stat`. */
function listedMode(mode: string): string {
  const bits = Number.parseInt(mode, 8);
  return `-${[...'rwxrwxrwx'].map((letter, index) => (bits & (0o400 >> index) ? letter : '-')).join('')}`;
}

export async function putFile(step: StepOf<'put'>, unit: Unit, values: UnitValues): Promise<StepOutcome> {
  const bytes = await readFile(await sourceOf(step, unit.plan.recipe.dir, values));
  const shell = await unit.board.reachShell();
  const limits = { timeoutMs: step.timeoutMs, signal: unit.options.signal };
  const target = fillTemplate(step.to, values);
  const draft = `${target}.flashline`;
  const hint = `Check that ${path.posix.dirname(target)} is on a writable file system that keeps modes, and has room.`;
  const demand = async (...argv: Argv): Promise<string> => {
    const { exitStatus, stdout, stderr } = await shell.run(argv, limits);
    if (exitStatus !== 0) throw stepError(step, stderr.trim() || `${argv[0]} exited with status ${exitStatus}`, hint);
    return stdout;
  };

  // Otherwise "mv" would move the file into it.
  if ((await shell.run(['ls', '-ldL', target], limits)).stdout.startsWith('d')) {
    throw stepError(step, `${target} is a folder on the board`, 'Name the file itself in "to".');
  }
  try {
    await demand('rm', '-f', draft);
    await shell.concatenate(draft, [], limits);
    await demand('chmod', '0600', draft);
    await unit.links.withoutLogging(() => shell.upload(draft, bytes, limits));
    await demand('chmod', step.mode, draft);
    const [listed = ''] = (await demand('ls', '-ld', draft)).split(' ');
    if (!listed.startsWith(listedMode(step.mode))) {
      throw stepError(step, `the board gave the file the mode ${listed}, not ${step.mode}`, hint);
    }
    await demand('mv', '-f', draft, target);
  } catch (error) {
    await shell.run(['rm', '-f', draft], limits).catch(() => undefined);
    throw error;
  }
  await demand('sync');
  return { sha256: sha256Of(bytes) };
}
