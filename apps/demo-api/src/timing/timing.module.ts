import { Module } from '@nestjs/common';
import { TimedAspect } from './timed.aspect.js';
import { TimingsController } from './timings.controller.js';
import { Timings } from './timings.js';

@Module({ controllers: [TimingsController], providers: [TimedAspect, Timings] })
export class TimingModule {}
