import type { Provider } from '@nestjs/common';
import type { AopModuleOptions } from 'nestjs-weft';
import { ExperimentsModule, type ExperimentsModuleOptions } from 'nestjs-weft/experiments';
import { boot } from './app.js';

export function bootExperiments(
  providers: Provider[],
  options?: ExperimentsModuleOptions,
  aop?: AopModuleOptions,
) {
  return boot({ imports: [ExperimentsModule.forRoot(options)], providers }, aop);
}

export const fixed = (trial: string) => ({ mode: 'fixed' as const, trial });
