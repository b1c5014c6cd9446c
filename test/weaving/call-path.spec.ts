// The call path has shortcuts for the usual cases. These tests stand on both sides of each.
import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import fc from 'fast-check';
import { Audit, Cache, Log, Retry, runWithContext } from 'nestjs-weft';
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
