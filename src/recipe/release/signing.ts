/** Ed25519 signatures of a manifest, with keys in PEM files as OpenSSL makes them. */
import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { InputError } from '../../core/errors.js';
import { sha256Of } from '../../core/pin.js';
import { readTextFile } from '../../core/text-file.js';

export const PRIVATE_KEY = /^-----BEGIN [A-Z ]*PRIVATE KEY-----/m;

const HINTS = {
  private: 'Make one with "openssl genpkey -algorithm ed25519 -out release.pem".',
  public:
    'Make it with "openssl pkey -in release.pem -pubout -out release.pub", and keep the private key off the line.',
} as const;

/** A signature, and the public key that goes with it, as they are stored. */
export interface Seal {
  readonly signature: Buffer;
  readonly signer: Buffer;
}

function keyIn(pem: string, kind: keyof typeof HINTS): KeyObject | undefined {
  try {
    const key = kind === 'private' ? createPrivateKey({ key: pem, passphrase: '' }) : createPublicKey(pem);
    return key.asymmetricKeyType === 'ed25519' ? key : undefined;
  } catch {
    return undefined;
  }
}

export async function readKey(file: string, kind: keyof typeof HINTS): Promise<KeyObject> {
  const pem = await readTextFile('the key', file);
  const refuse = (problem: string): never => {
    throw new InputError('key-invalid', `${file} ${problem}`, { hint: HINTS[kind] });
  };
  if (kind === 'public' && PRIVATE_KEY.test(pem)) refuse('is a private key, and only the public one is needed');
  if (pem.includes('ENCRYPTED')) refuse('has a passphrase, which flashline cannot ask for');
  return keyIn(pem, kind) ?? refuse(`is not an Ed25519 ${kind} key in PEM`);
}

/** The SHA-256 of a public key in DER. */
export function fingerprintOf(publicKey: KeyObject): string {
  return sha256Of(publicKey.export({ type: 'spki', format: 'der' }));
}

export function sealOf(manifest: Buffer, privateKey: KeyObject): Seal {
  const signer = Buffer.from(createPublicKey(privateKey).export({ type: 'spki', format: 'pem' }));
  return { signature: sign(null, manifest, privateKey), signer };
}

/** The fingerprint of the seal's key, if that key has signed `manifest`. */
export function signerOf(manifest: Buffer, { signature, signer }: Seal): string | undefined {
  const key = keyIn(signer.toString(), 'public');
  return key && verify(null, manifest, key, signature) ? fingerprintOf(key) : undefined;
}
