import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { Injectable, Logger, type ModuleMetadata, type Provider } from '@nestjs/common';
import { Cache } from 'nestjs-weft';
import {
  Experiment,
  ExperimentsModule,
  FeatureFlags,
  type ExperimentsModuleOptions,
  type Select,
} from 'nestjs-weft/experiments';
import { ExperimentsHealth } from '../../libs/experiments/src/registry/experiments-health.js';
import { boot } from '../support/app.js';

@Injectable()
export class Shop {
  @Experiment('newCheckout', { trials: { fast: 'fast' } })
  async checkout() {
    return 'control';
  }

  @Experiment('pricing', { trials: { cheap: 'cheap', fast: 'fast' } })
  async price() {
    return 'control';
  }

  @Cache()
  async cachedCheckout() {
    return this.checkout();
  }

  async cheap() {
    return 'cheap';
  }

  async fast() {
    return 'fast';
  }
}

export async function start(
  options: ExperimentsModuleOptions,
  providers: Provider[] = [],
  imports: ModuleMetadata['imports'] = [],
) {
  const app = await boot({
    imports: [ExperimentsModule.forRoot(options), ...imports],
    providers: [Shop, ...providers],
  });
  return {
    app,
    shop: app.get(Shop),
    flags: app.get(FeatureFlags),
    health: () => app.get(ExperimentsHealth).collect(),
  };
}

export const selecting = (select: Select, name = 'newCheckout') => ({ experiments: { [name]: { select } } });
export const named = (FeatureManagement: object) => ({ FeatureManagement });
export const filtered = (Name: string, Parameters: object = {}) => ({ EnabledFor: [{ Name, Parameters }] });
export const targeted = (Audience: object) => filtered('Targeting', { Audience });

export let folder: string;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'weft-files-'));
  for (const level of ['log', 'warn', 'error'] as const)
    jest.spyOn(Logger.prototype, level).mockReturnValue();
});
afterEach(() => {
  jest.useRealTimers().restoreAllMocks();
  rmSync(folder, { recursive: true });
});

export function write(name: string, content: string | object) {
  writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
  return join(folder, name);
}
