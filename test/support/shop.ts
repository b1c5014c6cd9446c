import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { runWithContext } from 'nestjs-weft';
import {
  Experiment,
  Experiments,
  ExperimentsModule,
  type ExperimentResults,
  type ExperimentSettings,
  type ExperimentsModuleOptions,
} from 'nestjs-weft/experiments';
import { boot } from './app.js';

type Inside = (trial: string) => void;

@Injectable()
class Shop {
  @Experiment('pricing', { trials: { cheap: 'cheap', dear: 'dear' } })
  price(inside?: Inside): string {
    inside?.('control');
    return 'control';
  }

  cheap(inside?: Inside): string {
    inside?.('cheap');
    return 'cheap';
  }

  dear(inside?: Inside): string {
    inside?.('dear');
    return 'dear';
  }
}

export const evenSplit = { mode: 'split', weights: { control: 1, cheap: 1 } } as const;

export const failInCheap: Inside = (trial) => {
  if (trial === 'cheap') throw new Error('broken');
};

export function users(count: number, prefix = 'user') {
  return Array.from({ length: count }, (_, index) => `${prefix}-${index}`);
}

export function comparisonOf({ comparisons }: ExperimentResults, metric: string, trial = 'cheap') {
  return comparisons.find((each) => each.metric === metric && each.trial === trial)!;
}

export function usersIn({ trials }: ExperimentResults) {
  return trials.reduce((sum, trial) => sum + trial.users, 0);
}

/** An app with the experiment `pricing`, whose method answers with the key of the trial that ran. */
export async function bootShop(
  settings: ExperimentSettings,
  options: ExperimentsModuleOptions = {},
  imports: ModuleMetadata['imports'] = [],
) {
  const pricing = { select: evenSplit, onError: 'control' as const, ...settings };
  const app = await boot({
    imports: [ExperimentsModule.forRoot({ experiments: { pricing }, ...options }), ...imports],
    providers: [Shop],
  });
  const [shop, experiments] = [app.get(Shop), app.get(Experiments)];
  const visit = (identity: string, inside?: Inside) => runWithContext({ identity }, () => shop.price(inside));
  return {
    app,
    experiments,
    visit,
    /** Gives the share of these users that got `cheap`. */
    visitAll: (identities: string[], inside?: Inside) =>
      identities.filter((identity) => visit(identity, inside) === 'cheap').length / identities.length,
    track: (identity: string, metric: string, value?: number) =>
      runWithContext({ identity }, () => experiments.track(metric, value)),
    results: (phase?: number) => experiments.results('pricing', { phase }),
  };
}
