// Builds dist/esm and dist/cjs from libs/, then the dashboard. `--no-check` skips type errors.
import { chmodSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import buildDashboard, { PAGE_MODULE } from '../apps/dashboard/build.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));
const libs = join(root, 'libs');
const config = ts.getParsedCommandLineOfConfigFile(join(root, 'tsconfig.source.json'), {}, ts.sys);
const sources = config.fileNames.filter((file) => resolve(file).startsWith(libs));

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

// The source reaches its own entry points by the package's name. Built files use relative paths, so that
// they work under any alias or link, and each format stays with its own copy.
function withRelativeImports(text, file, outDir) {
  const imports = ts.preProcessFile(text, true, true).importedFiles.sort((a, b) => b.pos - a.pos);
  for (const { fileName, pos } of imports) {
    const [source] = config.options.paths[fileName] ?? [];
    if (source === undefined) continue;
    const built = join(outDir, relative(libs, join(root, source))).replace(/\.ts$/, '.js');
    const path = relative(dirname(file), built).replaceAll('\\', '/');
    const start = text.indexOf(fileName, pos);
    text =
      text.slice(0, start) +
      (path.startsWith('.') ? path : `./${path}`) +
      text.slice(start + fileName.length);
  }
  return text;
}

function compile(format, check) {
  const outDir = join(root, 'dist', format);
  const options = { ...config.options, noEmit: false, noCheck: !check, rootDir: libs, outDir };
  Object.assign(options, { declaration: true, sourceMap: true, inlineSources: true, stripInternal: true });
  const host = ts.createCompilerHost(options);
  if (format === 'cjs') {
    // Under `nodenext` the package's type picks the format, and `import()` stays a real import.
    const manifest = join(root, 'package.json');
    host.readFile = (file) => (resolve(file) === manifest ? '{"type":"commonjs"}' : ts.sys.readFile(file));
    write(join(outDir, 'package.json'), '{ "type": "commonjs" }\n');
  }
  const program = ts.createProgram(sources, options, host);
  const errors = check ? ts.getPreEmitDiagnostics(program) : [];
  if (errors.length > 0) {
    console.error(ts.formatDiagnostics(errors, host));
    process.exit(1);
  }
  program.emit(undefined, (file, text) => {
    if (!file.endsWith('.map')) text = withRelativeImports(text, file, outDir);
    if (format === 'cjs' && file.endsWith('.js')) {
      text = text.replaceAll('import.meta.url', 'require("node:url").pathToFileURL(__filename).href');
    }
    write(file, text);
  });
}

rmSync(join(root, 'dist'), { recursive: true, force: true });
compile('esm', !process.argv.includes('--no-check'));
compile('cjs', false);

const command = join(root, 'dist/esm/experiments/src/cli/main.js');
if (existsSync(command)) chmodSync(command, 0o755);

const page = buildDashboard();
for (const format of ['esm', 'cjs']) write(join(root, 'dist', format, PAGE_MODULE), page[format]);
