import { Controller, Get } from '@nestjs/common';
import { Authorize } from 'nestjs-weft';
import { Timings, type Timing } from './timings.js';

@Controller('timings')
export class TimingsController {
  constructor(private readonly timings: Timings) {}

  @Get()
  @Authorize('viewer', 'operator')
  all(): Record<string, Timing> {
    return this.timings.all();
  }
}
