import { Injectable, type Provider } from '@nestjs/common';
import {
  Experiment,
  Experiments,
  type ExperimentOptions,
  type ExperimentsModuleOptions,
} from 'nestjs-weft/experiments';
import { bootExperiments } from './experiments.js';

/** An app with the experiment `pricing`, whose control and trials `a` and `b` can be made to fail. */
export async function shop(
  options: ExperimentOptions,
  module?: ExperimentsModuleOptions,
  providers: Provider[] = [],
) {
  const ran: string[] = [];
  const failures = new Map<string, unknown>();
  const run = (key: string) => {
    ran.push(key);
    if (failures.has(key)) throw failures.get(key);
    return key;
  };
  @Injectable()
  class Shop {
    @Experiment('pricing', { trials: { b: 'second', a: 'first' }, ...options })
    price(): string {
      return run('control');
    }
    first() {
      return run('a');
    }
    second() {
      return run('b');
    }
  }
  const app = await bootExperiments([Shop, ...providers], module);
  const fail = (...keys: string[]) => keys.forEach((key) => failures.set(key, new Error(key)));
  return { app, price: () => app.get(Shop).price(), experiments: app.get(Experiments), ran, fail, failures };
}
