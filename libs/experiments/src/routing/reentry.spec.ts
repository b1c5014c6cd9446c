import { Injectable } from '@nestjs/common';
import { Cache, runWithContext } from 'nestjs-weft';
import { Experiment } from 'nestjs-weft/experiments';
import { defer, firstValueFrom, map, of, type Observable } from 'rxjs';
import { collect } from '../../../../test/support/app.js';
import { bootExperiments, fixed } from '../../../../test/support/experiments.js';

const cheap = (trial: string) => ({ trials: { cheap: trial }, select: fixed('cheap') });

test('a sibling that calls its own method gets the control, in every shape', async () => {
  class Prices {
    @Experiment('value', { ...cheap('cheapValue'), onError: 'control' })
    value(): number {
      return 10;
    }
    cheapValue() {
      return this.value() - 1;
    }
    @Experiment('promise', cheap('cheapPromise'))
    @Cache()
    async promise() {
      return 10;
    }
    async cheapPromise() {
      await Promise.resolve();
      return (await this.promise()) - 1;
    }
    @Experiment('stream', cheap('cheapStream'))
    stream(): Observable<number> {
      return of(10);
    }
    cheapStream() {
      return defer(() => this.stream()).pipe(map((price) => price - 1));
    }
    @Experiment('pages', cheap('cheapPages'))
    async *pages() {
      yield 10;
    }
    async *cheapPages() {
      for await (const price of this.pages()) yield price - this.value();
    }
  }
  const prices = (await bootExperiments([Prices])).get(Prices);
  const all = async () => [
    prices.value(),
    await prices.promise(),
    await firstValueFrom(prices.stream()),
    await collect(prices.pages()),
  ];
  expect(await all()).toEqual([9, 9, 9, [1]]);
  expect(await runWithContext({ identity: 'ann' }, all)).toEqual([9, 9, 9, [1]]);
});

test('so does a provider, while a job that it starts for another caller is routed as usual', async () => {
  class Prices {
    @Experiment('pricing', cheap('Discounts'))
    price(forOther = false): number {
      return forOther ? NaN : 10;
    }
  }
  @Injectable()
  class Discounts {
    constructor(private readonly prices: Prices) {}
    price(forOther = false) {
      return forOther
        ? runWithContext({ identity: 'bob' }, () => this.prices.price())
        : this.prices.price() - 1;
    }
  }
  const prices = (await bootExperiments([Prices, Discounts])).get(Prices);
  expect([prices.price(), prices.price(true)]).toEqual([9, 9]);
});
