// The tests' throwaway servers are TypeScript, which Node 20 cannot import as it stands.
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const bundle = new URL('dist/support.mjs', import.meta.url);
await build({
  stdin: {
    contents: ['network', 'postgres', 'redis', 'requires']
      .map((name) => `export * from './${name}.ts';`)
      .join(''),
    resolveDir: fileURLToPath(new URL('../test/support', import.meta.url)),
  },
  outfile: fileURLToPath(bundle),
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
});

const support = await import(bundle.href);

export const { eventually, PostgresServer, RedisServer } = support;
export const missingPrograms = [
  ...(support.findProgram('redis-server') ? [] : ['redis-server']),
  ...(support.initdb ? [] : ['postgresql']),
];
