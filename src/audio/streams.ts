/** Where each direction of a test runs, and in which format, once the test's own `card` and `format` are filled in. */
import {
  type AudioSection,
  type AudioSpec,
  audioTests,
  DIRECTIONS,
  type Direction,
  type SampleFormat,
} from './spec.js';

/** The formats that a direction may use, the preferred one first. */
export function formatsOf(spec: AudioSpec, direction: Direction): readonly SampleFormat[] {
  return spec[direction].formats ?? [spec.format];
}

export function formatOf(spec: AudioSpec, direction: Direction): SampleFormat {
  return formatsOf(spec, direction)[0] ?? spec.format;
}

/** The test once each direction's format has been chosen. */
export function withFormats(spec: AudioSpec, { playback, capture }: Record<Direction, SampleFormat>): AudioSpec {
  return {
    ...spec,
    format: capture,
    playback: { ...spec.playback, formats: [playback] },
    capture: { ...spec.capture, formats: [capture] },
  };
}

/** The direction that runs on the station's own card, if one does. */
export function stationDirection(spec: AudioSpec): Direction | undefined {
  return DIRECTIONS.find((direction) => spec[direction].on === 'station');
}

/** Undefined for a card of the station that the recipe leaves to the slot. */
export function cardOf(spec: AudioSpec, direction: Direction): string | undefined {
  const { card, on } = spec[direction];
  return card ?? (on === 'station' ? undefined : spec.card);
}

/** The direction whose card the test's own `mixer` sets. */
export function mixerDirection(spec: AudioSpec): Direction {
  return spec.playback.on !== 'station' && cardOf(spec, 'playback') === spec.card ? 'playback' : 'capture';
}

/** The direction whose card `mutedBy` sets: the output, if that is the board's. */
export function mutedDirection(spec: AudioSpec): Direction {
  return spec.playback.on === 'station' ? 'capture' : 'playback';
}

/** The tests, with a slot's own card in place of the recipe's at the station's end. */
export function slotTests(section: AudioSection | undefined, card: string | undefined): AudioSpec[] {
  return audioTests(section).map((spec) => {
    const direction = stationDirection(spec);
    return direction && card !== undefined ? { ...spec, [direction]: { ...spec[direction], card } } : spec;
  });
}

/** `codec`, or `the station's Device`. */
export function describeCard(spec: AudioSpec, direction: Direction): string {
  const card = cardOf(spec, direction) ?? 'card';
  return spec[direction].on === 'station' ? `the station's ${card}` : card;
}
