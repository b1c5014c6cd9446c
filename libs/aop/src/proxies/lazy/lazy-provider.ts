import type { InjectionToken, Provider } from '@nestjs/common';
import { checkOptions } from '../../options/check-options.js';
import { tokenName, tokenSchema } from '../../options/token.js';
import { rejectIn, resolveIn } from '../../shapes/convert.js';
import { withLease } from '../../shapes/lease.js';
import { shapeOfFunction } from '../../shapes/returns.decorator.js';
import { canWait, isStream } from '../../shapes/shape.js';
import type { Weaver } from '../../weaving/weaver.js';
import { WeavingError } from '../../errors/weaving.error.js';
import { forwardTo, membersFor, promisedMember } from '../offered-members.js';
import { createProxyClass, type ProxyMember } from '../../weaving/proxy-class.js';
import { adoptBehind, OPTIONAL_WEAVER, proxyProvider } from '../proxy-provider.js';
import { forwardCall } from '../../weaving/forwarded-call.js';
import { Guard } from './guard.js';
import { LazyInstance } from './lazy-instance.js';
import { lazyOptionsSchema, type LazyProviderOptions } from './lazy.options.js';

interface State {
  readonly lazy: LazyInstance;
  readonly weaver: Weaver | undefined;
  proxy?: object;
}

function implement(
  name: string,
  member: ProxyMember,
  guard: Guard,
): (state: State, args: unknown[]) => unknown {
  const { key, kind, shape } = member;
  const checkCanWait = (lazy: LazyInstance): void => {
    if (kind !== 'setter' && (lazy.isAsync || canWait(shape))) return;
    const cure =
      kind === 'setter'
        ? 'A setter cannot wait: call a method first.'
        : 'Make the factory async, so that every method returns a promise.';
    throw new WeavingError(`${name}.${String(key)} has to wait for the instance to start. ${cure}`);
  };
  return ({ lazy, weaver, proxy }, args) => {
    const work = (instance: object): unknown => {
      const receiver = guard.around(instance, weaver);
      const result = forwardCall(proxy!, member, args, [receiver], () =>
        forwardTo(receiver, member, args, name),
      );
      // A fluent method must not hand out the instance, which may be released at any time.
      return result === instance || result === receiver ? proxy : result;
    };
    const run = (): unknown => withLease(lazy, shape ?? 'unknown', work, () => checkCanWait(lazy));
    const isPromised = !isStream(shape) && (canWait(shape) || (lazy.isAsync && kind !== 'setter'));
    if (!isPromised) return run();
    try {
      return resolveIn('promise', run());
    } catch (error) {
      return rejectIn('promise', error);
    }
  };
}

/**
 * Provides `token` as a proxy. The real instance is created on the first call, and released when idle. With an async
 * factory the methods return promises: inject it as `Promised<Service>`.
 */
export function lazyProvider<Service, Text extends string = never>(
  token: InjectionToken<Service>,
  options: LazyProviderOptions<Service, Text>,
): Provider[] {
  const name = tokenName(checkOptions('The token of lazyProvider()', tokenSchema, token));
  const subject = `lazyProvider(${name})`;
  const checked = checkOptions(subject, lazyOptionsSchema, options);
  const { inject, useFactory, methods } = checked;
  const members = membersFor(subject, token, methods);
  const offered = canWait(shapeOfFunction(useFactory)) ? members.map(promisedMember) : members;
  const guard = new Guard(token, offered);
  const Lazy = createProxyClass<State>(token, offered, (member) => implement(name, member, guard), {
    receivers: () => [],
    protection: 'behind',
  });
  const holder = Symbol(subject);
  return [
    {
      provide: holder,
      inject: [OPTIONAL_WEAVER, ...inject],
      useFactory: (weaver: Weaver | undefined, ...dependencies: unknown[]) =>
        new LazyInstance(
          name,
          checked,
          () => useFactory(...dependencies),
          (instance) => adoptBehind(weaver, instance, Lazy),
        ),
    },
    proxyProvider(token, [holder, OPTIONAL_WEAVER], (lazy: LazyInstance, weaver: Weaver | undefined) => {
      guard.announce(weaver);
      const state: State = { lazy, weaver };
      return (state.proxy = new Lazy(state) as object);
    }),
  ];
}
