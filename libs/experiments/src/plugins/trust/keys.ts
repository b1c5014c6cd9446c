import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { types } from 'node:util';
import { sha256 } from '../folder/list-files.js';
import { isFile } from '../folder/paths.js';

/** An Ed25519 public key: PEM text, the base64 line of it, the path of a file with either, or a `KeyObject`. */
export type PublisherKey = string | Uint8Array | KeyObject;

const PEM = /-----BEGIN ([A-Z ]+)-----([^-]*)-----END/;

function textOf(source: string | Uint8Array): string {
  const bytes =
    typeof source !== 'string' ? source : isFile(source) ? readFileSync(source) : Buffer.from(source);
  // Keys are ASCII, so this undoes UTF-16 and a BOM; the escaped newlines come from environment variables.
  return Buffer.from(bytes.filter((byte) => byte > 0 && byte < 128))
    .toString()
    .replaceAll('\\n', '\n');
}

function parse(source: string | Uint8Array, kind: 'public' | 'private'): KeyObject | undefined {
  const text = textOf(source);
  const key = Buffer.from(PEM.exec(text)?.[2] ?? text, 'base64');
  try {
    return kind === 'public'
      ? createPublicKey({ key, format: 'der', type: 'spki' })
      : createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  } catch {
    return undefined;
  }
}

/** Gives nothing for anything but an Ed25519 key of that kind. */
export function readKey(source: PublisherKey, kind: 'public' | 'private'): KeyObject | undefined {
  const isText = typeof source === 'string' || types.isUint8Array(source);
  const key = isText ? parse(source, kind) : source;
  return key?.type === kind && key.asymmetricKeyType === 'ed25519' ? key : undefined;
}

export function keyId(publicKey: KeyObject): string {
  return sha256(publicKey.export({ type: 'spki', format: 'der' })).slice(0, 16);
}

export function generateKeys(): { publicKey: string; privateKey: string } {
  return generateKeyPairSync('ed25519', {
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
}
