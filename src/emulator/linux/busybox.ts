/** The few BusyBox programs that flashline runs on a board. */
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { MiB, SECTOR_BYTES } from '../../core/bytes.js';
import type { CommandResult } from '../../shell/shell.js';
import { fails, type Process, type Program, prints } from './process.js';

const TMPFS_BYTES = 256 * MiB;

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

const rm: Program = (args, { machine: { files, folders } }) => {
  for (const target of operands(args)) {
    for (const path of [...files.keys(), ...folders]) {
      if (path !== target && !path.startsWith(`${target}/`)) continue;
      files.delete(path);
      folders.delete(path);
    }
  }
  return prints();
};

const ls: Program = (args, { machine: { files, folders } }) => {
  const [folder = '/'] = operands(args);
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
  return machine.card.loadModule(name) ? prints() : fails(`modprobe: module ${name} not found in modules.dep`);
};

/** By name. */
export const BUSYBOX: Readonly<Record<string, Program>> = {
  cat: showing('cat', (content) => content.toString()),
  md5sum: showing('md5sum', (content, path) => `${createHash('md5').update(content).digest('hex')}  ${path}\n`),
  dmesg: (_, { machine }) => prints(`${machine.kernelLog.join('\n')}\n`),
  sync: () => prints(),
  dd,
  ls,
  mkdir,
  modprobe,
  ps,
  rm,
};
