// The call path has shortcuts for the usual cases. These tests stand on both sides of each.
import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import fc from 'fast-check';
import { Audit, Cache, currentSignal, Log, Retry, runWithContext, TimeLimit } from 'nestjs-weft';
import { boot } from '../support/app.js';

describe('the call path', () => {
  it('hands a method exactly the arguments that it was called with, however many', async () => {
    @Injectable()
    class Echo {
      @Log('debug')
      now(...args: unknown[]): unknown[] {
        return args;
      }

      @Retry()
      async later(...args: unknown[]) {
        return args;
      }
    }
    const echo = (await boot([Echo])).get(Echo);
    const lists = fc.array(fc.constantFrom(undefined, null, 0, 'a'), { maxLength: 6 });

    await fc.assert(
      fc.asyncProperty(lists, async (args) => {
        expect(echo.now(...args)).toStrictEqual([...args]);
        expect(await echo.later(...args)).toStrictEqual([...args]);
      }),
      { seed: 1 },
    );
  });

  it('keeps tenants apart that take turns, also more than it remembers', async () => {
    @Injectable()
    class Counter {
      loads = 0;

      @Cache()
      async next(_id: number) {
        return ++this.loads;
      }
    }
    const counter = (await boot([Counter])).get(Counter);
    const tenants = [undefined, ...Array.from({ length: 300 }, (_, index) => `tenant-${index}`)];
    const ask = (tenant?: string) => runWithContext({ tenant }, () => counter.next(1));

    for (const [index, tenant] of tenants.entries()) expect(await ask(tenant)).toBe(index + 1);
    for (const [index, tenant] of [...tenants.entries()].reverse()) expect(await ask(tenant)).toBe(index + 1);
  });

  it.each([1, 20])(
    'copies a cached Date while a test has put a subclass in place of Date, after %i hits',
    async (hits) => {
      class Orders {
        @Cache()
        async find() {
          return { placed: new Date(5), mixed: [1, new Date(6)] };
        }
      }
      const orders = (await boot([Orders])).get(Orders);
      for (let hit = 0; hit <= hits; hit++) await orders.find();
      const RealDate = Date;
      const answers = [];
      globalThis.Date = class extends RealDate {} as DateConstructor;
      try {
        while (answers.length < 20) answers.push(JSON.stringify(await orders.find()));
      } finally {
        globalThis.Date = RealDate;
      }
      expect(new Set(answers)).toEqual(
        new Set([JSON.stringify({ placed: new Date(5), mixed: [1, new Date(6)] })]),
      );
    },
  );

  // No other call in this file times out, since the call path looks for such work only after one has.
  it("spares the background work of an ended call its caller's timeout, also at the process's first", async () => {
    class Jobs {
      @TimeLimit(5)
      async limited(work: () => unknown) {
        return work();
      }

      @Retry()
      async isAborted() {
        return currentSignal()?.aborted ?? false;
      }
    }
    const jobs = (await boot([Jobs])).get(Jobs);
    let background: Promise<unknown> | undefined;
    const hung: Promise<unknown> = jobs.limited(async () => {
      await jobs.limited(() => {
        background = Promise.resolve()
          .then(() => hung)
          .catch(() => jobs.isAborted());
      });
      await new Promise(() => undefined);
    });

    await expect(hung).rejects.toThrow();
    expect(await background).toBe(false);
  });

  it('opens no async context at boot, which on Node 20 would slow every promise of the app', async () => {
    @Injectable()
    class Orders {
      @Audit()
      @Retry()
      async place() {}
    }
    const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
    try {
      await boot([Orders]);
      expect(run).not.toHaveBeenCalled();
    } finally {
      run.mockRestore();
    }
  });
});
