import { Injectable } from '@nestjs/common';
import { Authorize, Cache, CacheEvict, CircuitBreaker, Fallback, Log, Retry, TimeLimit } from 'nestjs-weft';
import { Bank } from './bank.js';
import { BOOK_RATES, type Currency } from './currency.js';

export interface Rate {
  currency: Currency;
  perDollar: number;
  source: 'bank' | 'book';
  asOf: Date;
}

@Injectable()
export class RatesService {
  constructor(private readonly bank: Bank) {}

  // The written order does not matter: the fallback is always outermost, and the time limit holds for each attempt.
  @Fallback('bookRate')
  @Cache({ ttl: '30s', staleIfError: '10m', tags: ['rates'] })
  @Retry({ preset: 'upstream' })
  @CircuitBreaker({ preset: 'upstream', name: 'bank' })
  @TimeLimit({ preset: 'upstream' })
  async rate(currency: Currency): Promise<Rate> {
    return { currency, perDollar: await this.bank.quote(currency), source: 'bank', asOf: new Date() };
  }

  bookRate(_error: Error, currency: Currency): Rate {
    return { currency, perDollar: BOOK_RATES[currency], source: 'book', asOf: new Date() };
  }

  @Log()
  @Authorize('operator')
  @CacheEvict({ tags: ['rates'] })
  async forget(): Promise<void> {}
}
