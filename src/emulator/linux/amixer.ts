/** amixer, with its traps: `cset` exits 0 after clamping a value and after ignoring an unknown item. */
import type { CommandResult } from '../../shell/shell.js';
import type { Control } from './mixer.js';
import { fails, type Process, prints } from './process.js';

function decibels(value: number): string {
  return `${value.toFixed(2)}dB`;
}

function describe({ numid, options, values }: Control): string {
  const lines = [`numid=${numid},iface=MIXER,name='${options.name}'`];
  const access = `rw---${options.type === 'integer' && options.db ? 'R' : '-'}--`;
  const common = `access=${access},values=${values.length}`;
  switch (options.type) {
    case 'switch':
      lines.push(`  ; type=BOOLEAN,${common}`, `  : values=${values.map((value) => (value ? 'on' : 'off'))}`);
      break;
    case 'enum':
      lines.push(`  ; type=ENUMERATED,${common},items=${options.items.length}`);
      lines.push(...options.items.map((item, index) => `  ; Item #${index} '${item}'`), `  : values=${values}`);
      break;
    case 'integer': {
      const { db, min = 0, max } = options;
      lines.push(`  ; type=INTEGER,${common},min=${min},max=${max},step=0`, `  : values=${values}`);
      if (db) lines.push(`  | dBscale-min=${decibels(db.min)},step=${decibels(db.step)},mute=${db.mute ? 1 : 0}`);
    }
  }
  return `${lines.join('\n')}\n`;
}

/** As alsa-lib's snd_ctl_ascii_value_parse, which knows no decibels. */
function parseValue({ options }: Control, word: string): number {
  const number = Number.parseInt(word, 10) || 0;
  const clamp = (min: number, max: number): number => Math.min(Math.max(number, min), max);
  switch (options.type) {
    case 'switch':
      return /^(on|up|yes)/i.test(word) || number > 0 ? 1 : 0;
    case 'enum':
      return options.items.includes(word) ? options.items.indexOf(word) : clamp(0, options.items.length - 1);
    case 'integer':
      return clamp(options.min ?? 0, options.max);
  }
}

function simpleNames(controls: readonly Control[]): string {
  const names = controls.map(({ options }) => options.name.replace(/( Playback| Capture)? (Volume|Switch)$/, ''));
  return [...new Set(names)].map((name) => `Simple mixer control '${name}',0\n`).join('');
}

/** `amixer [-q] -c CARD [--] contents | scontrols | cget ID | cset ID VALUES`. */
export function amixer(args: readonly string[], { machine }: Process): CommandResult {
  const cardAt = args.indexOf('-c');
  const cardName = cardAt < 0 ? '0' : (args[cardAt + 1] ?? '');
  const words = args.filter((arg, at) => !['-q', '-c', '--'].includes(arg) && (cardAt < 0 || at !== cardAt + 1));
  const [verb, id, wanted = ''] = words;
  const card = machine.card(cardName);
  if (!card) return fails(`Invalid card number '${cardName}'.`);

  const { controls } = card.mixer;
  if (verb === 'contents') return prints(controls.map(describe).join(''));
  if (verb === 'scontrols') return prints(simpleNames(controls));
  if (verb !== 'cget' && verb !== 'cset') return fails(`amixer: Unknown command '${verb}'...`);

  const control = controls.find(({ numid, options: { name } }) =>
    [`numid=${numid}`, `name=${name}`, `name='${name}'`].includes(id ?? ''),
  );
  if (!control) return fails('amixer: Cannot find the given element from control sysdefault:0\n');
  if (verb === 'cset' && !card.faults.strike('stuck-control')) {
    const parts = wanted.split(',');
    control.values = control.values.map((_, channel) => parseValue(control, parts[channel] ?? parts.at(-1) ?? ''));
  }
  return prints(args.includes('-q') ? '' : describe(control));
}
