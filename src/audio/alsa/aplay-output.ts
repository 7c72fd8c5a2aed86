/** Reads what aplay and arecord print. Their exit status hides xruns and a changed rate, so the text decides. */
import { type Granted, parseFields, parseGranted } from './procfs.js';

/** Why a stream did not open or did not last. */
type StreamProblem =
  | 'busy'
  | 'no-device'
  | 'format'
  | 'channels'
  | 'rate'
  | 'parameters'
  | 'no-data'
  | 'clock-lost'
  | 'xrun'
  | 'disk-full'
  | 'other';

/** What a device offers, as `--dump-hw-params` words it: `2`, `[1 32]`. */
export interface Offer {
  readonly formats: readonly string[];
  readonly channels: string;
  readonly rates: string;
}

/** The standard error of one run of aplay or arecord. */
interface StreamLog {
  /** The first thing that went wrong, with the line that says so. */
  readonly problem: { readonly kind: StreamProblem; readonly line: string } | undefined;
  readonly offer: Offer | undefined;
  readonly granted: Granted | undefined;
}

/** Source line numbers in these messages differ between versions. The first pattern that fits a line names it. */
const PROBLEMS: readonly (readonly [RegExp, StreamProblem])[] = [
  [/audio open error: (Device or r|R)esource busy/, 'busy'],
  [/audio open error: No such /, 'no-device'],
  [/Sample format non available/, 'format'],
  [/Channels count non available/, 'channels'],
  [/bad speed value|^Warning: rate is not accurate/, 'rate'],
  [/Unable to install hw params|Access type not available|Broken configuration|Can't use period equal/, 'parameters'],
  [/(read|writev?) error: Invalid argument/, 'parameters'],
  [/(read|writev?) error: (Input\/output|I\/O) error/, 'no-data'],
  [/(read|writev?) error: (Device or r|R)esource busy/, 'clock-lost'],
  [/^(over|under)run!!!|fatal (over|under)run|(read|writev?) error: Broken pipe/, 'xrun'],
  [/No space left on device/, 'disk-full'],
  // A stream that is stopped by a signal reports the call that the signal interrupted.
  [/^a(play|record): \w+:\d+: (?!.*Interrupted system call)|^\S+: No such file or directory/, 'other'],
];

function firstProblem(stderr: string): StreamLog['problem'] {
  for (const line of stderr.split('\n')) {
    const kind = PROBLEMS.find(([pattern]) => pattern.test(line))?.[1];
    if (kind) return { kind, line: line.trim() };
  }
  return undefined;
}

function parseOffer(stderr: string): Offer | undefined {
  const fields = parseFields(/^HW Params of device.*\n-+\n([\s\S]*?)\n-+$/m.exec(stderr)?.[1] ?? '');
  const [formats, channels, rates] = ['FORMAT', 'CHANNELS', 'RATE'].map((name) => fields.get(name));
  return formats && channels && rates ? { formats: formats.split(/ +/), channels, rates } : undefined;
}

/** Parses the standard error of aplay or arecord. Behind a plug-in, `granted` is what the hardware got. */
export function parseStreamLog(stderr: string): StreamLog {
  const setupAt = stderr.lastIndexOf('Its setup is:');
  const granted = setupAt < 0 ? undefined : parseGranted(stderr.slice(setupAt));
  return { problem: firstProblem(stderr), offer: parseOffer(stderr), granted };
}

/** A device in the list of `aplay -l` or `arecord -l`. */
interface ListedDevice {
  readonly card: number;
  readonly device: number;
  readonly subdevices: number;
  readonly freeSubdevices: number;
}

/** Parses the output of `aplay -l` or `arecord -l`. */
export function parseDeviceList(stdout: string): ListedDevice[] {
  const entries = stdout.matchAll(/^card (\d+): .*, device (\d+): .*\n +Subdevices: (\d+)\/(\d+)/gm);
  return [...entries].map(([, card, device, free, all]) => ({
    card: Number(card),
    device: Number(device),
    subdevices: Number(all),
    freeSubdevices: Number(free),
  }));
}

/** The `hw:` names in the output of `aplay -L`: the devices that alsa-lib, rather than the kernel, can see. */
export function parseHardwareNames(stdout: string): string[] {
  return stdout.match(/^hw:\S+/gm) ?? [];
}
