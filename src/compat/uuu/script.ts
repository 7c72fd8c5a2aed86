/** Reads a script into its lines and its device rules, and refuses one that could not do its job. */
import { suggest } from '../../core/suggest.js';
import { located } from '../../storage/plan/sources.js';
import { type Command, type Host, innermost, PROTOCOLS, type Protocol, parseCommand } from './command.js';
import { type DeviceRule, parseDeviceRule } from './devices.js';
import { invalid, Options, unsupported, withPlainSpaces } from './words.js';

export interface Line {
  /** `FILE:LINE`, for messages. */
  readonly origin: string;
  readonly text: string;
  readonly protocol: Protocol;
  readonly timeoutMs: number | undefined;
  readonly command: Command;
}

export interface Script {
  readonly lines: readonly Line[];
  readonly rules: readonly DeviceRule[];
}

/** The start of a line: `FB:` or `FB[-t 60000]:`. */
export const LINE_START = /^([a-z]+) ?(?:\[([^\]]*)\])? ?:/i;

function splitLine(text: string): { name: string; timeoutMs: number | undefined; rest: string } {
  const [start, name, bracketed = ''] = LINE_START.exec(text) ?? [];
  if (start === undefined || name === undefined) {
    throw invalid('the line does not start with a protocol', 'Start it like "FB: ", or with "#" for a comment.');
  }
  const timeoutMs = new Options(bracketed, { '-t': 'word' }).number('-t');
  return { name: name.toUpperCase(), timeoutMs, rest: text.slice(start.length) };
}

function protocolNamed(name: string): Protocol {
  const protocol = PROTOCOLS.find((each) => each === name);
  if (protocol) return protocol;
  if (name === 'FBK') throw unsupported("FBK, the protocol of uuu's Linux gadget,");
  const hint = name === 'FASTBOOT' ? 'uuu reads such lines and never runs them. Write FB, or remove them.' : undefined;
  throw invalid(`there is no protocol ${name}`, hint ?? suggest(name, [...PROTOCOLS, 'CFG']));
}

function checkWhole(lines: readonly Line[], name: string): void {
  const finished = new Set<Protocol>();
  const reachable = lines.filter(({ protocol, command }) => {
    const isReached = !finished.has(protocol);
    if (command.kind === 'done') finished.add(protocol);
    return isReached;
  });
  const commands = reachable.map(({ command }) => innermost(command));
  if (commands.every(({ kind }) => kind === 'done' || kind === 'delay')) {
    throw invalid(`${name} would do nothing`, 'Check that this is the right file, and that "done" comes last.');
  }
  if (!commands.some((command) => command.kind === 'done' || (command.kind === 'shell' && command.runsOutput))) {
    throw invalid(`${name} has no "done", so it would never finish`, `End it with "${lines.at(-1)?.protocol}: done".`);
  }
}

/** `name` is for messages. Every line is read, whether or not its device will ever appear. */
export function parseScript(source: string, name: string, host: Host): Script {
  const lines: Line[] = [];
  const rules: DeviceRule[] = [];
  for (const [index, written] of source.split('\n').entries()) {
    const text = withPlainSpaces(written).trim();
    const origin = `${name}:${index + 1}`;
    if (text === '' || text.startsWith('#') || /^uuu_version\s+\d[\d.]*$/i.test(text)) continue;
    try {
      const { name, timeoutMs, rest } = splitLine(text);
      if (name === 'CFG') {
        const rule = splitLine(rest.trim());
        // A later rule replaces an earlier one.
        rules.unshift(parseDeviceRule(protocolNamed(rule.name), rule.rest));
        continue;
      }
      const protocol = protocolNamed(name);
      const warn = (warning: string): void => host.warn(`${origin}: ${warning}`);
      lines.push({ origin, text, protocol, timeoutMs, command: parseCommand(protocol, rest, { ...host, warn }) });
    } catch (error) {
      throw located(origin, error);
    }
  }
  checkWhole(lines, name);
  return { lines, rules };
}
