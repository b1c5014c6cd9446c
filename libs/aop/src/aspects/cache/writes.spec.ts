import { Cache, CacheEvict, CachePut, Returns, runWithContext } from 'nestjs-weft';
import { firstValueFrom, of } from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';
import {
  as,
  cached,
  counter,
  instanceOf,
  warnings,
  withFakeTimeAndWarnings,
  type Body,
} from '../../../../../test/support/cache.js';
import { advance, outcomeOf, sleep } from '../../../../../test/support/resilience.js';

withFakeTimeAndWarnings();

describe('writes', () => {
  class Users {
    loads = 0;
    @Cache({ name: 'user', tags: (id) => [`user:${id}`], shared: true })
    async find(id: number) {
      return { id, name: `load ${++this.loads}` };
    }
    @Cache({ name: 'own', key: (query) => query.id, tags: (query) => [`user:${query.id}`] })
    async search(query: { id: number }) {
      return { id: query.id, name: `load ${++this.loads}` };
    }
    @CacheEvict({ tags: (id) => [`user:${id}`] })
    async remove(_id: number, error?: Error) {
      if (error) throw error;
    }
    @CacheEvict({ name: 'user' })
    @Returns('observable')
    reset() {
      return of('done');
    }
    @CacheEvict({ name: 'user' })
    async *migrate() {
      yield 1;
    }
    @CachePut({ name: 'user', key: (user) => user.id, ttl: '1s', unless: (user) => user.name === '' })
    async save(user: { id: number; name: string }, takes = 0) {
      if (takes > 0) await sleep(takes);
      return user;
    }
    @CachePut({
      name: 'own',
      key: (user) => user.id,
      tags: (user) => user.tags,
      when: (user) => user.name !== '',
    })
    async saveOwn(user: { id: number; name: string; tags: string[] }, takes = 0) {
      if (takes > 0) await sleep(takes);
      return user;
    }
  }
  const nameOf = async (user: Promise<{ name: string }>) => (await user).name;

  test('@CacheEvict drops its tags for every tenant, and only after success', async () => {
    const users = await instanceOf(Users);
    const readAll = async () => [
      await nameOf(users.find(1)),
      await nameOf(runWithContext({ tenant: 'a' }, () => users.find(1))),
      await nameOf(users.find(2)),
    ];
    await readAll();
    await outcomeOf(users.remove(1, new Error('no')));
    expect(await readAll()).toEqual(['load 1', 'load 2', 'load 3']);
    await users.remove(1);
    expect(await readAll()).toEqual(['load 4', 'load 5', 'load 3']);
  });

  test('@CacheEvict on a stream acts when it is consumed', async () => {
    const users = await instanceOf(Users);
    await users.find(1);
    const reset = users.reset();
    expect(await nameOf(users.find(1))).toBe('load 1');
    await firstValueFrom(reset);
    expect(await nameOf(users.find(1))).toBe('load 2');
    await collect(users.migrate());
    expect(await nameOf(users.find(1))).toBe('load 3');
  });

  test("@CachePut fills the reader's entry, with a copy, its own ttl and the reader's tags", async () => {
    const users = await instanceOf(Users);
    (await as('ann', () => users.save({ id: 1, name: 'saved' }))).name = 'edited';
    expect(await nameOf(users.find(1))).toBe('saved');
    await users.remove(1);
    expect(await nameOf(users.find(1))).toBe('load 1');
    await users.save({ id: 1, name: 'again' });
    await advance(1000);
    expect(await nameOf(users.find(1))).toBe('load 2');
  });

  test("@CachePut serves the writer, and drops everyone else's entry", async () => {
    const users = await instanceOf(Users);
    const search = (id: string) => nameOf(as(id, () => users.search({ id: 1 })));
    await search('bob');
    await as('ann', () => users.saveOwn({ id: 1, name: 'saved', tags: ['user:1'] }));
    expect([await search('ann'), await search('bob')]).toEqual(['saved', 'load 2']);
  });

  test("a result takes on the reader's tags, which the writer need not repeat", async () => {
    const users = await instanceOf(Users);
    await users.saveOwn({ id: 1, name: 'saved', tags: [] });
    expect(await nameOf(users.search({ id: 1 }))).toBe('saved');
    await users.remove(1);
    expect(await nameOf(users.search({ id: 1 }))).toBe('load 1');
  });

  test.each(['during', 'after'])(
    "an eviction of the reader's tags %s the write ends its result",
    async (when) => {
      const users = await instanceOf(Users);
      const saving = users.saveOwn({ id: 1, name: 'saved', tags: [] }, 10);
      if (when === 'during') await users.remove(1);
      await Promise.all([saving, advance(10)]);
      if (when === 'after') await users.remove(1);
      expect(await nameOf(users.search({ id: 1 }))).toBe('load 1');
    },
  );

  test('a result that when or unless rules out still ends the old entry', async () => {
    const users = await instanceOf(Users);
    await Promise.all([users.find(1), users.search({ id: 1 })]);
    await Promise.all([
      users.save({ id: 1, name: '' }),
      users.saveOwn({ id: 1, name: '', tags: ['user:1'] }),
    ]);
    expect([await nameOf(users.find(1)), await nameOf(users.search({ id: 1 }))]).toEqual([
      'load 3',
      'load 4',
    ]);
  });

  test("@CachePut takes the reader's key function, and warns where it cannot find the entry", async () => {
    const kept = { id: 1, name: 'saved' };
    class Writer {
      @CachePut({ name: 'own', tags: ['user:1'], shared: true, copy: false })
      save(_user: { id: unknown }) {
        return kept;
      }
      @CachePut({ name: 'user' })
      rename(_id: number, _name: string) {}
    }
    const app = await boot([Users, Writer]);
    as('ann', () => app.get(Writer).save({ id: 1 }));
    expect(await app.get(Users).search({ id: 1 })).toBe(kept);
    for (let round = 0; round < 2; round++) {
      app.get(Writer).save({ id: Symbol('odd') });
      app.get(Writer).rename(1, 'a');
    }
    expect(warnings()).toEqual([
      expect.stringMatching(/Writer\.save does nothing/),
      expect.stringMatching(/Writer\.rename has more arguments/),
    ]);
  });

  test('a write that returns a lazy query is evicted for after it has run, or fails with the cure', async () => {
    // oxlint-disable-next-line unicorn/no-thenable
    const query = (users: Users) => ({ then: (resolve: Body) => void users.find(1).then(resolve) });
    class Writer {
      @CacheEvict({ name: 'user' })
      @Returns('promise')
      declared(users: Users) {
        return query(users);
      }
      @CacheEvict({ name: 'user' })
      undeclared(users: Users) {
        return query(users);
      }
    }
    const app = await boot([Users, Writer]);
    await app.get(Writer).declared(app.get(Users));
    expect(await nameOf(app.get(Users).find(1))).toBe('load 2');
    expect(() => app.get(Writer).undeclared(app.get(Users))).toThrow(/Writer\.undeclared.*@Returns/);
  });

  test('two writes that overlap leave the answer to the source', async () => {
    const users = await instanceOf(Users);
    await Promise.all([
      users.save({ id: 1, name: 'slow' }, 20),
      users.save({ id: 1, name: 'quick' }, 10),
      advance(20),
    ]);
    expect(await nameOf(users.find(1))).toBe('load 1');
  });

  test('MethodCache evicts by tag, by name and altogether, and refuses an empty selection', async () => {
    const { find, cache } = await cached(counter(), { name: 'rates', tags: ['a'] });
    const evictions = [
      () => cache.invalidate({ tags: ['a'] }),
      () => cache.invalidate({ name: 'rates' }),
      () => cache.clear(),
    ];
    for (const evict of evictions) {
      const before = await find();
      await cache.invalidate({ tags: ['rates', '*'] });
      expect(await find()).toBe(before);
      await evict();
      expect(await find()).toBe(before + 1);
    }
    await expect(cache.invalidate({})).rejects.toThrow(/say what to evict/);
  });

  test('a name that no cache has gets a warning at boot', async () => {
    class Typo {
      @CacheEvict({ name: 'usre' })
      remove() {}
    }
    await boot([Users, Typo]);
    expect(warnings()).toEqual([expect.stringMatching(/Typo\.remove names 'usre'.*user/)]);
  });
});
