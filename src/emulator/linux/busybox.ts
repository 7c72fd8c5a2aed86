/** The few BusyBox programs that flashline, or a recipe's steps, run on a board. */
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { MiB, SECTOR_BYTES } from '../../core/bytes.js';
import { sleep } from '../../core/clock.js';
import type { CommandResult } from '../../shell/shell.js';
import { fails, type Process, type Program, prints } from './process.js';

const TMPFS_BYTES = 256 * MiB;
const USUAL_MODE = 0o644;

function operands(args: readonly string[]): string[] {
  return args.filter((arg) => !arg.startsWith('-'));
}

/** A program that shows each of its files, and carries on past one that is missing. */
function showing(name: string, show: (content: Buffer, path: string) => string): Program {
  return (args, { machine }) => {
    let [stdout, stderr] = ['', ''];
    for (const path of operands(args)) {
      const content = machine.read(path);
      if (content) stdout += show(content, path);
      else stderr += `${name}: can't open '${path}': No such file or directory\n`;
    }
    return { exitStatus: stderr ? 1 : 0, stdout, stderr };
  };
}

async function dd(args: readonly string[], { machine }: Process): Promise<CommandResult> {
  const operand = (name: string): string | undefined =>
    args.find((arg) => arg.startsWith(`${name}=`))?.slice(name.length + 1);
  const [source = '', target = ''] = [operand('if'), operand('of')];
  const blockBytes = Number(operand('bs') ?? SECTOR_BYTES);
  const offset = blockBytes * Number(operand('skip') ?? 0);
  const wanted = blockBytes * Number(operand('count') ?? Infinity);
  if (!(blockBytes > 0 && offset >= 0 && wanted >= 0)) return fails('dd: invalid number');
  const device = machine.blockDevices.get(source);
  const length = Math.max(0, Math.min(wanted, (device?.bytes ?? 0) - offset));
  if (length > TMPFS_BYTES) return fails(`dd: error writing '${target}': No space left on device`);
  const fromDevice = device && (length > 0 ? Buffer.from(await device.read(offset, length)) : Buffer.alloc(0));
  const data = fromDevice ?? machine.read(source)?.subarray(offset, offset + wanted);
  if (!data) return fails(`dd: can't open '${source}': No such file or directory`);
  if (!machine.write(target, data)) return fails(`dd: can't open '${target}': No such file or directory`);
  const records = `${Math.floor(data.length / blockBytes)}+${data.length % blockBytes ? 1 : 0} records`;
  return { exitStatus: 0, stdout: '', stderr: `${records} in\n${records} out\n` };
}

const mkdir: Program = (args, { machine: { folders } }) => {
  for (const path of operands(args)) {
    const refuse = (reason: string): CommandResult => fails(`mkdir: can't create directory '${path}': ${reason}`);
    if (folders.has(path) && !args.includes('-p')) return refuse('File exists');
    if (!folders.has(path) && !folders.has(posix.dirname(path))) return refuse('Read-only file system');
    folders.add(path);
  }
  return prints();
};

const rm: Program = (args, { machine: { files, folders, modes } }) => {
  for (const target of operands(args)) {
    for (const path of [...files.keys(), ...folders]) {
      if (path !== target && !path.startsWith(`${target}/`)) continue;
      files.delete(path);
      modes.delete(path);
      folders.delete(path);
    }
  }
  return prints();
};

const chmod: Program = ([mode = '', path = ''], { machine: { files, modes } }) => {
  if (!/^[0-7]{3,4}$/.test(mode)) return fails(`chmod: invalid mode '${mode}'`);
  if (!files.has(path)) return fails(`chmod: ${path}: No such file or directory`);
  modes.set(path, Number.parseInt(mode, 8));
  return prints();
};

const mv: Program = (args, { machine }) => {
  const [from = '', to = ''] = operands(args);
  const content = machine.files.get(from);
  if (!content || !machine.write(to, content)) return fails(`mv: can't rename '${from}': No such file or directory`);
  machine.modes.set(to, machine.modes.get(from) ?? USUAL_MODE);
  machine.files.delete(from);
  machine.modes.delete(from);
  return prints();
};

/** A line of `ls -l`. */
function listing(path: string, type: string, mode: number, bytes: number): CommandResult {
  const letters = mode
    .toString(2)
    .padStart(9, '0')
    .slice(-9)
    .replace(/./g, (bit, at) => (bit === '1' ? 'rwx'.charAt(at % 3) : '-'));
  return prints(`${type}${letters}    1 root     root     ${`${bytes}`.padStart(9)} Jan  1 00:00 ${path}\n`);
}

const ls: Program = (args, { machine: { files, folders, modes } }) => {
  const [folder = '/'] = operands(args);
  const has = (flag: string): boolean => args.some((arg) => arg.startsWith('-') && arg.includes(flag));
  const file = files.get(folder);
  if (file)
    return has('l') ? listing(folder, '-', modes.get(folder) ?? USUAL_MODE, file.length) : prints(`${folder}\n`);
  if (folders.has(folder) && has('l') && has('d')) return listing(folder, 'd', 0o755, 40);
  if (!folders.has(folder)) return fails(`ls: ${folder}: No such file or directory`);
  const entries = [...files.keys(), ...folders].filter((path) => posix.dirname(path) === folder);
  return prints(entries.map((path) => `${posix.basename(path)}\n`).join(''));
};

const ps: Program = (_, { machine }) => {
  const rows = [...machine.processes].map(([pid, argv]) => `${`${pid}`.padStart(5)} root     ${argv.join(' ')}\n`);
  return prints(`PID   USER     COMMAND\n${rows.join('')}`);
};

const modprobe: Program = (args, { machine }) => {
  const [name = ''] = operands(args);
  return machine.loadModule(name) ? prints() : fails(`modprobe: module ${name} not found in modules.dep`);
};

const sleepProgram: Program = async ([seconds], { machine, signal }) => {
  if (!(Number(seconds) >= 0)) return fails(`sleep: invalid number '${seconds}'`);
  await sleep(machine.clock, 1000 * Number(seconds), signal).catch(() => undefined);
  return prints();
};

function summing(algorithm: string): Program {
  return showing(
    `${algorithm}sum`,
    (content, path) => `${createHash(algorithm).update(content).digest('hex')}  ${path}\n`,
  );
}

/** By name. */
export const BUSYBOX: Readonly<Record<string, Program>> = {
  cat: showing('cat', (content) => content.toString()),
  md5sum: summing('md5'),
  sha256sum: summing('sha256'),
  echo: (args) => prints(`${args.join(' ')}\n`),
  true: () => prints(),
  false: () => ({ ...prints(), exitStatus: 1 }),
  sleep: sleepProgram,
  chmod,
  mv,
  dmesg: (_, { machine }) => prints(`${machine.kernelLog.join('\n')}\n`),
  sync: () => prints(),
  dd,
  ls,
  mkdir,
  modprobe,
  ps,
  rm,
};
