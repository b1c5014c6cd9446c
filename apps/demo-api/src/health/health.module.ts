import { Module } from '@nestjs/common';
import { TerminusModule } from '@nestjs/terminus';
import { ExperimentsHealthIndicator, PluginsHealthIndicator } from 'nestjs-weft/experiments/health';
import { AopHealthIndicator } from 'nestjs-weft/health';
import { HealthController } from './health.controller.js';

@Module({
  imports: [TerminusModule],
  controllers: [HealthController],
  providers: [AopHealthIndicator, ExperimentsHealthIndicator, PluginsHealthIndicator],
})
export class HealthModule {}
