import { Injectable } from '@nestjs/common';
import { HealthIndicatorService, type HealthIndicatorResult } from '@nestjs/terminus';
import { AopHealth } from '../events/health-findings.js';
import { NoPointcuts } from '../weaving/pointcuts.js';
import { terminusResult } from './terminus-result.js';

/** Reports on the weaver, breakers, caches and stores. Provide it beside `TerminusModule`. */
@Injectable()
@NoPointcuts()
export class AopHealthIndicator {
  constructor(
    private readonly terminus: HealthIndicatorService,
    private readonly health: AopHealth,
  ) {}

  /** Reads only what is in memory: it runs none of your code, and does not wait for a store. */
  check<Key extends string = 'aop'>(key: Key = 'aop' as Key): HealthIndicatorResult<Key> {
    return terminusResult(this.terminus, key, this.health.collect());
  }
}
