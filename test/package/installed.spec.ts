import { buildSync } from 'esbuild';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import ts from 'typescript';
import { pack } from '../../scripts/pack.mjs';
import { projectRoot } from '../support/requires.js';
import { run } from '../support/run.js';

const LONG = 600_000;
const BLOCK = 4096;
const manifest = JSON.parse(readFileSync(join(projectRoot, 'package.json'), 'utf8'));
const scratch = mkdtempSync(join(tmpdir(), 'weft-installed-'));
let tarball: string;

const tool = (name: string) => join(projectRoot, 'node_modules/.bin', name);
const install = (project: string, ...packages: string[]) =>
  run(project, 'npm', [
    'install',
    '--prefer-offline',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    ...packages,
  ]);

function emptyProject(name: string, type: string) {
  const project = join(scratch, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), JSON.stringify({ name, type, private: true }));
  return project;
}

beforeAll(() => {
  tarball = pack(scratch);
}, LONG);

afterAll(() => rmSync(scratch, { recursive: true, force: true }), LONG);

test('publint finds nothing', async () => {
  expect(await run(scratch, tool('publint'), ['run', tarball, '--strict'])).toContain('All good');
});

test(
  'arethetypeswrong finds nothing',
  async () => {
    expect(await run(scratch, tool('attw'), [tarball, '--no-color', '--no-definitely-typed'])).toContain(
      'No problems found',
    );
  },
  LONG,
);

test(
  'the public API is the one listed in api/',
  async () => {
    expect(await run(projectRoot, 'node', ['scripts/api-report.mjs'])).not.toContain('has changed');
  },
  LONG,
);

test(
  'the declarations have no error, and promise the values that each entry point has',
  async () => {
    const entries = Object.values<any>(manifest.exports).flatMap((target) => target.import ?? []);
    const files = entries.map(({ types }) => join(projectRoot, types));
    const program = ts.createProgram(files, {
      module: ts.ModuleKind.NodeNext,
      strict: true,
      types: ['node'],
    });
    const checker = program.getTypeChecker();
    const errors = program
      .getSourceFiles()
      .filter(({ fileName }) => fileName.startsWith(join(projectRoot, 'dist')))
      .flatMap((file) => program.getSemanticDiagnostics(file));
    expect(errors.map(({ messageText }) => messageText)).toEqual([]);

    const promised = files.map((file) => {
      const module = checker.getTypeOfSymbol(checker.getSymbolAtLocation(program.getSourceFile(file)!)!);
      return module
        .getProperties()
        .map(({ name }) => name)
        .sort();
    });
    const script = `Promise.all(${JSON.stringify(entries)}.map((entry) => import(entry.default)))
      .then((modules) => console.log(JSON.stringify(modules.map(Object.keys))))`;
    expect(promised).toEqual(JSON.parse(await run(projectRoot, 'node', ['-e', script])));
  },
  LONG,
);

describe.each([
  {
    nest: 11,
    type: 'commonjs',
    health: 'verified: HTTP 200, up and degraded',
    tools: ['jest@30', 'ts-jest@29', '@types/jest@30', '@nestjs/cli@11', 'ts-loader@9', 'typescript@5'],
  },
  {
    nest: 12,
    type: 'module',
    health: 'verified: HTTP 200, degraded',
    tools: ['vitest@4', 'typescript@~6.0'],
  },
])('installed beside Nest $nest, as $type', ({ nest, type, health, tools }) => {
  let project: string;
  const node = (...args: string[]) => run(project, 'node', args);
  const own = (name: string, ...args: string[]) =>
    run(project, join(project, 'node_modules/.bin', name), args);

  beforeAll(async () => {
    project = emptyProject(`nest-${nest}`, type);
    await install(
      project,
      `@nestjs/common@${nest}`,
      `@nestjs/core@${nest}`,
      'rxjs',
      'reflect-metadata',
      tarball,
    );
  }, LONG);

  test('takes less than 8 MB on disk', () => {
    const folder = join(project, 'node_modules', manifest.name);
    // As `du` counts: each file and folder takes whole blocks.
    const blocks = readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .filter((path) => !path.startsWith('node_modules'))
      .map((path) => Math.max(1, Math.ceil(statSync(join(folder, path)).size / BLOCK)));
    expect(blocks.length).toBeGreaterThan(50);
    expect(blocks.reduce((sum, each) => sum + each) * BLOCK).toBeLessThan(8_000_000);
  });

  test('loads with no optional peer, and a missing one gives its install command', async () => {
    const optional = Object.keys(manifest.peerDependenciesMeta);
    expect(optional.filter((peer) => existsSync(join(project, 'node_modules', peer)))).toEqual([]);
    const load = type === 'module' ? 'await import' : 'require';
    const script = `(async () => {
      const [{ AopModule }, { ExperimentsModule }] = [${load}('nestjs-weft'), ${load}('nestjs-weft/experiments')];
      for (const entry of ['toolkit', 'testing', 'plugins']) ${load}('nestjs-weft/' + entry);
      const { GovernanceModule } = ${load}('nestjs-weft/governance');
      const { NestFactory } = ${load}('@nestjs/core');
      const start = (...more) => NestFactory.createApplicationContext(
        { module: class Root {}, imports: [AopModule.forRoot(), ExperimentsModule.forRoot(), ...more] },
        { logger: false, abortOnError: false },
      );
      await (await start()).close();
      console.log('started');
      await start(GovernanceModule.forRoot({ roles: { read: ['a'], write: ['a'] } })).catch((error) => console.log(error.message));
    })()`;
    expect(await node('-e', script)).toMatch(/started.*npm install better-sqlite3/s);
    expect(await own('weft', '--help')).toContain('check');
  });

  describe('an app', () => {
    beforeAll(async () => {
      await install(
        project,
        `@nestjs/platform-express@${nest}`,
        `@nestjs/terminus@${nest}`,
        '@types/node@20',
        ...tools,
      );
      cpSync(join(projectRoot, 'test/package/fixtures/consumer'), project, { recursive: true });
      await own('tsc');
    }, LONG);

    test('works when built with tsc, with and without code generation', async () => {
      expect(await node('dist/main.js')).toContain(health);
      expect(await node('--disallow-code-generation-from-strings', 'dist/main.js')).toContain(health);
    });

    test('works when built with SWC', async () => {
      const { transformFileSync } = await import('@swc/core');
      mkdirSync(join(project, 'swc'));
      for (const name of ['app', 'other-catalog', 'verify', 'main']) {
        const { code } = transformFileSync(join(project, `src/${name}.ts`), {
          module: { type: type === 'module' ? 'es6' : 'commonjs' },
          jsc: {
            target: 'es2022',
            parser: { syntax: 'typescript', decorators: true },
            transform: { legacyDecorator: true, decoratorMetadata: true },
          },
        });
        writeFileSync(join(project, `swc/${name}.js`), code);
      }
      expect(await node('swc/main.js')).toContain(health);
    });

    test('works when minified into one file with the package', async () => {
      buildSync({
        entryPoints: [join(project, 'dist/main.js')],
        outfile: join(project, 'minified.js'),
        bundle: true,
        minify: true,
        platform: 'node',
        format: type === 'module' ? 'esm' : 'cjs',
        external: ['@nestjs/*', 'reflect-metadata', 'rxjs'],
        // CommonJS packages in an ESM bundle still call `require`.
        banner: {
          js:
            type === 'module'
              ? "import { createRequire as createBundleRequire } from 'node:module'; const require = createBundleRequire(import.meta.url);"
              : '',
        },
      });
      expect(await node('minified.js')).toContain(health);
    });

    if (nest === 11) {
      test(
        'works under Jest in its default CommonJS mode',
        async () => {
          const config = {
            rootDir: 'src',
            transform: { '\\.ts$': 'ts-jest' },
            moduleNameMapper: { '^(\\./[\\w-]+)\\.js$': ['$1.js', '$1.ts'] },
          };
          expect(await own('jest', '--config', JSON.stringify(config))).toMatch(/Tests: +1 passed/);
        },
        LONG,
      );

      test(
        "works when built with the Nest CLI's bundler",
        async () => {
          writeFileSync(
            join(project, 'webpack.config.js'),
            "module.exports = (o) => ({ ...o, resolve: { ...o.resolve, extensionAlias: { '.js': ['.ts', '.js'] } } });",
          );
          writeFileSync(
            join(project, 'nest-cli.json'),
            JSON.stringify({ compilerOptions: { webpack: true, deleteOutDir: true } }),
          );
          await own('nest', 'build');
          expect(await node('dist/main.js')).toContain(health);
        },
        LONG,
      );
    } else {
      test(
        'works under Vitest',
        async () => {
          expect(
            await run(project, 'node_modules/.bin/vitest', ['run', '--globals', '--dir', 'src'], {
              NO_COLOR: '1',
            }),
          ).toMatch(/Tests +1 passed/);
        },
        LONG,
      );
    }
  });
});
