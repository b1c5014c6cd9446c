import { Cache, CachePut } from 'nestjs-weft';
import {
  cached,
  counter,
  instanceOf,
  warnings,
  withFakeTimeAndWarnings,
} from '../../../../../test/support/cache.js';

withFakeTimeAndWarnings();

describe('the warning for a call without a key names a cure that fits', () => {
  test('an argument that makes no key', async () => {
    const { find } = await cached(counter());
    await find(() => {});
    expect(warnings()).toEqual([expect.stringContaining('holds a function. Give it a key function')]);
  });

  test('a key function that returns undefined', async () => {
    const { find } = await cached(counter(), { key: (query) => query.id });
    await find({});
    expect(warnings()).toEqual([expect.stringMatching(/only undefined\. Check .* add \?\? null\. This is/)]);
  });

  test("a @CachePut's key function that returns undefined", async () => {
    class Rows {
      @Cache({ name: 'rows' })
      async find(_id: number) {}

      @CachePut({ name: 'rows', key: (row) => row.id })
      async save(_row: { id?: number }) {}
    }
    await (await instanceOf(Rows)).save({});
    expect(warnings()).toEqual([expect.stringMatching(/@CachePut on Rows\.save .* add \?\? null\./)]);
  });

  test('a cache.scope that makes no key', async () => {
    const { find } = await cached(counter(), {}, { cache: { scope: () => new WeakMap() } });
    await find(1);
    expect(warnings()).toEqual([expect.stringContaining('from cache.scope. Make cache.scope')]);
  });
});
