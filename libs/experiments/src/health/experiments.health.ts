import { Injectable } from '@nestjs/common';
import { HealthIndicatorService, type HealthIndicatorResult } from '@nestjs/terminus';
import { NoPointcuts } from 'nestjs-weft';
import { terminusResult } from 'nestjs-weft/health';
import { ExperimentsHealth } from '../registry/experiments-health.js';

/** Reports each experiment's status, trials, calls and recent error rate. Provide it beside `TerminusModule`. */
@Injectable()
@NoPointcuts()
export class ExperimentsHealthIndicator {
  constructor(
    private readonly terminus: HealthIndicatorService,
    private readonly health: ExperimentsHealth,
  ) {}

  /** Reads only what is in memory: it runs none of your code, and does not wait for a store. */
  check<Key extends string = 'experiments'>(key: Key = 'experiments' as Key): HealthIndicatorResult<Key> {
    return terminusResult(this.terminus, key, this.health.collect());
  }
}
