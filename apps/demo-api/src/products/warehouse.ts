import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { currentSignal, Hedge } from 'nestjs-weft';

@Injectable()
export class Warehouse {
  /** Stands in for a read that is slow now and then. A second attempt overtakes it, and the loser is aborted. */
  @Hedge({ after: '30ms' })
  async shelfCount(sku: string): Promise<number> {
    await sleep(Math.random() < 0.05 ? 500 : 2, undefined, { signal: currentSignal() });
    return sku === 'teapot' ? 12 : 80;
  }
}
