// Damages a boot image where it hurts: in the words behind each of its headers.
import fc from 'fast-check';

const MAGICS = [
  'd1002040',
  'd1002041',
  'b1000000',
  'd00dfeed',
  '27051956',
  '00a00087',
  '02a00087',
  '65474f4e',
  '53544d50',
];

/** Copies of `sound` with some header words changed, and sometimes with the end cut off. */
export function damaged(sound) {
  const headers = MAGICS.flatMap((magic) => [
    sound.indexOf(magic, 0, 'hex'),
    sound.lastIndexOf(magic, undefined, 'hex'),
  ]);
  const change = fc.tuple(
    fc.constantFrom(...headers.filter((offset) => offset >= 0)),
    fc.oneof(fc.nat(24), fc.nat(180)),
    fc.oneof(fc.nat(0x400), fc.integer({ min: 0, max: 0xffffffff })),
  );
  const cut = fc.oneof(fc.constant(0), fc.nat(Math.min(sound.length - 1024, 40_000)));
  return fc.tuple(fc.array(change, { maxLength: 4 }), cut).map(([changes, missing]) => {
    const image = Buffer.from(sound);
    for (const [header, word, value] of changes) image.writeUInt32LE(value, header + 4 * word);
    return image.subarray(0, image.length - missing);
  });
}
