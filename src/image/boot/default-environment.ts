/** The environment and the version that are compiled into an uncompressed U-Boot. */
import { asBuffer, KiB } from '../../core/bytes.js';

const MAX_ENVIRONMENT_BYTES = 64 * KiB;
const MAX_CANDIDATES = 32;
const MAX_STATEMENTS = 2000;
const VARIABLE = /^([\w#.:-]+)=([\t\n\x20-\x7e]*)$/;
const BOOT_COMMAND = /^(boot[a-z]*|sysboot|source|pxe|go|reset)$/;

function leadingVariables(strings: readonly string[]): [string, string][] {
  const variables: [string, string][] = [];
  for (const text of strings) {
    const [, name, value] = VARIABLE.exec(text) ?? [];
    if (name === undefined || value === undefined) break;
    variables.push([name, value]);
  }
  return variables;
}

/** The largest list of variables that holds `name`. */
function variablesAround(file: Buffer, name: string): Map<string, string> | undefined {
  let best: Map<string, string> | undefined;
  let at = file.indexOf(`${name}=`);
  for (let count = 0; at >= 0 && count < MAX_CANDIDATES; count++, at = file.indexOf(`${name}=`, at + 1)) {
    const before = file.toString('latin1', Math.max(0, at - MAX_ENVIRONMENT_BYTES), at).split('\0');
    // The end of another name, such as distro_bootcmd, or a part of a value.
    if (/[\x20-\x7e]$/.test(before.pop() ?? '')) continue;
    const after = leadingVariables(file.toString('latin1', at, at + MAX_ENVIRONMENT_BYTES).split('\0'));
    // A later definition replaces an earlier one, as in U-Boot.
    const found = new Map([...leadingVariables(before.reverse()).reverse(), ...after]);
    if (found.has(name) && found.size > (best?.size ?? 0)) best = found;
  }
  return best;
}

/** The variables of the default environment, or undefined if it cannot be seen. */
export function defaultEnvironment(bytes: Uint8Array): ReadonlyMap<string, string> | undefined {
  return variablesAround(asBuffer(bytes), 'bootcmd') ?? variablesAround(asBuffer(bytes), 'bootdelay');
}

/** `loadaddr` of the default environment. */
export function defaultLoadAddress(bytes: Uint8Array): number | undefined {
  const value = defaultEnvironment(bytes)?.get('loadaddr') ?? '';
  return /^(0x)?[\da-f]{1,12}$/i.test(value) ? Number.parseInt(value, 16) : undefined;
}

/** Splits a script at its separators. `||` stays, as the first word of what it guards. */
function statementsOf(script: string | undefined): string[][] {
  const statements = (script ?? '').split(/;|\n|&&|(?=\|\|)/);
  return statements.map((statement) => statement.replace('||', '|| ').trim().split(/\s+/));
}

/**
 * Whether the default environment enters fastboot on every start. A build that does so only under a condition, or
 * after trying to boot, does not count. Neither does one whose environment cannot be seen.
 */
export function startsFastbootByItself(bytes: Uint8Array): boolean {
  const environment = defaultEnvironment(bytes);
  const pending = [...statementsOf(environment?.get('preboot')), ...statementsOf(environment?.get('bootcmd'))];
  let openConditions = 0;
  for (let count = 0; count < MAX_STATEMENTS && pending.length > 0; count++) {
    const words = pending.shift() ?? [];
    const guarded = words[0] === '||';
    while (/^(\|\||if|then|elif|else|while|until|do)$/.test(words[0] ?? '')) {
      if (words.shift() === 'if') openConditions++;
    }
    const [command = '', ...names] = words;
    if (command === 'fi') openConditions--;
    if (command === 'fastboot' && openConditions === 0 && !guarded) return true;
    if (BOOT_COMMAND.test(command)) return false;
    if (command === 'run' && pending.length < MAX_STATEMENTS) {
      const called = names.slice(0, MAX_CANDIDATES).flatMap((name) => statementsOf(environment?.get(name)));
      pending.unshift(...(guarded ? [['if'], ...called, ['fi']] : called).slice(0, MAX_STATEMENTS));
    }
  }
  return false;
}

/** The first banner in the file, such as `U-Boot 2023.01` or `U-Boot SPL 2023.01`. */
export function bannerOf(bytes: Uint8Array, program: 'U-Boot' | 'U-Boot SPL'): string | undefined {
  const file = asBuffer(bytes);
  const at = file.indexOf(`${program} 20`);
  return at < 0 ? undefined : /^U-Boot (SPL )?[\x21-\x7e]+/.exec(file.toString('latin1', at, at + 80))?.[0];
}
