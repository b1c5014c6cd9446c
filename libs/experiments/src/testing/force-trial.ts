import type { INestApplicationContext } from '@nestjs/common';
import { ExperimentRegistry } from '../registry/experiment-registry.js';
import { forcedTrials } from '../routing/forced-trials.js';

/**
 * Runs `work` with an experiment's trial fixed, whatever its settings or state. Only a kill overrides it. It applies to
 * everything that `work` starts, but not to other code that runs at the same time.
 */
export function forceTrial<Result>(experiment: string, trial: string, work: () => Result): Result {
  return forcedTrials.run(new Map(forcedTrials.get()).set(experiment, trial), work);
}

/** Runs `work` once for each key of an experiment, the control first, and returns the results by key. */
export async function eachTrial<Result>(
  app: Pick<INestApplicationContext, 'get'>,
  experiment: string,
  work: (trial: string) => Result,
): Promise<Record<string, Awaited<Result>>> {
  const results: Array<[string, Awaited<Result>]> = [];
  for (const trial of app.get(ExperimentRegistry).get(experiment).keys) {
    results.push([trial, await forceTrial(experiment, trial, () => work(trial))]);
  }
  return Object.fromEntries(results);
}
