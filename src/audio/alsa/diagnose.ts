/** Says why a stream did not run, with the lines that show it, and whether that is the unit's fault. */
import { RunError } from '../../core/errors.js';
import type { CommandResult } from '../../shell/shell.js';
import { type Offer, parseHardwareNames, parseStreamLog } from './aplay-output.js';
import { evidenceFrom, withEvidence } from './board.js';
import { parseStatus } from './procfs.js';
import type { Stream } from './stream.js';

const REFUSED_PART = { format: 'sample format', channels: 'channel count', rate: 'rate' };
const CLOCK_HINT =
  "Check the codec's master clock and the bit and frame clock lines; then the DMA firmware and interrupt.";

/** The hardware moves no frames. `shown` is the program's or procfs's word for it. */
export async function noClock(stream: Stream, symptom: string, shown: string): Promise<Error> {
  const evidence = [...evidenceFrom(shown), ...(await stream.board.kernelLines())];
  return stream.board.noCapture({
    code: 'no-clock',
    message: `${stream.label} ${symptom}`,
    hint: CLOCK_HINT,
    evidence,
  });
}

/** The program did not keep up with the hardware. */
export async function xrun(stream: Stream, shown: string): Promise<Error> {
  return stream.board.noCapture({
    code: 'xrun',
    message: `${stream.label} had an ${stream.direction === 'playback' ? 'underrun' : 'overrun'} (-32, EPIPE)`,
    hint: 'Check that the board is idle and its clocks are right. If good units do this too, raise audio.bufferFrames.',
    evidence: [...evidenceFrom(shown), ...(await stream.board.kernelLines())],
  });
}

/** Another process has the substream open. */
export async function busy(stream: Stream): Promise<RunError> {
  const [status] = await stream.board.run(['cat', `${stream.folder}/status`]);
  const pid = parseStatus(status.stdout)?.ownerPid;
  const [command] = pid ? await stream.board.run(['cat', `/proc/${pid}/cmdline`]) : [];
  const [name = 'unknown'] = evidenceFrom(command?.stdout.replaceAll('\0', ' ') ?? '');
  const message = `${stream.label} is busy${pid ? `: process ${pid} (${name}) holds it` : ''}`;
  const evidence = evidenceFrom(status.stdout).filter((line) => /^(state|owner_pid)/.test(line));
  return new RunError('audio-busy', withEvidence(message, evidence), {
    hint:
      stream.board.role === 'station'
        ? 'Stop that program, or keep the sound server off this card. Each slot needs a card of its own.'
        : 'Stop that program, or keep it from starting in the image that is tested.',
  });
}

/** Opens the device only to ask what it offers. */
export async function askOffer(stream: Stream): Promise<Offer | undefined> {
  // An empty playback ends at once. So does a capture that cannot open its file.
  const nowhere = stream.direction === 'playback' ? '/dev/null' : '/dev/null/none';
  const [dump] = await stream.board.run(stream.command(nowhere, 1, '--dump-hw-params'));
  return parseStreamLog(dump.stderr).offer;
}

/** The card does not take the recipe's parameters. */
export async function refused(stream: Stream, what: string, evidence: string[]): Promise<RunError> {
  const offer = await askOffer(stream);
  const span = (interval: string): string => interval.replace(/^[[(](\d+) (\d+)[\])]$/, '$1 to $2');
  const offered = offer
    ? `The device offers ${offer.formats.join(', ')}; channels: ${span(offer.channels)}; rate: ${span(offer.rates)} Hz. `
    : '';
  return new RunError('audio-refused', withEvidence(`${stream.label} ${what}`, evidence), {
    hint: `${offered}Check format, rate, channels, periodFrames, bufferFrames and alignBytes in the recipe's audio section.`,
  });
}

/** The driver says no and aplay does not say why: only the kernel's log has the errno. */
async function driverRefused(stream: Stream, line: string): Promise<RunError> {
  const kernel = await stream.board.kernelLines();
  const evidence = [...evidenceFrom(line), ...kernel];
  if (!kernel.at(-1)?.endsWith('-16')) return refused(stream, `refused ${stream.wanted} (-22, EINVAL)`, evidence);
  return new RunError('audio-busy', withEvidence(`the driver of ${stream.label} is busy (-16, EBUSY)`, evidence), {
    hint: 'Another stream probably holds a clock that this one shares. Stop other users of the card.',
  });
}

async function cannotOpen(stream: Stream, stderr: string): Promise<RunError> {
  const [names] = await stream.board.run([stream.program, '-L']);
  const seen = `alsa-lib sees: ${parseHardwareNames(names.stdout).join(' ') || 'no hardware device'}`;
  const message = `the kernel lists ${stream.label}, but it cannot be opened`;
  return new RunError('audio-no-device', withEvidence(message, evidenceFrom(stderr, seen)), {
    hint: `Check that /dev/snd and /usr/share/alsa exist on the ${stream.board.role}, and that the shell's user may use the card.`,
  });
}

/** What went wrong with a stream whose program has ended, by itself or because it `wasKilled`. Undefined if nothing. */
export async function diagnose(
  stream: Stream,
  { exitStatus, stderr }: CommandResult,
  wasKilled: boolean,
): Promise<Error | undefined> {
  const { problem, granted } = parseStreamLog(stderr);
  const { kind = wasKilled || exitStatus === 0 ? undefined : 'other', line = '' } = problem ?? {};
  const shortfall = granted && stream.shortfall(granted);
  if (shortfall) return refused(stream, shortfall, evidenceFrom(line));
  switch (kind) {
    case undefined:
      return undefined;
    case 'busy':
      return busy(stream);
    case 'no-device':
      return cannotOpen(stream, stderr);
    case 'format':
    case 'channels':
    case 'rate':
      return refused(stream, `refused the ${REFUSED_PART[kind]} in ${stream.wanted}`, evidenceFrom(line));
    case 'parameters':
      return driverRefused(stream, line);
    case 'no-data':
      return noClock(stream, 'moved no data (-5, EIO)', line);
    case 'clock-lost':
      return noClock(stream, 'lost its clock (-16, EBUSY)', line);
    case 'xrun':
      return xrun(stream, line);
    case 'disk-full':
      return new RunError('audio-setup', withEvidence('the capture does not fit in tmpfs', evidenceFrom(line)), {
        hint: `Free some memory on the ${stream.board.role}, or test at a lower rate.`,
      });
    case 'other': {
      const evidence = [...evidenceFrom(line || stderr), ...(await stream.board.kernelLines())];
      return new RunError('audio-stream', withEvidence(`${stream.label} failed with status ${exitStatus}`, evidence), {
        hint: `Try it on the ${stream.board.role}: ${stream.command(stream.direction === 'playback' ? '/dev/zero' : '/dev/null', 1).join(' ')}`,
      });
    }
  }
}
