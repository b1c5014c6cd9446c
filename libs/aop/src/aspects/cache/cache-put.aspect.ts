import {
  AccessConditions,
  Aspect,
  AspectOrder,
  createAspectDecorator,
  OnceLogger,
  Unkeyable,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type JoinPoint,
  type NoKey,
  type OrFromPreset,
} from '../../toolkit/index.js';
import { Authorize } from '../authorize/authorize.aspect.js';
import { warnOfBareSeconds } from './boot-warnings.js';
import { CacheRegistry } from './cache-registry.js';
import { cachePutOptionsSchema, type CachePutOptions, type CheckedCachePutOptions } from './cache.options.js';
import { createWriter } from './in-transaction.js';
import { explainKey, keyValuesOf } from './keys.js';
import { Put, soleReaderOf } from './put.js';
import { CacheLevels } from './store/cache-levels.js';

/** Always runs the method, and after it succeeds replaces the entry of the `@Cache` called `name` with its result. */
export const CachePut = createAspectDecorator<
  <Member = unknown, Text extends string = never, Returned extends NoKey = never>(
    options: OrFromPreset<CachePutOptions<Member, Text, Returned>>,
  ) => AspectUse<Member>
>('cachePut', {
  schema: cachePutOptionsSchema,
  selective: true,
});

@Aspect(CachePut, { order: AspectOrder.CachePut, alwaysInside: [Authorize] })
export class CachePutAspect implements Advisor<CheckedCachePutOptions> {
  constructor(
    private readonly levels: CacheLevels,
    private readonly registry: CacheRegistry,
    private readonly conditions: AccessConditions,
  ) {}

  advise(options: CheckedCachePutOptions, joinPoint: JoinPoint): Advice {
    const { label } = joinPoint;
    const name = this.registry.addWriter(joinPoint, options.name, options.type);
    this.registry.expect(options.name, `@CachePut on ${label}`);
    warnOfBareSeconds(options, joinPoint);
    const log = new OnceLogger('MethodCache');
    const begin = (call: Call): Put | undefined => {
      const reader = soleReaderOf(name);
      const key = options.key ?? reader?.options.key;
      if (reader && !key && call.args.length > reader.joinPoint.implementation.length) {
        log.warn(
          'arguments',
          `@CachePut on ${label} has more arguments than ${reader.joinPoint.label} requires, so it may miss its entry. Give it a key.`,
        );
      }
      const given = keyValuesOf(call, key);
      const encoded = given instanceof Unkeyable ? given : this.levels.values.key(given);
      if (typeof encoded === 'string') {
        const values = [...(given as unknown[])];
        const inAnyOrder = this.levels.values.key(values, { anyOrder: true }) as string;
        const isForReader = reader === undefined || this.mayHandOn(joinPoint, reader.joinPoint);
        return new Put(call, options, name, this.levels, { values, encoded, inAnyOrder }, isForReader);
      }
      log.warn('key', `@CachePut on ${label} does nothing where its key holds ${explainKey(encoded)}`);
      return undefined;
    };
    const write = createWriter('@CachePut', this.levels);
    return (call, next) => {
      let put: Put | undefined;
      try {
        put = begin(call);
      } catch (error) {
        return call.reject(error);
      }
      return put === undefined ? next(call) : write(call, () => put.run(next), put);
    };
  }

  /** The writer's gates would not be asked for those who read the entry. */
  private mayHandOn(writer: JoinPoint, reader: JoinPoint): boolean {
    const { conditions } = this;
    return conditions.requiredBy(writer).every((each) => conditions.requiredBy(reader).includes(each));
  }
}
