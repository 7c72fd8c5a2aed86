/** Sets the recipe's mixer controls, reads them back, and knows how to put them back. */
import { RunError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import type { Argv, CommandResult } from '../../shell/shell.js';
import type { MixerSetting } from '../spec.js';
import { type Control, parseControls, parseSimpleNames } from './amixer-output.js';
import { type Board, type End, evidenceFrom, withEvidence } from './board.js';
import { decibelsOf, describeValues, rawValues } from './mixer-values.js';
import type { Card } from './procfs.js';

const SUSPECTS_SHOWN = 12;
/** A gain that had to be rounded by more than this is worth a note. */
const NOTED_ROUNDING_DB = 0.05;

interface Change {
  readonly control: Control;
  readonly raws: readonly number[];
}

/** The name in a recipe. Controls that share one are told apart as amixer does it: `PCM Notify,device=1`. */
function recipeName({ name, identity }: Control): string {
  return name + identity.slice(identity.lastIndexOf("'") + 1);
}

/** The card's mixer, for the length of one test. */
export class Mixer {
  private readonly board: Board;
  private readonly card: Card;
  private changes: readonly Change[] = [];

  constructor({ board, card }: End) {
    this.board = board;
    this.card = card;
  }

  /** Checks every setting before it writes any. */
  async apply(settings: readonly MixerSetting[]): Promise<void> {
    if (settings.length === 0) return;
    const [contents] = await this.board.run(this.amixer('contents'));
    if (contents.exitStatus !== 0) {
      const message = withEvidence(`cannot read the mixer of ${this.card.id}`, evidenceFrom(contents.stderr));
      throw new RunError('audio-mixer', message, { hint: 'Log in as root, or as a member of the audio group.' });
    }
    const controls = parseControls(contents.stdout);
    const changes: Change[] = [];
    for (const setting of settings) {
      const control = controls.find((candidate) => recipeName(candidate) === setting.control);
      if (!control) throw await this.unknownControl(setting.control, controls);
      const change = { control, raws: rawValues(control, setting) };
      this.noteSurprises(setting, change);
      changes.push(change);
    }
    this.changes = changes;
    const results = await this.board.run(...changes.map((change) => this.set(change)), ...this.reads());
    const [wrong] = this.differences(changes, results);
    if (wrong === undefined) return;
    const evidence = [...evidenceFrom(...results.map(({ stderr }) => stderr)), ...(await this.board.kernelLines())];
    throw new RunError('audio-mixer', withEvidence(wrong, evidence), {
      hint: "Stop any service that sets the mixer. If there is none, check the codec's I2C or SPI lines.",
    });
  }

  /** Puts back what `apply` changed, last first, even once the test has been stopped. */
  async restore(): Promise<void> {
    if (this.changes.length === 0) return;
    const undo = this.changes.map(({ control }) => ({ control, raws: control.values })).reverse();
    const results = await this.board.shell.runAll([...undo.map((change) => this.set(change)), ...this.reads()]);
    const wrong = this.differences(undo, results);
    this.board.notes.push(...wrong.map((difference) => `The mixer was not fully restored: ${difference}.`));
  }

  /** The controls that are off or mute now, as evidence for a silent input. */
  async suspects(): Promise<string[]> {
    const { stdout } = await this.board.shell.run(this.amixer('contents'), { signal: this.board.signal });
    const isShut = (control: Control, raw: number): boolean =>
      control.type === 'BOOLEAN' ? raw === 0 : decibelsOf(control, raw) === -Infinity;
    const shut = parseControls(stdout)
      .filter(({ identity, writable }) => writable && identity.startsWith('iface=MIXER'))
      .filter((control) => control.values.some((raw) => isShut(control, raw)))
      .map((control) => `mixer: ${recipeName(control)} is ${describeValues(control, control.values)}`);
    const more = shut.length - SUSPECTS_SHOWN;
    return evidenceFrom(...shut.slice(0, SUSPECTS_SHOWN), more > 0 ? `mixer: ${more} more are off or mute` : '');
  }

  private amixer(...words: string[]): Argv {
    return ['amixer', '-c', `${this.card.index}`, ...words];
  }

  /** An item goes by its index, as names may repeat, unless amixer would take that index for another item's name. */
  private set({ control, raws }: Change): Argv {
    const words = raws.map((raw) => (control.items.includes(`${raw}`) ? control.items[raw] : raw));
    return this.amixer('-q', '--', 'cset', `numid=${control.numid}`, words.join(','));
  }

  /** Read after all the writes, since one control may move another. */
  private reads(): Argv[] {
    return this.changes.map(({ control }) => this.amixer('cget', `numid=${control.numid}`));
  }

  private differences(changes: readonly Change[], readBack: readonly CommandResult[]): string[] {
    const now = parseControls(readBack.map(({ stdout }) => stdout).join(''));
    return changes.flatMap(({ control, raws }) => {
      const values = now.find(({ numid }) => numid === control.numid)?.values ?? [];
      if (values.join() === raws.join()) return [];
      const [wanted, found] = [describeValues(control, raws), describeValues(control, values) || 'nothing'];
      return [`mixer control "${control.name}" was set to ${wanted} but reads back as ${found}`];
    });
  }

  private noteSurprises({ values }: MixerSetting, { control, raws }: Change): void {
    const isSurprise = values.some((value, channel) => {
      const db = decibelsOf(control, raws[channel] ?? 0) ?? Number.NaN;
      return value.kind === 'db'
        ? Math.abs(db - value.db) > NOTED_ROUNDING_DB
        : value.kind === 'raw' && db === -Infinity;
    });
    if (!isSurprise) return;
    const asked = values.map(({ text }) => text).join(', ');
    this.board.notes.push(`For ${asked}, mixer control "${control.name}" was set to ${describeValues(control, raws)}.`);
  }

  private async unknownControl(name: string, controls: readonly Control[]): Promise<RunError> {
    const [simple] = await this.board.run(this.amixer('scontrols'));
    const names = controls.filter(({ writable }) => writable).map(recipeName);
    const parts = names.filter((full) => full.startsWith(`${name} `));
    const isSimpleName = parts.length > 0 && parseSimpleNames(simple.stdout).includes(name);
    return new RunError('audio-mixer', `card ${this.card.id} has no mixer control "${name}"`, {
      hint: isSimpleName ? `That is alsamixer's name. Use "${parts.join('" or "')}".` : suggest(name, names),
    });
  }
}
