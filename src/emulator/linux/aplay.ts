/**
 * aplay and arecord, for raw data on `hw:` devices, with their traps: another rate and an xrun both exit 0, a rate
 * within 5 % gives no warning, and a run that is ended by a signal exits 1.
 */
import { parseArgs } from 'node:util';
import type { CommandResult } from '../../shell/shell.js';
import { banner, deviceList, nameList, offerDump, setupDump } from './aplay-text.js';
import type { Direction } from './options.js';
import type { Pcm } from './pcm.js';
import { fails, type Process, type Program, prints } from './process.js';
import { bytesPerFrame, FORMATS, type StreamParameters, topBytes } from './samples.js';
import type { Substream } from './substream.js';
import { runTransfer, XRUN_MS } from './transfer.js';

const OPTIONS = {
  device: { type: 'string', short: 'D', default: 'hw:0' },
  'file-type': { type: 'string', short: 't' },
  format: { type: 'string', short: 'f', default: 'U8' },
  rate: { type: 'string', short: 'r', default: '8000' },
  channels: { type: 'string', short: 'c', default: '1' },
  duration: { type: 'string', short: 'd' },
  'period-size': { type: 'string' },
  'buffer-size': { type: 'string' },
  'separate-channels': { type: 'boolean', short: 'I' },
  'list-devices': { type: 'boolean', short: 'l' },
  'list-pcms': { type: 'boolean', short: 'L' },
  'dump-hw-params': { type: 'boolean' },
  'fatal-errors': { type: 'boolean' },
  verbose: { type: 'boolean', short: 'v' },
  quiet: { type: 'boolean', short: 'q' },
} as const;

/** An endless run is cut here, as a full tmpfs would cut it. */
const LONGEST_RUN_SECONDS = 120;
const DEFAULT_BUFFER_SECONDS = 0.5;
/** The one chain of alsa-lib's plugins that is modelled: it writes what is played to a file, as U8. */
const TO_U8_FILE = /^plug:\{SLAVE=\{type linear slave \{format U8 pcm \{type file slave\.pcm null file "(.+)"\}{4}$/;

function parse(
  args: readonly string[],
): ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>> {
  return parseArgs({ args: [...args], options: OPTIONS, allowPositionals: true });
}

/** One run of either program. */
class Run {
  private readonly options: ReturnType<typeof parse>['values'];
  /** With `-I`, one per channel. */
  private readonly files: string[];
  private readonly said: string[] = [];

  constructor(
    private readonly direction: Direction,
    args: readonly string[],
    private readonly process: Process,
  ) {
    ({ values: this.options, positionals: this.files } = parse(args));
  }

  async main(): Promise<CommandResult> {
    const { cards } = this.process.machine;
    const direction = this.direction;
    if (this.options['list-pcms']) return prints(nameList(cards, direction));
    if (this.options['list-devices']) {
      if (cards.length > 0) return prints(deviceList(cards, direction));
      this.complain('device_list:274: no soundcards found...');
      return this.exit(0);
    }
    const [, target] = TO_U8_FILE.exec(this.options.device) ?? [];
    if (target !== undefined) return this.exit(this.convert(target) ? 0 : 1);
    const opened = this.open();
    if (!opened) return this.exit(1);
    const { pcm, stream } = opened;
    try {
      const parameters = this.setUp(pcm, stream);
      return this.exit(parameters && (await this.transfer(pcm, stream, parameters)) ? 0 : 1);
    } finally {
      pcm.close();
    }
  }

  private exit(status: number): CommandResult {
    return { exitStatus: status, stdout: '', stderr: this.said.map((line) => `${line}\n`).join('') };
  }

  private complain(message: string, ...more: string[]): undefined {
    this.said.push(`${this.direction === 'playback' ? 'aplay' : 'arecord'}: ${message}`, ...more);
  }

  private convert(target: string): boolean {
    const { machine } = this.process;
    const [data, format] = [machine.read(this.files[0] ?? ''), FORMATS.get(this.options.format)];
    return data !== undefined && format !== undefined && machine.write(target, topBytes(data, format));
  }

  private open(): { pcm: Pcm; stream: Substream } | undefined {
    const { machine, pid } = this.process;
    const refuse = (errno: string): undefined => this.complain(`main:831: audio open error: ${errno}`);
    const [, name, device = '0', subdevice = '0'] = /^hw:(\w+)(?:,(\d+))?(?:,(\d+))?$/.exec(this.options.device) ?? [];
    if (name === undefined) {
      this.said.push(`ALSA lib pcm.c:2666:(snd_pcm_open_noupdate) Unknown PCM ${this.options.device}`);
      return refuse('No such file or directory');
    }
    const card = machine.card(name);
    if (!card) {
      this.said.push(`ALSA lib confmisc.c:165:(snd_config_get_card) Cannot get card index for ${name}`);
      return refuse(/^\d+$/.test(name) ? 'No such file or directory' : 'No such device');
    }
    const substreams = card.substreams(this.direction, Number(device));
    const pcm = substreams.find((each) => each.subdevice === Number(subdevice));
    if (!pcm) return refuse(substreams.length > 0 ? 'No such device' : 'No such file or directory');
    const stream = pcm.open(pid);
    return stream ? { pcm, stream } : refuse('Device or resource busy');
  }

  /** Narrows the card's offer in aplay's order: access, format, channels, rate, period, buffer. */
  private negotiate(pcm: Pcm): StreamParameters | undefined {
    const options = this.options;
    const wanted = { formatName: options.format, channels: Number(options.channels), rate: Number(options.rate) };
    const format = FORMATS.get(wanted.formatName);
    if (!format) return this.complain(`main:619: wrong extended format '${wanted.formatName}'`);
    if (!options.quiet) {
      this.said.push(
        banner(this.direction, this.files[0] ?? 'stdin', format.description, wanted.rate, wanted.channels),
      );
    }
    const offer = pcm.constraints(wanted);
    if (options['dump-hw-params']) this.said.push(...offerDump(options.device, pcm.model.interleaved, offer));
    if (pcm.model.interleaved === Boolean(options['separate-channels'])) {
      return this.complain('set_params:1347: Access type not available');
    }
    if (!offer.formats.includes(wanted.formatName)) {
      const list = offer.formats.map((name) => `- ${name}`);
      return this.complain('set_params:1352: Sample format non available', 'Available formats:', ...list);
    }
    if (!(wanted.channels >= offer.minChannels && wanted.channels <= offer.maxChannels)) {
      return this.complain('set_params:1358: Channels count non available');
    }
    const [rate = wanted.rate] = offer.rates.toSorted((a, b) => Math.abs(a - wanted.rate) - Math.abs(b - wanted.rate));
    if (!options.quiet && (wanted.rate * 1.05 < rate || wanted.rate * 0.95 > rate)) {
      this.said.push(`Warning: rate is not accurate (requested = ${wanted.rate}Hz, got = ${rate}Hz)`);
      this.said.push('         please, try the plug plugin ');
    }
    const buffer = Number(options['buffer-size'] ?? rate * DEFAULT_BUFFER_SECONDS);
    const periodFrames = Number(options['period-size'] ?? Math.floor(buffer / 4));
    const bufferFrames = Math.max(2, Math.round(buffer / periodFrames)) * periodFrames;
    const access = pcm.model.interleaved ? 'RW_INTERLEAVED' : 'RW_NONINTERLEAVED';
    return { ...wanted, access, format, rate, periodFrames, bufferFrames };
  }

  /** alsa-lib prepares a stream as part of installing its parameters, so both failures read the same. */
  private setUp(pcm: Pcm, stream: Substream): StreamParameters | undefined {
    const { machine } = this.process;
    const parameters = this.negotiate(pcm);
    if (!parameters) return undefined;
    const refuse = (call: string, errno: number): undefined => {
      machine.log(`fsl-sai 308a0000.sai: ASoC: error at ${call} on 308a0000.sai: ${errno}`);
      return this.complain('set_params:1435: Unable to install hw params:');
    };
    if (pcm.strikes('hw-params-error')) return refuse('snd_soc_dai_hw_params', -16);
    if ((parameters.periodFrames * bytesPerFrame(parameters)) % pcm.model.periodAlignBytes !== 0) {
      return refuse('snd_soc_pcm_component_hw_params', -22);
    }
    stream.setUp(parameters);
    if (pcm.strikes('prepare-error')) return refuse('snd_soc_pcm_dai_prepare', -22);
    stream.prepare();
    if (this.options.verbose) this.said.push(...setupDump(pcm, parameters));
    return parameters;
  }

  /** The frames to play: the files' samples in turn. */
  private load(parameters: StreamParameters, maxFrames: number): Buffer | undefined {
    const maxBytes = maxFrames * bytesPerFrame(parameters);
    const sources: Buffer[] = [];
    for (const file of this.files) {
      const content = file === '/dev/zero' ? Buffer.alloc(maxBytes) : this.process.machine.read(file);
      if (!content) return void this.said.push(`${file}: No such file or directory`);
      sources.push(content);
    }
    if (!this.options['separate-channels']) return (sources[0] ?? Buffer.alloc(0)).subarray(0, maxBytes);
    const { bytes } = parameters.format;
    const data = Buffer.alloc(Math.min(maxBytes, ...sources.map(({ length }) => length * sources.length)));
    for (let sample = 0; sample * bytes < data.length; sample++) {
      const from = Math.floor(sample / sources.length) * bytes;
      sources[sample % sources.length]?.copy(data, sample * bytes, from, from + bytes);
    }
    return data;
  }

  private store(data: Buffer, { format: { bytes }, channels }: StreamParameters): boolean {
    return this.files.every((file, channel) => {
      const isOwn = (_: number, at: number): boolean => Math.floor(at / bytes) % channels === channel;
      if (this.process.machine.write(file, this.options['separate-channels'] ? data.filter(isOwn) : data)) return true;
      this.said.push(`${file}: No such file or directory`);
      return false;
    });
  }

  private async transfer(pcm: Pcm, stream: Substream, parameters: StreamParameters): Promise<boolean> {
    const direction = this.direction;
    const isPlayback = direction === 'playback';
    const maxFrames = parameters.rate * (Number(this.options.duration) || LONGEST_RUN_SECONDS);
    const data = isPlayback ? this.load(parameters, maxFrames) : undefined;
    if (isPlayback ? !data : !this.store(Buffer.alloc(0), parameters)) return false;
    const frames = data ? Math.floor(data.length / bytesPerFrame(parameters)) : maxFrames;
    const xrunIsFatal = Boolean(this.options['fatal-errors']);
    const transfer = { pcm, stream, parameters, frames, xrunIsFatal, ...(data && { data }) };
    const { captured, hadXrun, error } = await runTransfer(transfer, this.process);

    const xrun = isPlayback ? 'underrun' : 'overrun';
    const { aborted } = this.process.signal;
    if (hadXrun && xrunIsFatal) this.complain(`xrun:1641: fatal ${xrun}: Success`);
    else if (hadXrun) this.said.push(`${xrun}!!! (at least ${XRUN_MS.toFixed(3)} ms long)`);
    if (error) this.complain(`${isPlayback ? 'pcm_write:2127: write' : 'pcm_read:2221: read'} error: ${error}`);
    if (aborted && !this.options.quiet) this.said.push('Aborted by signal Terminated...');
    const isStored = isPlayback || this.store(captured, parameters);
    return isStored && !error && !aborted && !(hadXrun && xrunIsFatal);
  }
}

/** aplay for playback, arecord for capture. */
export function streamProgram(direction: Direction): Program {
  return (args, process) => {
    try {
      return new Run(direction, args, process).main();
    } catch {
      return fails(`Try \`${direction === 'playback' ? 'aplay' : 'arecord'} --help' for more information.`);
    }
  };
}
