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

const looksLikeTypo = ({ message }: SettingsProblem): boolean => message.includes('Did you mean');

type Findings = Record<'errors' | 'warnings', SettingsProblem[]>;

// The code may declare the select, modes, trials and metrics that a file relies on.
function examine(
  settings: CheckedSettings,
  ownModes: readonly string[],
  declared?: readonly string[],
): Findings {
  const findings: Findings = { errors: [], warnings: [] };
  const { controlKey = 'control', trials = {}, metrics, select } = settings;
  const keys = new Set([controlKey, ...(declared ?? []), ...Object.keys(trials)]);
  for (const problem of checkAgainstTrials(settings, keys)) {
    if (problem.path.join() === 'ramp') {
      if (select !== undefined) findings.errors.push(problem);
      continue;
    }
    const allAreKnown = (problem.message.startsWith('unknown metric') ? metrics : declared) !== undefined;
    if (allAreKnown) findings.errors.push(problem);
    else if (looksLikeTypo(problem)) findings.warnings.push(problem);
  }
  const modes = [...BUILT_IN_MODES, ...ownModes];
  if (select !== undefined && findWord(select.mode, modes) === undefined) {
    const message = `unknown mode. ${suggest(select.mode, modes)} If the app defines it, pass --mode.`;
    const problem = { path: ['select', 'mode'], message };
    findings[ownModes.length > 0 || looksLikeTypo(problem) ? 'errors' : 'warnings'].push(problem);
  }
  return findings;
}

function checkExperiments(document: Document, facts: AppFacts, verdict: Verdict): void {
  const experiments = experimentsIn(document, true);
  for (const [name, settings] of experiments) {
    const findings = examine(settings, facts.modes, facts.trials.get(name));
    for (const kind of ['errors', 'warnings'] as const) {
      for (const { path, message } of findings[kind]) {
        verdict[kind].push(describeProblem(document, { path: ['experiments', name, ...path], message }));
      }
    }
  }
  verdict.contents.experiments = Object.fromEntries(experiments);
}

function checkFlags(document: Document, facts: AppFacts, verdict: Verdict): void {
  const { flags, problems } = compileFlags(
    document,
    new Map(facts.filters.map((name) => [name, () => always])),
  );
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
