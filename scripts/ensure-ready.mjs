// Installs and builds whatever is missing or out of date, so that each npm script works on a fresh clone.
import { execFileSync, execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function changedAt(path) {
  if (!existsSync(path)) return 0;
  const stats = statSync(path);
  if (!stats.isDirectory()) return path.endsWith('.spec.ts') ? 0 : stats.mtimeMs;
  return Math.max(0, ...readdirSync(path).map((name) => changedAt(join(path, name))));
}

const isStale = (output, inputs) => inputs.some((input) => changedAt(input) > changedAt(output));
const node = (...args) => execFileSync(process.execPath, args, { stdio: 'inherit' });

if (isStale('node_modules/.package-lock.json', ['package-lock.json'])) {
  console.log('Installing dependencies. SQLite may be compiled, which takes a few minutes.');
  execSync('npm ci --include=dev', { stdio: 'inherit' });
}
if (isStale('dist', ['libs', 'apps/dashboard', 'scripts/build.mjs'])) node('scripts/build.mjs');
if (isStale('apps/demo-api/dist', ['apps/demo-api/src'])) {
  node('node_modules/typescript/bin/tsc', '-p', 'apps/demo-api/tsconfig.app.json');
}
