/** Signs the sample loaders. The key is computed from a fixed text, so it is the same everywhere and no secret. */
import { checkPrimeSync, createHash, createPrivateKey, type KeyObject, sign } from 'node:crypto';

/** The shortest key that HABv4 takes, which is the quickest to find. */
const MODULUS_BYTES = 128;
const EXPONENT = 65537n;
const OID = {
  signedData: '2a864886f70d010702',
  data: '2a864886f70d010701',
  messageDigest: '2a864886f70d010904',
  sha256: '608648016503040201',
  rsa: '2a864886f70d010101',
};
const TAG = { integer: 0x02, octets: 0x04, oid: 0x06, sequence: 0x30, set: 0x31, first: 0xa0 };

let sampleKey: { readonly key: KeyObject; readonly modulus: bigint } | undefined;

function bytesOf(value: bigint): Buffer {
  const digits = value.toString(16);
  return Buffer.from(digits.padStart(digits.length + (digits.length % 2), '0'), 'hex');
}

function primeFrom(seed: string): bigint {
  // The leading digit gives the product of two its full length.
  let candidate = BigInt(`0xf${createHash('sha512').update(seed).digest('hex').slice(1)}`) | 1n;
  while (candidate % EXPONENT === 1n || !checkPrimeSync(candidate)) candidate += 2n;
  return candidate;
}

/** By Euclid's algorithm. */
function inverse(value: bigint, modulus: bigint): bigint {
  return value === 1n ? 1n : modulus - (inverse(modulus % value, value) * modulus - 1n) / value;
}

function theKey(): NonNullable<typeof sampleKey> {
  if (sampleKey) return sampleKey;
  const [p, q] = [primeFrom('sample p'), primeFrom('sample q')];
  const d = inverse(EXPONENT, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e: EXPONENT, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q % p, p) };
  const fields = Object.entries(numbers).map(([name, value]) => [name, bytesOf(value).toString('base64url')]);
  const key = createPrivateKey({ key: { kty: 'RSA', ...Object.fromEntries(fields) }, format: 'jwk' });
  sampleKey = { key, modulus: numbers.n };
  return sampleKey;
}

/** The key as an SRK table holds it: no flags, the lengths of its two numbers, and the numbers. */
export function sampleKeyFields(): Buffer {
  const exponent = bytesOf(EXPONENT);
  return Buffer.concat([
    Buffer.of(0, 0, 0, 0, 0, MODULUS_BYTES, 0, exponent.length),
    bytesOf(theKey().modulus),
    exponent,
  ]);
}

function der(tag: number, ...parts: readonly Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const length = bytesOf(BigInt(body.length));
  return Buffer.concat([body.length < 0x80 ? Buffer.of(tag) : Buffer.of(tag, 0x80 + length.length), length, body]);
}

/** A CMS signature (RFC 5652) of the bytes whose SHA-256 is `digest`. */
export function sampleSignature(digest: Buffer): Buffer {
  const named = (name: keyof typeof OID, ...rest: Buffer[]): Buffer =>
    der(TAG.sequence, der(TAG.oid, Buffer.from(OID[name], 'hex')), ...rest);
  const one = der(TAG.integer, Buffer.of(1));
  const attribute = named('messageDigest', der(TAG.set, der(TAG.octets, digest)));
  const signature = der(TAG.octets, sign('sha256', der(TAG.set, attribute), theKey().key));
  const issuer = der(TAG.sequence, der(TAG.sequence), one);
  const signer = der(TAG.sequence, one, issuer, named('sha256'), der(TAG.first, attribute), named('rsa'), signature);
  const content = der(TAG.sequence, one, der(TAG.set, named('sha256')), named('data'), der(TAG.set, signer));
  return named('signedData', der(TAG.first, content));
}
