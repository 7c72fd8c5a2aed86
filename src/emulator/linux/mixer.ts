/** A card's controls, and the gain that each puts on a channel. */
import type { ControlOptions } from './options.js';

/** A control and its present values, one per channel of the control. */
export interface Control {
  readonly numid: number;
  readonly options: ControlOptions;
  values: number[];
}

function gainOf(options: ControlOptions, value: number): number {
  switch (options.type) {
    case 'switch':
      return value === (options.passes === false ? 0 : 1) ? 1 : 0;
    case 'enum':
      return options.passes === undefined || options.items[value] === options.passes ? 1 : 0;
    case 'integer': {
      const { db, min = 0 } = options;
      if (!db) return (options.passes ?? value) === value ? 1 : 0;
      if (db.mute && value === min) return 0;
      return 10 ** ((db.min + db.step * (value - min) - (db.unity ?? 0)) / 20);
    }
  }
}

export class Mixer {
  readonly controls: Control[] = [];

  /** Of several loops that name one control, the first gives it its range and its value after boot. */
  add(options: ControlOptions): void {
    if (this.named(options.name)) return;
    const values = Array<number>(options.count ?? 1).fill(Number(options.initial ?? 0));
    this.controls.push({ numid: this.controls.length + 1, options, values });
  }

  /** The factor on a channel, from 0, of the loop that has these `options`. Values repeat over the channels. */
  gain(options: ControlOptions, channel: number): number {
    const values = this.named(options.name)?.values ?? [];
    return gainOf(options, values[channel % values.length] ?? 0);
  }

  private named(name: string): Control | undefined {
    return this.controls.find(({ options }) => options.name === name);
  }
}
