/** The card's controls, and the gain that they put on each channel of the loop. */
import type { ControlOptions, Direction } from './options.js';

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
      if (!db) return 1;
      if (db.mute && value === min) return 0;
      return 10 ** ((db.min + db.step * (value - min) - (db.unity ?? 0)) / 20);
    }
  }
}

export class Mixer {
  readonly controls: readonly Control[];

  constructor(options: readonly ControlOptions[]) {
    this.controls = options.map((control, index) => ({
      numid: index + 1,
      options: control,
      values: Array<number>(control.count ?? 1).fill(Number(control.initial ?? 0)),
    }));
  }

  /** The factor on a channel, from 0, of one direction. A control's values repeat over the channels. */
  gain(direction: Direction, channel: number): number {
    return this.controls
      .filter(({ options }) => options.path === direction)
      .reduce((gain, { options, values }) => gain * gainOf(options, values[channel % values.length] ?? 0), 1);
  }
}
