/** The polynomial of CRC-32, with its 33 bits in the order in which zlib reads them. */
const POLYNOMIAL = [0x41, 0x06, 0x71, 0xdb, 0x01];

/** A copy of `bytes` that differs in the five bytes from `offset`, and has the same CRC-32 over any range around them. */
export function withSameCrc(bytes, offset) {
  const twin = Buffer.from(bytes);
  for (const [index, byte] of POLYNOMIAL.entries()) twin[offset + index] ^= byte;
  return twin;
}
