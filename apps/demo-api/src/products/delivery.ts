import { Injectable } from '@nestjs/common';
import { Experiment } from 'nestjs-weft/experiments';

@Injectable()
export class Delivery {
  @Experiment('delivery', { trials: { courier: 'daysByCourier' } })
  async days(): Promise<number> {
    return 3;
  }

  /** Broken on purpose, to give the guardrail something to find. */
  async daysByCourier(): Promise<number> {
    if (Math.random() < 0.3) throw new Error('The courier has no slot.');
    return 1;
  }
}
