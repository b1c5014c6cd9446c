import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { TerminusModule } from '@nestjs/terminus';
import { runWithContext } from 'nestjs-weft';
import {
  Experiment,
  Experiments,
  ExperimentsModule,
  type ExperimentSettings,
  type ResultsOptions,
} from 'nestjs-weft/experiments';
import { ExperimentsHealthIndicator } from 'nestjs-weft/experiments/health';
import {
  Governance,
  GovernanceModule,
  type GovernanceOptions,
  type LifecycleState,
} from 'nestjs-weft/governance';
import { compile } from '../support/app.js';

const folder = mkdtempSync(join(tmpdir(), 'weft-governance-'));
let files = 0;
afterAll(() => rmSync(folder, { recursive: true }));

export const newSqliteUrl = () => `sqlite:${join(folder, `${++files}.db`)}`;
export const roles = { read: ['viewer', 'operator'], write: ['operator'] };

export const fixed = (trial: string): ExperimentSettings => ({ select: { mode: 'fixed', trial } });
export const split = (traffic: number): ExperimentSettings => ({
  select: { mode: 'split', weights: { cheap: 1 }, traffic },
});

/** A provider whose methods answer with the key of the trial that ran. */
export function shopWith(trials: Record<string, string> = { cheap: 'cheap', dear: 'dear' }) {
  @Injectable()
  class Shop {
    failing = false;

    @Experiment('pricing', { trials, ...fixed('cheap') })
    price() {
      return 'control';
    }

    @Experiment('search', { trials: { dear: 'dear' }, ...fixed('dear') })
    search() {
      return 'control';
    }

    cheap() {
      if (this.failing) throw new Error('broken');
      return 'cheap';
    }

    dear() {
      return 'dear';
    }
  }
  return Shop;
}

export interface NodeOptions
  extends Partial<GovernanceOptions>, Pick<ModuleMetadata, 'providers' | 'imports'> {
  trials?: Record<string, string>;
  experiments?: Record<string, ExperimentSettings>;
  results?: ResultsOptions;
}

export async function startNode({
  trials,
  experiments,
  results,
  providers = [],
  imports = [],
  ...options
}: NodeOptions) {
  const Shop = shopWith(trials);
  const app = await compile({
    imports: [
      TerminusModule,
      ExperimentsModule.forRoot({ experiments, results }),
      GovernanceModule.forRoot({ roles, database: 'sqlite::memory:', storeTimeout: '20s', ...options }),
      ...imports,
    ],
    providers: [Shop, ExperimentsHealthIndicator, ...providers],
  });
  app.useLogger(false);
  await app.init();

  /** `Governance`, as this principal calls it. */
  const as = (id: string, ...held: string[]) =>
    new Proxy(app.get(Governance), {
      get:
        (governance, method: keyof Governance) =>
        (...args: unknown[]) =>
          runWithContext({ principal: { id, roles: held } }, () =>
            Reflect.apply(governance[method], governance, args),
          ),
    });
  const operator = as('olga', 'operator');
  const walk = async (name: string, ...states: LifecycleState[]) => {
    for (const state of states) await operator.transition(name, state, { reason: `to ${state}` });
  };
  return {
    app,
    as,
    operator,
    walk,
    shop: app.get(Shop),
    experiments: app.get(Experiments),
    run: (name = 'pricing') => walk(name, 'PendingApproval', 'Approved', 'Running'),
    store: (configuration: ExperimentSettings, ifMatch?: number) =>
      operator.createVersion('pricing', { configuration, changeDescription: 'new settings', ifMatch }),
    health: () => app.get(ExperimentsHealthIndicator).check('experiments').experiments as any,
  };
}

export const refusal = (status: number, message: string | RegExp = '') => ({
  status,
  message: expect.stringMatching(message),
});

export const reason = 'because';

/** Gates and policies that go wrong. */
export const never = () => new Promise<never>(() => {});
export const fail = () => {
  throw new Error('secret');
};
