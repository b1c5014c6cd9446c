import { Inject, Injectable, Optional } from '@nestjs/common';
import { HealthIndicatorService, type HealthIndicatorResult } from '@nestjs/terminus';
import { NoPointcuts, WeavingError } from 'nestjs-weft';
import { terminusResult } from 'nestjs-weft/health';
import { PLUGINS_HEALTH, type PluginsHealth } from '../plugins/plugins-health.token.js';

/** Reports each plugin, the totals and the failed loads. Provide it beside `TerminusModule`. */
@Injectable()
@NoPointcuts()
export class PluginsHealthIndicator {
  private readonly finding: PluginsHealth;

  constructor(
    private readonly terminus: HealthIndicatorService,
    @Optional() @Inject(PLUGINS_HEALTH) finding?: PluginsHealth,
  ) {
    if (finding === undefined) {
      throw new WeavingError(
        'PluginsHealthIndicator has no plugins to report on. Import PluginsModule.forRoot() in the root module.',
      );
    }
    this.finding = finding;
  }

  /** Reads only what is in memory: a plugin's own check runs in the background, not during this call. */
  check<Key extends string = 'plugins'>(key: Key = 'plugins' as Key): HealthIndicatorResult<Key> {
    return terminusResult(this.terminus, key, this.finding());
  }
}
