import { Injectable } from '@nestjs/common';

export interface Timing {
  calls: number;
  meanMs: number;
}

@Injectable()
export class Timings {
  private readonly byLabel = new Map<string, Timing>();

  add(label: string, milliseconds: number): void {
    const { calls, meanMs } = this.byLabel.get(label) ?? { calls: 0, meanMs: 0 };
    this.byLabel.set(label, { calls: calls + 1, meanMs: meanMs + (milliseconds - meanMs) / (calls + 1) });
  }

  all(): Record<string, Timing> {
    return Object.fromEntries(this.byLabel);
  }
}
