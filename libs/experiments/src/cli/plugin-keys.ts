import { existsSync, realpathSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { KeyObject } from 'node:crypto';
import { listFiles } from '../plugins/folder/list-files.js';
import { findMain } from '../plugins/folder/main-file.js';
import { isFolder } from '../plugins/folder/paths.js';
import { readManifest } from '../plugins/manifest/read-manifest.js';
import { generateKeys, keyId, readKey } from '../plugins/trust/keys.js';
import { digestFolder, signFolder, verifySignature } from '../plugins/trust/signature.js';

export function rootOf(folder: string): string {
  if (!isFolder(folder)) throw new Error(`${folder} is not a folder.`);
  return realpathSync(folder);
}

function checkedPlugin(folder: string): { root: string; label: string } {
  const root = rootOf(folder);
  const { main, plugin } = readManifest(root).manifest;
  findMain(root, main);
  return { root, label: `${plugin.id} ${plugin.version}` };
}

function keyFrom(source: string, kind: 'public' | 'private'): KeyObject {
  const key = readKey(source, kind);
  if (key !== undefined) return key;
  // The value is not repeated, since it may be a secret.
  const file = kind === 'public' ? '.pub' : '.key';
  throw new Error(
    `--key is no Ed25519 ${kind} key, and no file with one. Give the ${file} file of \`weft plugin keygen\`.`,
  );
}

export async function keygen(name: string): Promise<string> {
  const [privateFile, publicFile] = [`${name}.key`, `${name}.pub`];
  const taken = [privateFile, publicFile].find((file) => existsSync(file));
  if (taken !== undefined)
    throw new Error(`${taken} exists already, and a key is never overwritten. Give another name.`);
  const { privateKey, publicKey } = generateKeys();
  await mkdir(dirname(name), { recursive: true });
  await writeFile(privateFile, privateKey, { flag: 'wx', mode: 0o600 });
  await writeFile(publicFile, publicKey, { flag: 'wx' });
  return `Private key: ${privateFile} (keep it secret, and outside the plugin)\nPublic key: ${publicFile} (for trustedPublishers)`;
}

export async function sign(folder: string, options: { key: string }): Promise<string> {
  const key = keyFrom(options.key, 'private');
  const { root, label } = checkedPlugin(folder);
  const secret = key.export({ type: 'pkcs8', format: 'der' }).toString('base64');
  for (const { kind, path, source } of await listFiles(root)) {
    if (kind === 'file' && (await readFile(source)).includes(secret)) {
      throw new Error(
        `${path} holds the private key, and would be shipped with the plugin. Move it out of the folder.`,
      );
    }
  }
  return `Signed ${label}: ${await signFolder(root, key)} files.`;
}

export async function verify(folder: string, options: { key: string[] }): Promise<string> {
  const keys = options.key.map((source) => keyFrom(source, 'public'));
  const { root, label } = checkedPlugin(folder);
  const publisher = await verifySignature(
    root,
    await digestFolder(root),
    new Map(keys.map((key) => [keyId(key), key])),
  );
  return `${label} is intact, and signed by the key ${publisher}.`;
}
