/** A diagnosis as text: the board, a drawing of its storage, the findings, and the commands that would mend it. */
import { formatBytes, hex } from '../../core/bytes.js';
import { AREAS, type Area, placeName } from '../../image/extents/regions.js';
import { wearText } from '../../job/diagnose/chip.js';
import type { BoardReport, Diagnosis, Mend, NeededFile, Part } from '../../job/diagnose/report.js';
import { errorText } from '../context.js';
import { table } from './table.js';

const MARKS: Record<Part['state'], string> = { sound: '█', unproven: '▒', damaged: '✗' };
const WRITE_STATES = { same: 'the same', sampled: 'the same in its samples', differs: 'differs' } as const;
const FILES: Record<NeededFile['kind'], { readonly word: string; readonly meaning: string }> = {
  disk: {
    word: 'DISK_IMAGE',
    meaning: "the product's whole-disk image, which overwrites every partition in its range",
  },
  'disk-head': { word: 'DISK_HEAD', meaning: "the product's whole-disk image, cut off before its first partition" },
  'boot-loader': {
    word: 'BOOT_LOADER',
    meaning: "the product's u-boot.imx, SPL or flash.bin, with no padding before its header",
  },
  'u-boot': { word: 'U_BOOT_IMG', meaning: "the product's u-boot.img" },
  filesystem: { word: 'FILESYSTEM', meaning: 'an image of the filesystem for that partition, whose files it replaces' },
};

/** How the board was reached, so that the advice reaches it the same way. */
export interface Route {
  /** The words that name the recipe, the loader and the board. */
  readonly words: readonly string[];
  readonly port: string;
  readonly prefix: 'UCmd:' | 'oem run:' | undefined;
}

export interface Advice {
  readonly notes: readonly string[];
  /** The arguments of each `flashline` command, in order. */
  readonly commands: readonly (readonly string[])[];
}

function ubootCommand(line: string, { port, prefix }: Route): string[] | undefined {
  if (prefix === 'oem run:') return ['fastboot', '-s', port, 'oem', `run:${line}`];
  return port.startsWith('udp:') ? undefined : ['uuu', '-m', port, 'FB:', 'ucmd', line];
}

/** `bootloader` is the one name that reaches an offset in a boot partition, and only in boot0. */
function targetOf({ area, offset }: NeededFile, mmc: number): string | undefined {
  if (area === 'user') return hex(offset);
  if (offset === 0) return `${mmc}.${AREAS.indexOf(area)}:0`;
  return area === 'boot0' ? 'bootloader' : undefined;
}

function fileCommand(file: NeededFile, { soc, storage }: BoardReport, { port }: Route): string[] | undefined {
  const mmc = storage.mmc ?? 0;
  const target = targetOf(file, mmc);
  const options = ['-s', port, '--mmc', String(mmc), ...(soc ? ['--soc', soc] : [])];
  return target === undefined ? undefined : ['fastboot', ...options, 'flash', target, FILES[file.kind].word];
}

export function adviceFor(
  { ubootLines, writes, keep, files, needsRepair }: Mend,
  board: BoardReport,
  route: Route,
): Advice {
  if (needsRepair) return { notes: ['No write mends this: replace the eMMC or the card.'], commands: [] };
  const notes: string[] = [];
  const commands: string[][] = [];
  for (const line of ubootLines) {
    const command = ubootCommand(line, route);
    if (command) commands.push(command);
    else notes.push(`On U-Boot's console, run: ${line}`);
  }
  for (const file of files) {
    const [command, { word, meaning }] = [fileCommand(file, board, route), FILES[file.kind]];
    if (command) commands.push(command);
    notes.push(command ? `${word} is ${meaning}.` : `Write ${meaning} to ${placeName(file)}, with a recipe.`);
  }
  if (files.some(({ kind }) => kind === 'disk-head'))
    notes.push(
      'DISK_HEAD leaves the partitions as they are, so run diagnose again afterwards. A blank board needs the whole image.',
    );
  if (commands.length > 0)
    notes.push('The board must be in fastboot, where diagnose leaves it. After a reset, run diagnose again first.');
  if (writes.length > 0) {
    commands.push(['flash', ...route.words, '--only', writes.join(',')]);
    notes.push(`Flashing puts all of ${writes.map((name) => `"${name}"`).join(' and ')} back as the recipe has it.`);
  }
  if (keep.length > 0) {
    const entries = keep.map((name) => `{ partition: ${JSON.stringify(name)} }`).join(', ');
    notes.push(`To spare the files in the sound partitions, add to the recipe: keep: [${entries}]`);
  }
  return { notes, commands };
}

/** A command as it is typed into a shell. */
export function commandText(words: readonly string[]): string {
  const quoted = words.map((word) =>
    /^[\w/.,:=+@-]+$/.test(word) ? word : `'${word.replaceAll("'", String.raw`'\''`)}'`,
  );
  return ['flashline', ...quoted].join(' ');
}

function section(title: string, rows: readonly (readonly string[])[]): string[] {
  return rows.length > 0 ? ['', title, table(rows, '  ')] : [];
}

function headRows({ soc, chipId, closed, uboot, storage }: BoardReport): string[][] {
  const { mmc, areas, bootArea, wear } = storage;
  const device = [
    mmc === null ? 'none found' : `mmc ${mmc}`,
    areas.user && `${areas.boot0 === undefined ? 'no boot partitions' : 'an eMMC'}, ${formatBytes(areas.user)}`,
    wear && wearText(wear),
  ];
  const chip = [soc ?? 'unknown', chipId && `id ${chipId}`, closed !== null && (closed ? 'closed' : 'open')];
  return [
    ['Chip', chip.filter(Boolean).join(', ')],
    ['Loader', uboot],
    ['Storage', device.filter(Boolean).join(', ')],
    ['Boots from', bootArea === 'user' ? 'the user area' : (bootArea ?? 'unknown')],
  ];
}

function drawArea(board: BoardReport, area: Area): string[] {
  const partitions = board.partitions.map((each) => ({
    ...each,
    name: `partition ${each.number} ${each.name}`.trim(),
    detail: each.filesystem ? `${each.filesystem}: ${each.detail}` : each.detail,
  }));
  const cells = [...board.tables, ...board.loaders, ...board.environment, ...partitions]
    .filter((part) => part.area === area)
    .toSorted((a, b) => a.offset - b.offset)
    .map(({ offset, length, state, name, detail }) => [
      hex(offset).padStart(11),
      formatBytes(length).padStart(9),
      MARKS[state],
      name,
      detail,
    ]);
  const title = area === 'user' ? 'User area' : `Boot partition ${area}`;
  return cells.length > 0 || board.storage.areas[area] === undefined
    ? section(title, cells)
    : ['', `${title}: nothing found`];
}

function verdictLines({ findings, board }: Diagnosis, advice: Advice | undefined, route: Route): string[] {
  if (!advice) {
    const isRead = board.storage.areas.user !== undefined;
    return [
      isRead ? 'No fault found in what was looked at.' : 'No fault found, but the storage could not be looked at.',
    ];
  }
  const faults = findings.filter(({ severity }) => severity === 'fault').length;
  return [
    `${faults} ${faults === 1 ? 'fault' : 'faults'} found. First save what the board holds:`,
    `  ${commandText(['backup', ...route.words, '--output', `backup-${board.chipId ?? 'board'}`])}`,
    ...advice.notes,
    ...(advice.commands.length > 0 ? ['Then mend the board:'] : []),
    ...advice.commands.map((command) => `  ${commandText(command)}`),
  ];
}

export function diagnosisText(diagnosis: Diagnosis, advice: Advice | undefined, route: Route): string {
  const { board, findings, unchecked } = diagnosis;
  const commands = new Set(board.environment.flatMap(({ bootCommand }) => bootCommand ?? []));
  const drawing = AREAS.flatMap((area) => drawArea(board, area));
  return [
    table([...headRows(board), ...[...commands].map((command) => ['bootcmd', command])]),
    ...drawing,
    ...(drawing.length > 0
      ? ['', `  ${MARKS.sound} sound   ${MARKS.unproven} not proven   ${MARKS.damaged} damaged`]
      : []),
    ...section(
      "The recipe's writes",
      board.writes.map(({ name, state }) => [name, WRITE_STATES[state]]),
    ),
    ...section(
      'Not looked at',
      unchecked.map((text) => [`- ${text}`]),
    ),
    '',
    ...findings.map((finding) => `${finding.severity}: ${errorText(finding)}`),
    ...(findings.length > 0 ? [''] : []),
    ...verdictLines(diagnosis, advice, route),
  ].join('\n');
}
