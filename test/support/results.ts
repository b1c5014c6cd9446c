import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { settingsSchema, type ExperimentSettings } from '../../libs/experiments/src/definition/settings.js';
import { ExperimentRegistry } from '../../libs/experiments/src/registry/experiment-registry.js';
import { splitHash } from '../../libs/experiments/src/selection/split.mode.js';
import type { bootShop } from './shop.js';

export type Shop = Awaited<ReturnType<typeof bootShop>>;

export const metrics = {
  revenue: { type: 'continuous' },
  bought: { type: 'binary' },
  clicks: { type: 'count' },
} as const;
export const chance = splitHash('chance');
export const pass = (milliseconds: number) => jest.advanceTimersByTimeAsync(milliseconds);
export const change = ({ app }: Shop, settings: ExperimentSettings) =>
  app.get(ExperimentRegistry).apply('pricing', 'file', settingsSchema.parse(settings));

/** Runs each test of the file on fake time, and gives the warnings that the current one has logged. */
export function useFakeTime() {
  const warnings: string[] = [];
  beforeEach(() => {
    jest.useFakeTimers({ now: new Date('2030-01-01T00:00:00Z'), doNotFake: ['nextTick'] });
    warnings.length = 0;
    jest.spyOn(Logger.prototype, 'warn').mockImplementation((message) => void warnings.push(String(message)));
  });

  afterEach(() => {
    jest.useRealTimers();
    jest.restoreAllMocks();
  });

  return warnings;
}
