// Builds dist/esm and dist/cjs from libs/ and the dashboard. The flags are for quick builds during work:
//   --no-check   does not look for type errors
//   --no-types   as --no-check, and writes no declarations
//   --out DIR    builds into DIR/dist
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import buildDashboard from '../apps/dashboard/build.mjs';
import { bundle, INLINED } from './build/bundle.mjs';

const { values: flags } = parseArgs({
  options: { 'no-check': { type: 'boolean' }, 'no-types': { type: 'boolean' }, out: { type: 'string' } },
});
const root = fileURLToPath(new URL('..', import.meta.url));
const dist = resolve(flags.out ?? root, 'dist');
const read = (path) => readFileSync(join(root, path), 'utf8');

const FORMATS = ['esm', 'cjs'];
const COMMAND = 'experiments/src/cli/main';
const PUBLIC = Object.values(JSON.parse(read('package.json')).exports).flatMap(
  (target) => /^\.\/dist\/esm\/(.*)\.js$/.exec(target.import?.default)?.[1] ?? [],
);

function write(path, text) {
  mkdirSync(dirname(join(dist, path)), { recursive: true });
  writeFileSync(join(dist, path), text);
}

async function buildDeclarations(files) {
  const { declarationsOf } = await import('./build/declarations.mjs');
  const { bundleDeclarations } = await import('./build/bundle-declarations.mjs');
  const entries = new Map(PUBLIC.map((entry) => [entry, files.get(`esm/${entry}.js`)]));
  return bundleDeclarations(declarationsOf(root, PUBLIC, { check: !flags['no-check'] }), entries);
}

buildDashboard();
const bundles = await Promise.all([
  bundle(root, [...PUBLIC, COMMAND, 'experiments/src/settings-file/json-schema/experiments'], FORMATS),
  // A plugin's worker loads these two by their paths, and must not get Nest with them.
  bundle(root, ['experiments/src/plugins/worker/worker-main', 'aop/src/context/call-context'], FORMATS),
  bundle(root, ['schematics/src/nest-add'], ['cjs']),
]);
const declarations = flags['no-types'] ? [] : await buildDeclarations(bundles[0]);

rmSync(dist, { recursive: true, force: true });
for (const [path, text] of bundles.flatMap((files) => [...files])) write(path, text);
for (const [path, text] of declarations) for (const format of FORMATS) write(join(format, path), text);
chmodSync(join(dist, `esm/${COMMAND}.js`), 0o755);
const notices = INLINED.map(
  (name) => `# ${name}\n\n${read(`node_modules/${name}/${name === 'lru-cache' ? 'LICENSE.md' : 'LICENSE'}`)}`,
);
write('THIRD-PARTY-LICENSES.txt', notices.join('\n'));
// Last, so that a build which was interrupted is known by its absence.
write('cjs/package.json', '{ "type": "commonjs" }\n');
