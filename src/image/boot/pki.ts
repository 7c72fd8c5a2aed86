/** The keys, certificates (X.509) and signatures (CMS, RFC 5652) in a CSF. HABv4 hashes all of them with SHA-256. */
import { createHash, createPublicKey, type JsonWebKey, type KeyObject, verify, X509Certificate } from 'node:crypto';
import { be16, byteAt } from './fields.js';

/** A key of an SRK table. The layout is from NXP's HABv4 API reference, and that of curves from srktool's output. */
const SRK = { tag: 0xe1, algorithm: 3, flags: 7, modulusBytes: 8, exponentBytes: 10, curve: 8, numbers: 12 } as const;
const ALGORITHM = { rsa: 0x21, ecdsa: 0x27 } as const;
const CURVES: Readonly<Record<number, string>> = { 75: 'P-256', 77: 'P-384', 78: 'P-521' };
const AUTHORITY_FLAG = 0x80;

const DER = { set: 0x31, signedAttributes: 0xa0, longLength: 0x80 } as const;
/** The identifier 1.2.840.113549.1.9.4. */
const MESSAGE_DIGEST = Buffer.from('2a864886f70d010904', 'hex');

export interface HabKey {
  readonly key: KeyObject;
  /** The ROM lets an authority sign only certificates, and any other key only data. */
  readonly isAuthority: boolean;
}

interface Element {
  readonly tag: number;
  readonly whole: Buffer;
  readonly body: Buffer;
}

/** The DER elements that follow each other in `bytes`, up to the first that is not whole. */
function elementsOf(bytes: Buffer | undefined): Element[] {
  const elements: Element[] = [];
  for (let rest = bytes ?? Buffer.alloc(0); rest.length >= 2; ) {
    const first = byteAt(rest, 1);
    const start = 2 + Math.max(first - DER.longLength, 0);
    const length = first < DER.longLength ? first : rest.subarray(2, start).reduce((sum, byte) => sum * 256 + byte, 0);
    if (start + length > rest.length) break;
    const whole = rest.subarray(0, start + length);
    elements.push({ tag: byteAt(rest, 0), whole, body: whole.subarray(start) });
    rest = rest.subarray(whole.length);
  }
  return elements;
}

/** The children of the element at `path`, each step of which is an index among siblings. */
function childrenAt(bytes: Buffer, path: readonly number[]): Element[] {
  return path.reduce((siblings, index) => elementsOf(siblings.at(index)?.body), elementsOf(bytes));
}

/** Node throws at a malformed key or certificate, which here is only one more that does not verify. */
function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function jwkOf(entry: Buffer): JsonWebKey {
  const numbers = entry.subarray(SRK.numbers);
  const text = (from: number, length: number): string => numbers.toString('base64url', from, from + length);
  if (entry[SRK.algorithm] === ALGORITHM.rsa) {
    const modulusBytes = be16(entry, SRK.modulusBytes);
    return { kty: 'RSA', n: text(0, modulusBytes), e: text(modulusBytes, be16(entry, SRK.exponentBytes)) };
  }
  const crv = entry[SRK.algorithm] === ALGORITHM.ecdsa ? CURVES[byteAt(entry, SRK.curve)] : undefined;
  const half = numbers.length / 2;
  return { kty: 'EC', crv: crv ?? '', x: text(0, half), y: text(half, half) };
}

/** Undefined if the table has only a key's hash here. */
export function keyOfTable(entry: Buffer | undefined): HabKey | undefined {
  if (entry?.[0] !== SRK.tag) return undefined;
  const key = unlessMalformed(() => createPublicKey({ key: jwkOf(entry), format: 'jwk' }));
  return key && { key, isAuthority: (byteAt(entry, SRK.flags) & AUTHORITY_FLAG) !== 0 };
}

/** The key in a certificate, if `issuer` has signed it. The ROM has no clock, so its dates do not count. */
export function keyOfCertificate(certificate: Buffer, issuer: KeyObject): HabKey | undefined {
  const [signed, , signature] = childrenAt(certificate, [0]);
  if (!signed || !signature) return undefined;
  return unlessMalformed(() => {
    // A bit string starts with its count of unused bits.
    if (!verify('sha256', signed.whole, issuer, signature.body.subarray(1))) return undefined;
    const { publicKey, ca } = new X509Certificate(certificate);
    return { key: publicKey, isAuthority: ca };
  });
}

/** Whether `cms` is the signature of `key` over `parts`, one after the other. */
export function isSignatureOver(cms: Buffer, parts: readonly Uint8Array[], key: KeyObject): boolean {
  // ContentInfo, its content, SignedData, its signerInfos, and the first of those.
  const signer = childrenAt(cms, [0, 1, 0, -1, 0]);
  const [, , , attributes, , signature] = signer;
  if (attributes?.tag !== DER.signedAttributes || !signature) return false;
  const digest = elementsOf(attributes.body).find(({ body }) => elementsOf(body)[0]?.body.equals(MESSAGE_DIGEST));
  const claimed = digest && childrenAt(digest.body, [1])[0]?.body;
  if (!claimed?.equals(parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest())) return false;
  // The attributes are signed as a set, not with the tag that they are stored under.
  const signed = Buffer.concat([Buffer.of(DER.set), attributes.whole.subarray(1)]);
  return unlessMalformed(() => verify('sha256', signed, key, signature.body)) === true;
}
