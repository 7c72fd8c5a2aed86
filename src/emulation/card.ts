/** Builds the emulated sound cards that a recipe's `audio` section describes, for `--emulate`. */
import { resolveLimits } from '../audio/limits.js';
import {
  type AudioSection,
  type AudioSpec,
  audioTests,
  DIRECTIONS,
  type Direction,
  type MixerSetting,
  type MixerValue,
} from '../audio/spec.js';
import { cardOf, mixerDirection, mutedDirection } from '../audio/streams.js';
import type { ControlOptions, SoundCardOptions } from '../emulator/linux/index.js';

/** The kernel keeps this much of a card's name as its id. */
const ID_CHARACTERS = 15;
const GAIN_STEP_DB = 0.25;
const GAIN_HEADROOM_DB = 24;

/** One test's use of a control, which is on the card of the direction `on`. */
interface Use extends MixerSetting {
  readonly spec: AudioSpec;
  readonly on: Direction;
  readonly mutes: boolean;
}

function usesOf(spec: AudioSpec): Use[] {
  const use = (settings: readonly MixerSetting[] | undefined, on: Direction, mutes = false): Use[] =>
    (settings ?? []).map((setting) => ({ ...setting, spec, on, mutes }));
  return [
    ...use(spec.mixer, mixerDirection(spec)),
    ...DIRECTIONS.flatMap((direction) => use(spec[direction].mixer, direction)),
    ...use(spec.mutedBy, mutedDirection(spec), true),
  ];
}

function cardKey(spec: AudioSpec, direction: Direction): string {
  return `${spec[direction].on === 'station'} ${cardOf(spec, direction)}`;
}

const isOn = (value: MixerValue | undefined): boolean => value?.kind === 'switch' && value.on;

/**
 * A control that takes every one of `uses`, as it acts in the test `spec`. Where that test opens a path with it (a
 * switch on, an item, a gain), it starts out blocking the path, so the test passes only if it really sets the mixer.
 */
function controlFor({ spec, control: name, on }: Use, uses: readonly Use[]): ControlOptions {
  const setIn = (test: AudioSpec): Use | undefined => uses.findLast((use) => use.spec === test && !use.mutes);
  const values = uses.flatMap((use) => use.values);
  const kinds = new Set(values.map(({ kind }) => kind));
  const own = setIn(spec)?.values;
  const [first] = own ?? [];
  // A test that mutes by a control without having set it finds it open.
  const mutedOnly = uses.find((use) => use.mutes && !setIn(use.spec))?.values[0];
  const acts = !own || own.every(({ text, kind }) => text === first?.text && kind !== 'mute');
  const side = /capture|adc|mic|pga|input/i.test(name) ? 'capture' : 'playback';
  const count = Math.max(...uses.map((use) => use.values.length));
  const common = { name, on, count, ...(acts && ({ path: side } as const)) };

  if (kinds.has('item') || (kinds.has('switch') && kinds.size > 1)) {
    const items = ['(none)', ...new Set(values.map(({ text }) => text))];
    return { ...common, type: 'enum', items, passes: first?.text ?? '(none)' };
  }
  if (kinds.has('switch')) {
    const initial = mutedOnly !== undefined && !isOn(mutedOnly);
    return { ...common, type: 'switch', passes: own ? isOn(first) : initial, initial };
  }
  const raws = values.flatMap((value) => (value.kind === 'raw' ? [value.raw] : []));
  const min = Math.min(0, ...raws);
  if (raws.length === values.length) {
    const max = Math.max(0, ...raws) + 1;
    return { ...common, type: 'integer', min, max, initial: max, passes: first?.kind === 'raw' ? first.raw : max };
  }
  const gains = [0, ...values.flatMap((value) => (value.kind === 'db' ? [value.db] : []))];
  const lowestDb = Math.min(...gains) - GAIN_HEADROOM_DB;
  const rawOf = (db: number): number => min + Math.ceil((db - lowestDb) / GAIN_STEP_DB);
  const rawDb = first?.kind === 'raw' ? lowestDb + (first.raw - min) * GAIN_STEP_DB : 0;
  const db = { min: lowestDb, step: GAIN_STEP_DB, mute: true, unity: first?.kind === 'db' ? first.db : rawDb };
  const max = Math.max(rawOf(Math.max(...gains) + GAIN_HEADROOM_DB), ...raws);
  return { ...common, type: 'integer', min, max, db, initial: mutedOnly ? rawOf(0) : min };
}

function controlsFor(spec: AudioSpec, tests: readonly AudioSpec[]): ControlOptions[] {
  const keyOf = (use: Use): string => `${cardKey(use.spec, use.on)} ${use.control}`;
  const all = tests.flatMap(usesOf);
  const own = new Map(usesOf(spec).map((use) => [keyOf(use), use]));
  return [...own].map(([key, use]) =>
    controlFor(
      use,
      all.filter((other) => keyOf(other) === key),
    ),
  );
}

/** Tests with the same devices and the same mixer settings listen to one and the same wiring. */
function wiringFor(spec: AudioSpec, tests: readonly AudioSpec[]): NonNullable<SoundCardOptions['wiring']> {
  const setupOf = (test: AudioSpec): string =>
    JSON.stringify([
      DIRECTIONS.map((end) => [cardKey(test, end), test[end].device, test[end].subdevice ?? 0, test[end].mixer]),
      test.mixer,
    ]);
  const paths = tests
    .filter((test) => setupOf(test) === setupOf(spec))
    .flatMap((test) =>
      test.loopback.map((path) => {
        const { gainDb, polarity } = resolveLimits(test, path);
        return { out: path.out, in: path.in, factor: (polarity === 'inverted' ? -1 : 1) * 10 ** (gainDb / 20) };
      }),
    );
  return [...new Map(paths.map((path) => [`${path.out} ${path.in}`, path])).values()];
}

/** A good loop for `spec`, which is one of `tests`: its cards, devices, modules, controls, wiring and gains. */
export function emulatedCard(spec: AudioSpec, tests: readonly AudioSpec[] = [spec]): SoundCardOptions {
  const cardNamed = (name: string): { id: string; name: string } => ({
    id: name.replace(/\W/g, '').slice(0, ID_CHARACTERS) || 'emulated',
    name,
  });
  const end = (direction: Direction): NonNullable<SoundCardOptions[Direction]> => {
    const { device, subdevice = 0, channels, on, card } = spec[direction];
    return {
      device,
      subdevice,
      channels,
      ...(card !== undefined && { card: cardNamed(card) }),
      ...(on === 'station' && { on }),
    };
  };
  return {
    test: spec.name ?? '',
    ...cardNamed(spec.card),
    playback: end('playback'),
    capture: end('capture'),
    rates: [...new Set([spec.rate, 44_100, 48_000])],
    periodAlignBytes: Math.min(...tests.map(({ alignBytes = 1 }) => alignBytes)),
    controls: controlsFor(spec, tests),
    modules: spec.modules.map(({ name }) => name),
    wiring: wiringFor(spec, tests),
    fill: spec.exactBits === undefined ? 'analog' : 'digital',
    acoustic: resolveLimits(spec).medium === 'air',
  };
}

/** A loop for each test. */
export function emulatedCards(section: AudioSection): SoundCardOptions[] {
  const tests = audioTests(section);
  return tests.map((spec) => emulatedCard(spec, tests));
}
