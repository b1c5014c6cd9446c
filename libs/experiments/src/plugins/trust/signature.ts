import { createPublicKey, sign, verify, type KeyObject } from 'node:crypto';
import { readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { digestFiles, type Digests } from '../folder/digest-files.js';
import { listFiles, type FolderEntry } from '../folder/list-files.js';
import { isFile, isInside } from '../folder/paths.js';
import { PluginError } from '../plugin.error.js';
import { keyId } from './keys.js';

const SIGNATURE_FILE = 'plugin.signature.json';
const MAX_BYTES = 16 * 2 ** 20;
const CURE = 'Restore the files that were signed, or sign again with `weft plugin sign`.';

const signatureSchema = z.object({
  algorithm: z.literal('ed25519'),
  keyId: z.string().regex(/^[\da-f]{16}$/),
  files: z.array(z.tuple([z.string(), z.string()])),
  signature: z.string(),
});

type Signature = z.output<typeof signatureSchema>;

// The prefix keeps a signature that this key made for another purpose from passing as a plugin's.
function signedBytes(files: Signature['files']): Buffer {
  return Buffer.from(`nestjs-weft plugin 1\n${JSON.stringify(files)}`);
}

function covered(digests: Digests): Signature['files'] {
  return [...digests].filter(([path]) => path !== SIGNATURE_FILE);
}

/** A signature says nothing of what lies behind a link to a folder elsewhere. */
export function assertSelfContained(root: string, entries: readonly FolderEntry[]): void {
  const link = entries.find(({ kind, source }) => kind === 'link' && !isInside(root, source));
  if (link === undefined) return;
  throw new PluginError(
    'untrusted',
    `${link.path} links to a folder outside the plugin, which a signature cannot cover. Replace it with a copy.`,
  );
}

export async function digestFolder(root: string): Promise<Digests> {
  const entries = await listFiles(root);
  assertSelfContained(root, entries);
  return digestFiles(root, entries);
}

/** Writes the signature file, and gives the number of files that it covers. */
export async function signFolder(root: string, privateKey: KeyObject): Promise<number> {
  const files = covered(await digestFolder(root));
  const signature: Signature = {
    algorithm: 'ed25519',
    keyId: keyId(createPublicKey(privateKey)),
    signature: sign(null, signedBytes(files), privateKey).toString('base64'),
    files,
  };
  await writeFile(join(root, SIGNATURE_FILE), `${JSON.stringify(signature, null, 2)}\n`);
  return files.length;
}

async function readSignature(root: string): Promise<Signature> {
  const file = join(root, SIGNATURE_FILE);
  if (!isFile(file)) {
    throw new PluginError(
      'untrusted',
      `The plugin has no signature (${SIGNATURE_FILE}). Sign it with \`weft plugin sign\`.`,
    );
  }
  try {
    if ((await stat(file)).size > MAX_BYTES) throw new RangeError('larger than 16 MB');
    return signatureSchema.parse(JSON.parse(new TextDecoder().decode(await readFile(file))));
  } catch (cause) {
    throw new PluginError('untrusted', `The signature in ${SIGNATURE_FILE} cannot be read. ${CURE}`, {
      cause,
    });
  }
}

function differences(signed: Digests, found: Digests): string[] {
  return [...new Set([...signed.keys(), ...found.keys()])]
    .filter((path) => signed.get(path) !== found.get(path))
    .map((path) => `${path} was ${!signed.has(path) ? 'added' : found.has(path) ? 'changed' : 'removed'}`);
}

/** Gives the name of the publisher whose signature covers exactly these files, or throws. */
export async function verifySignature(
  root: string,
  digests: Digests,
  publishers: ReadonlyMap<string, KeyObject>,
): Promise<string> {
  const { files, signature, keyId: signer } = await readSignature(root);
  const [name, key] = [...publishers].find(([, candidate]) => keyId(candidate) === signer) ?? [];
  if (name === undefined || key === undefined) {
    throw new PluginError(
      'untrusted',
      `The signature is by the key ${signer}, which is not a trusted publisher's. Add its public key to trustedPublishers, or sign with one that is there.`,
    );
  }
  if (!verify(null, signedBytes(files), key, Buffer.from(signature, 'base64'))) {
    throw new PluginError('untrusted', `The signature is not valid: ${SIGNATURE_FILE} was altered. ${CURE}`);
  }
  const changes = differences(new Map(files), new Map(covered(digests)));
  if (changes.length === 0) return name;
  const more = changes.length > 5 ? `, and ${changes.length - 5} more` : '';
  throw new PluginError(
    'untrusted',
    `The signature does not match: ${changes.slice(0, 5).join(', ')}${more}. ${CURE}`,
  );
}
