/** Options that several commands share, so that they read and behave alike. */
import { InvalidArgumentError, Option } from 'commander';
import type { Variables } from '../../recipe/variables.js';
import { VERIFY_MODES } from '../../storage/spec.js';
import type { CliContext } from '../context.js';

const MAX_WAIT_SECONDS = 7 * 24 * 3600;

/** A parser for an option that may be given several times. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

export function commaList(value: string, earlier: readonly string[] = []): string[] {
  const names = value.split(',').map((name) => name.trim());
  if (names.includes('')) throw new InvalidArgumentError('Give names with commas between them.');
  return [...earlier, ...names];
}

/** A parser for a whole number from `min` to `max`. */
export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export function setOption(): Option {
  return new Option('--set <name=value>', `a value for the recipe's \${NAME}; may be repeated`).argParser(
    (value: string, earlier: string[] | undefined) => {
      if (!/^[A-Za-z_]\w*=/.test(value)) throw new InvalidArgumentError('Write it as NAME=VALUE.');
      return repeated(value, earlier);
    },
  );
}

export function setVariables(set: readonly string[] = []): Variables {
  return Object.fromEntries(set.map((pair) => pair.split(/=(.*)/s, 2)));
}

/** `--set`, then the environment. */
export function recipeVariables(set: readonly string[] | undefined, context: CliContext): Variables {
  return { ...context.env, ...setVariables(set) };
}

export function trustOption(): Option {
  return new Option('--trust <key>', 'run only a release that this public key has signed; may be repeated').argParser(
    repeated,
  );
}

export function onlyOption(): Option {
  return new Option('--only <name,...>', 'only these writes, steps or stages').argParser(commaList);
}

export function skipOption(): Option {
  return new Option('--skip <name,...>', 'all but these writes, steps or stages').argParser(commaList);
}

export function verifyOption(): Option {
  return new Option('--verify <mode>', "whether to read back, in place of the recipe's choice").choices(VERIFY_MODES);
}

export function allowFusesOption(): Option {
  return new Option('--allow-fuses', "burn the recipe's fuses and run its permanent steps; this cannot be undone");
}

export function faultOption(): Option {
  return new Option('--fault <name[:key=value,...]>', 'give the emulated board a fault; may be repeated').argParser(
    repeated,
  );
}

export function portOption(): Option {
  return new Option('--port <port,...>', 'the USB port, as "flashline devices" shows it: 1-2.3').argParser(
    (value: string, earlier: string[] | undefined) => {
      const ports = commaList(value, earlier);
      if (ports.every((port) => /^[1-9]\d*-[1-9]\d*(\.[1-9]\d*)*$/.test(port))) return [...new Set(ports)];
      throw new InvalidArgumentError('Write the bus, a dash, and the hub ports with dots between them: 1-2.3.');
    },
  );
}

export function udpOption(): Option {
  return new Option('--udp <host[:port]>', 'a board that is running "fastboot udp"').conflicts([
    'port',
    'boards',
    'emulate',
  ]);
}

/** Its value is in milliseconds. */
export function waitOption(): Option {
  return new Option(
    '--wait <seconds>',
    'how long a board may take to appear, or a lost one to return (default: 30)',
  ).argParser((text: string) => {
    if (/^\d+(\.\d+)?$/.test(text) && Number(text) <= MAX_WAIT_SECONDS) return Number(text) * 1000;
    throw new InvalidArgumentError(`Give a number of seconds, up to ${MAX_WAIT_SECONDS}.`);
  });
}
