/** Chooses from a list of sample formats the first that the card offers. */
import type { AudioSpec, Direction, SampleFormat } from '../spec.js';
import { formatOf, formatsOf, withFormats } from '../streams.js';
import type { Ends } from './board.js';
import { askOffer } from './diagnose.js';
import { Stream } from './stream.js';

/** The test with one format for each direction. If none is offered the first stays, and its refusal says what is. */
export async function chooseFormats(spec: AudioSpec, ends: Ends): Promise<AudioSpec> {
  const usable = async (direction: Direction): Promise<readonly SampleFormat[]> => {
    const wanted = formatsOf(spec, direction);
    if (wanted.length === 1) return wanted;
    const offer = await askOffer(new Stream(spec, ends[direction], direction));
    return wanted.filter((format) => offer?.formats.includes(format));
  };
  const [playback, capture] = [await usable('playback'), await usable('capture')];
  // The two directions of one interface often have to use the same word size.
  const sameList = formatsOf(spec, 'playback').join() === formatsOf(spec, 'capture').join();
  const shared = sameList ? playback.find((format) => capture.includes(format)) : undefined;
  return withFormats(spec, {
    playback: shared ?? playback[0] ?? formatOf(spec, 'playback'),
    capture: shared ?? capture[0] ?? formatOf(spec, 'capture'),
  });
}
