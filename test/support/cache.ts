import { jest } from '@jest/globals';
import { Logger, type Type } from '@nestjs/common';
import {
  Cache,
  currentContext,
  MethodCache,
  runWithContext,
  type AopModuleOptions,
  type CacheOptions,
} from 'nestjs-weft';
import { boot } from './app.js';

export type Body = (...args: any[]) => any;

/** An app with one cached async method, whose body is a mock. */
export async function cached(body: Body, options: CacheOptions<Body> = {}, module?: AopModuleOptions) {
  const load = jest.fn(body);
  class Source {
    @Cache(options)
    async find(...args: any[]): Promise<any> {
      return load(...args);
    }
  }
  const app = await boot([Source], module);
  const source = app.get(Source);
  return { app, load, find: source.find.bind(source), cache: app.get(MethodCache) };
}

export async function instanceOf<Instance>(type: Type<Instance>) {
  return (await boot([type])).get(type);
}

export const counter = () => {
  let count = 0;
  return () => ++count;
};

export const as = <Result>(id: string, work: () => Result, roles: string[] = []) =>
  runWithContext({ principal: { id, roles } }, work);

export const whoCalls = () => currentContext().principal?.id;

/** What the current test has been warned of. */
export const warnings = () => jest.mocked(Logger.prototype).warn.mock.calls.flat();

export function withFakeTimeAndWarnings() {
  beforeEach(() => {
    jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });
    jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
  });
  afterEach(() => {
    jest.useRealTimers();
    jest.restoreAllMocks();
  });
}
