// Bundles entry points, so that an import loads a few files and not hundreds.
import { readFileSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { rolldown } from 'rolldown';

/** Every import of the root needs these. As files of their own they take longer to load than all of ours. */
export const INLINED = ['zod', 'lru-cache', '@opentelemetry/api'];

const LAZY_BUILT_IN = /^import \{(.*)\} from ("node:(?:crypto|fs|http|net|util)");$/gm;

/**
 * An `import` of one of Node's modules runs all of its lazy getters, and that of `http.WebSocket` alone loads all of
 * `fetch`. The lines stay where they are, so the source map holds.
 */
const leaveBuiltInsLazy = {
  name: 'leave-built-ins-lazy',
  renderChunk: (code) => ({
    code: code.replace(
      LAZY_BUILT_IN,
      (_, names, module) =>
        `const {${names.replaceAll(' as ', ': ')}} = process.getBuiltinModule(${module});`,
    ),
    map: null,
  }),
};

/** One character beyond ASCII has Node decode, hold and parse the whole file at two bytes for each. */
const toAscii = (code) =>
  code.replace(/[\u0080-\uffff]/g, (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`);

/**
 * Gives the files of both formats. Entry points that are bundled together share their classes.
 * @param entries Paths within libs/, without the extension. Each keeps its path.
 */
export async function bundle(root, entries, formats) {
  const { paths } = JSON.parse(readFileSync(join(root, 'tsconfig.json'), 'utf8')).compilerOptions;
  // The last is the bundler's own, with the helpers for decorators.
  const isInlined = (id) =>
    [...INLINED, '@oxc-project/runtime'].some((name) => id === name || id.startsWith(`${name}/`));
  const build = await rolldown({
    cwd: root,
    input: Object.fromEntries(entries.map((entry) => [entry, join(root, 'libs', `${entry}.ts`)])),
    platform: 'node',
    resolve: { mainFields: ['module', 'main'], conditionNames: ['esnext', 'import', 'default'] },
    tsconfig: join(root, 'tsconfig.json'),
    external: (id) => !id.startsWith('.') && !isAbsolute(id) && !(id in paths) && !isInlined(id),
    plugins: [leaveBuiltInsLazy],
    preserveEntrySignatures: 'strict',
    onLog(level, log) {
      if (level === 'warn' && log.code !== 'PLUGIN_TIMINGS') throw new Error(log.message);
    },
  });
  const files = new Map();
  for (const format of formats) {
    const { output } = await build.generate({
      format,
      dir: join(root, 'dist', format),
      chunkFileNames: 'chunks/[name]-[hash].js',
      // Nest and our errors name a class by its `name`, also where two modules have one of the same name.
      keepNames: true,
      // `webpackIgnore` is an annotation. Without it, webpack replaces an `import()` of a variable with one that fails.
      comments: { legal: false, jsdoc: false, annotation: true },
      minifyInternalExports: false,
      // The maps name the file and the line. With the source's text they would be half of the package.
      sourcemap: true,
      sourcemapExcludeSources: true,
      sourcemapPathTransform: (source) =>
        // By a path that is the same wherever the build ran.
        source.includes('node_modules/') ? source.replace(/^.*node_modules\//, '') : source,
    });
    for (const file of output)
      files.set(`${format}/${file.fileName}`, file.type === 'chunk' ? toAscii(file.code) : file.source);
  }
  await build.close();
  return files;
}
