import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Authorize, currentSignal } from 'nestjs-weft';
import { BOOK_RATES, type Currency } from './currency.js';

/** Stands in for a flaky upstream: it is slow, and every third call fails, starting with the first. */
@Injectable()
export class Bank {
  private calls = 0;
  private isDown = false;

  async quote(currency: Currency): Promise<number> {
    const fails = this.isDown || this.calls++ % 3 === 0;
    await sleep(80, undefined, { signal: currentSignal() });
    if (fails) throw new Error('The bank did not answer.');
    const drift = currency === 'USD' ? 1 : 0.99 + Math.random() * 0.02;
    return Number((BOOK_RATES[currency] * drift).toFixed(4));
  }

  @Authorize('operator')
  setDown(isDown: boolean): void {
    this.isDown = isDown;
  }
}
