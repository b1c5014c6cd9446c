import { Command, InvalidArgumentError } from 'commander';
import { checkFile, type Verdict } from './check-file.js';

type Trials = [experiment: string, keys: string[]];

interface CheckOptions {
  mode?: string[];
  filter?: string[];
  trials?: Trials[];
  print?: boolean;
}

function addNames(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((name) => name.trim())].filter((name) => name !== '');
}

function addTrials(text: string, earlier: Trials[] = []): Trials[] {
  const at = text.lastIndexOf('=');
  if (at < 1) throw new InvalidArgumentError('Write it as experiment=key,key.');
  return [...earlier, [text.slice(0, at), addNames(text.slice(at + 1))]];
}

function summary({ experiments, flags }: Verdict['contents']): string {
  const count = (names: string[] | undefined, noun: string): string[] =>
    names === undefined ? [] : [`${names.length} ${noun}${names.length === 1 ? '' : 's'}`];
  return [...count(experiments && Object.keys(experiments), 'experiment'), ...count(flags, 'flag')].join(
    ', ',
  );
}

function run(files: string[], { mode = [], filter = [], trials = [], print }: CheckOptions): void {
  for (const file of files) {
    const { errors, warnings, contents } = checkFile(file, {
      modes: mode,
      filters: filter,
      trials: new Map(trials),
    });
    for (const warning of warnings) console.error(`warning: ${warning}`);
    for (const error of errors) console.error(error);
    if (errors.length > 0) process.exitCode = 1;
    else console.log(print ? JSON.stringify(contents, null, 2) : `${file}: ok (${summary(contents)})`);
  }
}

export function checkCommand(): Command {
  return new Command('check')
    .description('check experiments files and flags files, in YAML or JSON')
    .argument('<file...>')
    .option(
      '--trials <experiment=keys>',
      "the trials in an experiment's code, to find unknown ones",
      addTrials,
    )
    .option('--mode <names>', "the app's own selection modes", addNames)
    .option('--filter <names>', "the app's own flag filters", addNames)
    .option('--print', 'print the settings as they were read, in JSON')
    .addHelpText('after', '\nExit codes: 0 all files are good, 1 a file is bad, 2 the command line is.')
    .action(run);
}
