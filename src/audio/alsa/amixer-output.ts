/** Reads what amixer prints. Its formats are those of alsa-utils' amixer/amixer.c. */

/** How the raw values `first` to `last` of a control map to decibels. */
export interface GainRange {
  readonly first: number;
  readonly last: number;
  readonly firstDb: number;
  readonly lastDb: number;
  /** The amplitude grows in equal steps, rather than the decibels. */
  readonly linear: boolean;
  /** The first value is silence, whatever `firstDb` says. */
  readonly mutes: boolean;
}

/** A control element of a card. */
export interface Control {
  readonly numid: number;
  readonly name: string;
  /** The whole identity but the number: `iface=PCM,name='PCM Notify',device=1`. */
  readonly identity: string;
  readonly type: string;
  readonly writable: boolean;
  readonly min: number;
  readonly max: number;
  readonly items: readonly string[];
  /** One per channel. A switch is 0 or 1, and an enumeration the index of its item. */
  readonly values: readonly number[];
  readonly gains: readonly GainRange[];
}

/** alsa-lib's SND_CTL_TLV_DB_GAIN_MUTE, as amixer prints it. */
const MUTE_DB = -99999.99;
const GAIN_LINE =
  /rangemin=(-?\d+),+rangemax=(-?\d+)|dB(scale|linear|minmaxmute|minmax)-min=(-?\d+\.\d+)dB,(?:step|max)=(-?\d+\.\d+)dB(,mute=1)?/g;

function parseGains(block: string, min: number, max: number): GainRange[] {
  const gains: GainRange[] = [];
  let [first, last] = [min, max];
  for (const [, rangeFirst, rangeLast, kind, lowest, second, muteFlag] of block.matchAll(GAIN_LINE)) {
    if (kind === undefined) {
      [first, last] = [Number(rangeFirst), Math.min(Number(rangeLast), max)];
      continue;
    }
    const firstDb = Number(lowest);
    const lastDb = kind === 'scale' ? firstDb + Number(second) * (last - first) : Number(second);
    const mutes = muteFlag !== undefined || kind === 'minmaxmute' || firstDb <= MUTE_DB;
    if (first <= last) gains.push({ first, last, firstDb, lastDb, linear: kind === 'linear', mutes });
  }
  return gains;
}

function parseControl(block: string): Control | undefined {
  const head = /^numid=(\d+),(iface=\w+,name='(.*)'.*)\n +; type=(\w+),access=(\S\S)(.*)/.exec(block);
  if (!head) return undefined;
  const [, numid, identity = '', name = '', type = '', access, rest = ''] = head;
  const items = [...block.matchAll(/^ +; Item #\d+ '(.*)'$/gm)].map(([, item = '']) => item);
  const limits = /,min=(-?\d+),max=(-?\d+)/.exec(rest);
  const min = Number(limits?.[1] ?? 0);
  const max = Number(limits?.[2] ?? (type === 'ENUMERATED' ? items.length - 1 : 1));
  const words = /^ +: values=(.+)/m.exec(block)?.[1]?.split(',') ?? [];
  const values = words.map((word) => (word === 'on' ? 1 : word === 'off' ? 0 : Number(word)));
  return {
    numid: Number(numid),
    name,
    identity,
    type,
    writable: access === 'rw',
    min,
    max,
    items,
    values: values.every(Number.isInteger) ? values : [],
    gains: parseGains(block, min, max),
  };
}

/** Parses the output of `amixer contents`, `cget` or `cset`. */
export function parseControls(stdout: string): Control[] {
  return stdout.split(/^(?=numid=)/m).flatMap((block) => parseControl(block) ?? []);
}

/** The names in the output of `amixer scontents`, which are the ones that alsamixer shows. */
export function parseSimpleNames(stdout: string): string[] {
  return [...stdout.matchAll(/^Simple mixer control '(.*)',\d+$/gm)].map(([, name = '']) => name);
}
