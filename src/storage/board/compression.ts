/** Decides whether a piece is better sent compressed. The rates are assumptions: see docs/performance.md. */

const INFLATE_BYTES_PER_SECOND = 60e6;
/** Writing at 40 MB/s, reading back at 80 and checking at 200. */
const STORE_SECONDS_PER_BYTE = 1 / 40e6 + 1 / 80e6 + 1 / 200e6;

/**
 * A board does one thing at a time, so inflating adds to its time, and for one board on USB 2 pays only below a third
 * of the size. Boards that share a bus are limited by that instead.
 */
export function compressionPays(ratio: number, linkBytesPerSecond: number, boards: number): boolean {
  const secondsPerByte = (onLink: number, onBoard: number): number =>
    Math.max((boards * onLink) / linkBytesPerSecond, onLink / linkBytesPerSecond + onBoard);
  return (
    secondsPerByte(ratio, STORE_SECONDS_PER_BYTE + 1 / INFLATE_BYTES_PER_SECOND) <
    secondsPerByte(1, STORE_SECONDS_PER_BYTE)
  );
}
