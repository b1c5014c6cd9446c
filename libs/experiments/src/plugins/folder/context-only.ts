import { writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { builtFile, link } from './host-packages.js';

// This package brings Nest with it, which takes a worker about a second at each start. Its context alone does not.
const CONTEXT_MODULE = 'aop/src/context/call-context.js';
const CONTEXT_NAME = '(?:currentContext|currentSignal|runWithContext)';
const BINDING = String.raw`${CONTEXT_NAME}(?:\s+as\s+[\w$]+|:\s*[\w$]+)?`;

const CONTEXT_USES = [
  String.raw`\{\s*${BINDING}(?:,\s*${BINDING}){0,2},?\s*\}\s*(?:from\s*|=\s*require\()['"]nestjs-weft['"]`,
  // What TypeScript makes of such an import in CommonJS.
  String.raw`const nestjs_weft_1 = require\("nestjs-weft"\)`,
  String.raw`\bnestjs_weft_1\.${CONTEXT_NAME}\b`,
];
const CONTEXT_USE = new RegExp(CONTEXT_USES.join('|'), 'g');

/** Whether a script names this package in any way but a plain import of the context's functions. */
export function needsMoreThanContext(source: string): boolean {
  return /nestjs[-_]weft/.test(source.replace(CONTEXT_USE, ''));
}

export function contextFile(): string {
  return builtFile(CONTEXT_MODULE);
}

/** Makes a package at `place` that is the context's module and nothing else. */
export async function linkContext(place: string): Promise<void> {
  const file = contextFile();
  await link(dirname(file), join(place, 'context'));
  await writeFile(join(place, 'package.json'), JSON.stringify({ exports: `./context/${basename(file)}` }));
}
