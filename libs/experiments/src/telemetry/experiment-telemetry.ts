import { Injectable } from '@nestjs/common';
import type { Call } from 'nestjs-weft';
import type { CallReport } from './call-report.js';

@Injectable()
export class ExperimentTelemetry {
  active = false;
  assigned(_experiment: unknown, _decision: unknown): void {}
  around(_call: Call, _start: unknown, run: (report?: CallReport) => unknown): unknown {
    return run();
  }
}
