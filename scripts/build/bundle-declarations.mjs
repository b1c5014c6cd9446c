// Bundles the declarations. As a file for each source file they would take a third of the installed package.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path/posix';
import { rollup } from 'rollup';
import { dts } from 'rollup-plugin-dts';

const ts = createRequire(import.meta.url)('typescript');

function exportsIn(text) {
  return ts
    .createSourceFile('entry.ts', text, ts.ScriptTarget.Latest, true)
    .statements.filter((statement) => ts.isExportDeclaration(statement) && !statement.isTypeOnly)
    .flatMap(({ exportClause }) => exportClause?.elements ?? []);
}

/**
 * The bundler loses the `type` of a class that is exported as a type alone, such as `Call`. A compiler would then
 * import it for a decorated method's metadata, and the app would not load.
 */
function withTypeMarks(text, code) {
  const values = new Set(exportsIn(code).map(({ name }) => name.text));
  return exportsIn(text)
    .filter(({ name, isTypeOnly }) => !isTypeOnly && !values.has(name.text))
    .map((specifier) => specifier.getStart())
    .reduceRight((marked, start) => `${marked.slice(0, start)}type ${marked.slice(start)}`, text);
}

/**
 * Gives the text of each bundled file by its path. Entry points share their common chunks, and so their classes.
 * @param declarations The text of each declaration file by its path. They import each other by relative paths.
 * @param entries The code of each entry point as an ES module, by its path without the extension.
 */
export async function bundleDeclarations(declarations, entries) {
  const inMemory = {
    name: 'in-memory',
    resolveId(id, importer) {
      if (importer === undefined) return id;
      if (!id.startsWith('.')) return { id, external: true };
      return join(dirname(importer), id.replace(/\.js$/, '.d.ts'));
    },
    load: (id) => declarations.get(id.slice(1)),
  };
  const build = await rollup({
    input: Object.fromEntries([...entries.keys()].map((entry) => [entry, `/${entry}.d.ts`])),
    plugins: [inMemory, dts()],
    onwarn({ code, message }) {
      // Such types are what Nest injects into a public class. A user never has to name them.
      if (message.includes('references private shared type exports')) return;
      if (code !== 'EMPTY_BUNDLE' && code !== 'UNUSED_EXTERNAL_IMPORT') throw new Error(message);
    },
  });
  const { output } = await build.generate({
    format: 'es',
    entryFileNames: '[name].d.ts',
    chunkFileNames: 'chunks/types-[hash].d.ts',
    minifyInternalExports: false,
  });
  await build.close();
  return new Map(
    output.map(({ fileName, name, isEntry, code }) => [
      fileName,
      isEntry ? withTypeMarks(code, entries.get(name)) : code,
    ]),
  );
}
