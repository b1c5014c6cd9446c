import { Controller, Get } from '@nestjs/common';
import { HealthCheck, HealthCheckService, type HealthCheckResult } from '@nestjs/terminus';
import { ExperimentsHealthIndicator, PluginsHealthIndicator } from 'nestjs-weft/experiments/health';
import { AopHealthIndicator } from 'nestjs-weft/health';

@Controller('health')
export class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly aop: AopHealthIndicator,
    private readonly experiments: ExperimentsHealthIndicator,
    private readonly plugins: PluginsHealthIndicator,
  ) {}

  /** Trouble that the shop rides out, such as an open breaker, is `degraded` and still answers 200. */
  @Get()
  @HealthCheck()
  all(): Promise<HealthCheckResult> {
    return this.health.check([
      () => this.aop.check('aop'),
      () => this.experiments.check('experiments'),
      () => this.plugins.check('plugins'),
    ]);
  }

  /** Checks nothing but that the process answers, since a restart would cure nothing else. */
  @Get('live')
  @HealthCheck()
  live(): Promise<HealthCheckResult> {
    return this.health.check([]);
  }

  @Get('ready')
  @HealthCheck()
  ready(): Promise<HealthCheckResult> {
    return this.all();
  }
}
