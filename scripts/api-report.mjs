// Compares the built types with the listings in api/. With `--write` it updates them instead.
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const manifest = join(root, 'package.json');
const entries = Object.entries(JSON.parse(readFileSync(manifest, 'utf8')).exports)
  .filter(([, target]) => target.import)
  .map(([path, target]) => ({
    name: `nestjs-weft${path.slice(1)}`.replaceAll('/', '-'),
    types: join(root, target.import.types),
  }));
const scratch = mkdtempSync(join(tmpdir(), 'weft-api-'));
const silent = { default: { logLevel: 'none' } };

function configFor({ name, types }) {
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    strict: true,
    skipLibCheck: true,
    types: ['node'],
  };
  return ExtractorConfig.prepare({
    packageJsonFullPath: manifest,
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: entries.map((entry) => entry.types) } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: join(root, 'api'),
        reportTempFolder: scratch,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
}

mkdirSync(join(root, 'api'), { recursive: true });
const write = process.argv.includes('--write');
const compilerState = CompilerState.create(configFor(entries[0]), {
  additionalEntryPoints: entries.map(({ types }) => types),
});
const changed = entries.filter((entry) => {
  const options = { localBuild: write, compilerState, printApiReportDiff: !write };
  return Extractor.invoke(configFor(entry), options).apiReportChanged;
});
rmSync(scratch, { recursive: true });
if (changed.length > 0 && !write) {
  console.error(`The public API of ${changed.map(({ name }) => name).join(', ')} has changed.`);
  console.error('If that breaks no released program, run `npm run api` and commit the listing.');
  process.exitCode = 1;
}
