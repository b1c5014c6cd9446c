import { jest } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import * as ours from 'nestjs-weft';
import { boot } from '../support/app.js';

// A second evaluation of the package beside one Nest, as when an ESM app uses a CommonJS library.
async function loadAnotherCopy() {
  for (const name of ['@nestjs/common', '@nestjs/core', 'rxjs', 'zod']) {
    const loaded = await import(name);
    jest.unstable_mockModule(name, () => loaded);
  }
  jest.resetModules();
  return import('nestjs-weft');
}

describe('two copies of the package', () => {
  let theirs: typeof ours;
  beforeAll(async () => {
    theirs = await loadAnotherCopy();
  });

  test("a library injects the app's services by the classes of its own copy", async () => {
    @Injectable()
    class Library {
      private loads = 0;
      constructor(@Inject(theirs.MethodCache) readonly cache: unknown) {}
      @theirs.Cache()
      read() {
        return ++this.loads;
      }
    }
    const app = await boot([Library]);
    const library = app.get(Library);
    expect(theirs.MethodCache).not.toBe(ours.MethodCache);
    expect(library.cache).toBe(app.get(ours.MethodCache));
    expect(app.get(theirs.Weaver)).toBe(app.get(ours.Weaver));
    expect([library.read(), library.read()]).toEqual([1, 1]);
  });

  test('an error is an instance of its class in either copy, and of no sibling or subclass', () => {
    class Narrower extends theirs.AccessDeniedError {}
    const denied = new ours.AccessDeniedError();
    const types = [theirs.AccessDeniedError, theirs.UnauthenticatedError, Narrower];
    expect(types.map((type) => denied instanceof type)).toEqual([true, false, false]);
    expect(types.map((type) => new Narrower() instanceof type)).toEqual([true, false, true]);
    expect(new theirs.CircuitOpenError()).toBeInstanceOf(ours.CircuitOpenError);
    expect(new theirs.WeavingError('wrong')).toBeInstanceOf(ours.WeavingError);
  });
});
