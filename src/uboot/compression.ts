/** Decides whether a piece is better sent compressed, by the rates that have been measured so far. */
import type { BusShare } from './bus-share.js';
import type { Meter } from './meter.js';

/**
 * A board does one thing at a time, so inflating adds to its time, and pays only if it saves more than that on the
 * link. Boards that fill a bus are limited by the bus instead. `ratio` is the compressed size over the plain one.
 */
export function compressionPays(ratio: number, meter: Meter, share: BusShare): boolean {
  const link = meter.msPerByte('download');
  const bus = share.boards.size * (share.msPerByte() ?? link);
  const store = meter.msPerByte('write', 'read', 'check');
  const inflate = Math.max(meter.trialMsPerByte('inflate'), meter.trialMsPerByte('gzwrite') - meter.msPerByte('write'));
  const msPerByte = (sent: number, onBoard: number): number => Math.max(sent * bus, sent * link + onBoard);
  return msPerByte(ratio, store + inflate) <= msPerByte(1, store);
}
