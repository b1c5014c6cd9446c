import { Inject, Injectable } from '@nestjs/common';
import { EXPERIMENTS_OPTIONS } from '../feature.js';
import { LocalSteering } from './acting/local-steering.js';
import type { Steering } from './acting/steering.js';
import { RampLayer } from './ramp/ramp-layer.js';
import type { CheckedResultsOptions, WithResultsOptions } from './results.options.js';
import { MemoryStore } from './storing/memory-store.js';
import type { ResultsStore } from './storing/results-store.js';
import { Warnings } from './warnings.js';

/** Where results are kept, and how they are acted on. Governance replaces both before the app starts. */
@Injectable()
export class ResultsBackend {
  readonly warnings = new Warnings();
  readonly options: CheckedResultsOptions;
  store: ResultsStore;
  steering: Steering;

  constructor(@Inject(EXPERIMENTS_OPTIONS) { results }: WithResultsOptions, layer: RampLayer) {
    this.options = results;
    this.store = new MemoryStore(results, this.warnings);
    this.steering = new LocalSteering(layer);
  }
}
