import { suggest } from 'nestjs-weft';
import { checkAgainstTrials } from '../definition/check-trials.js';
import type { SettingsProblem } from '../definition/problem.js';
import { BUILT_IN_MODES } from '../definition/select.js';
import type { CheckedSettings } from '../definition/settings.js';
import { findWord, isRecord } from '../definition/values.js';
import { DocumentError } from '../files/document.error.js';
import { readDocument, type Document } from '../files/document.js';
import { experimentsIn } from '../files/experiments-document.js';
import { describeProblem } from '../files/problems.js';
import { compileFlags } from '../flags/compile-flags.js';
import { always } from '../flags/filters/filter.js';
import { isFlagsSection } from '../flags/flag-entries.js';

/** What only the app's code knows, and so a check must be told. */
export interface AppFacts {
  readonly modes: readonly string[];
  readonly filters: readonly string[];
  /** By experiment, the keys of the trials that its code declares. */
  readonly trials: ReadonlyMap<string, readonly string[]>;
}

export interface Verdict {
  readonly errors: string[];
  readonly warnings: string[];
  /** What the file was read as. */
  readonly contents: { experiments?: Record<string, CheckedSettings>; flags?: string[] };
}

function referenceProblems(settings: CheckedSettings, declared: readonly string[] | undefined): SettingsProblem[] {
  const { controlKey = 'control', trials = {} } = settings;
  const problems = checkAgainstTrials(settings, new Set([controlKey, ...(declared ?? []), ...Object.keys(trials)]));
  // The code may declare metrics and trials that this file only mentions.
  return problems.filter(({ path }) =>
    path.at(-1) === 'metric' && path.at(-2) !== 'weights' ? settings.metrics !== undefined : declared !== undefined,
  );
}

function checkExperiments(document: Document, facts: AppFacts, verdict: Verdict): void {
  const experiments = experimentsIn(document, true);
  const modes = [...BUILT_IN_MODES, ...facts.modes];
  for (const [name, settings] of experiments) {
    const describe = ({ path, message }: SettingsProblem): string =>
      describeProblem(document, { path: ['experiments', name, ...path], message });
    verdict.errors.push(...referenceProblems(settings, facts.trials.get(name)).map(describe));
    const mode = settings.select?.mode;
    if (mode === undefined || findWord(mode, modes) !== undefined) continue;
    const hint = suggest(mode, modes);
    const isFault = facts.modes.length > 0 || hint.startsWith('Did you mean');
    const message = `unknown mode. ${hint} If the app defines it, pass --mode.`;
    (isFault ? verdict.errors : verdict.warnings).push(describe({ path: ['select', 'mode'], message }));
  }
  verdict.contents.experiments = Object.fromEntries(experiments);
}

function checkFlags(document: Document, facts: AppFacts, verdict: Verdict): void {
  const { flags, problems } = compileFlags(document, new Map(facts.filters.map((name) => [name, () => always])));
  for (const problem of problems) verdict.errors.push(problem);
  verdict.contents.flags = [...flags.keys()];
}

/** Checks an experiments file, a flags file, or one that is both, as far as that can be done without the app. */
export function checkFile(path: string, facts: AppFacts): Verdict {
  const verdict: Verdict = { errors: [], warnings: [], contents: {} };
  try {
    const document = readDocument(path);
    const keys = isRecord(document.value) ? Object.keys(document.value) : [];
    const hasFlags = keys.some(isFlagsSection);
    if (hasFlags) checkFlags(document, facts, verdict);
    if (!hasFlags || keys.includes('experiments')) checkExperiments(document, facts, verdict);
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error;
    verdict.errors.push(error.message);
  }
  return verdict;
}
