import {
  Scope,
  type FactoryProvider,
  type InjectionToken,
  type Provider,
  type ScopeOptions,
} from '@nestjs/common';
import { injectionScopeOf } from '../../nest/metadata.js';
import { checkOptions } from '../../options/check-options.js';
import { tokenName, tokenSchema } from '../../options/token.js';
import { WeavingError } from '../../errors/weaving.error.js';
import { shapeOfFunction } from '../../shapes/returns.decorator.js';
import { canWait } from '../../shapes/shape.js';
import { Weaver } from '../../weaving/weaver.js';
import { listedMembers } from '../offered-members.js';
import { OPTIONAL_WEAVER, proxyProvider } from '../proxy-provider.js';
import { coreOf, unbox } from './core.js';
import {
  decorateOptionsSchema,
  type CheckedDecorateOptions,
  type CheckedDecorator,
  type DecorateProviderOptions,
} from './decorate.options.js';
import { injectsInner, layerClass, type LayerClass } from './layer-class.js';
import { LayeredProxies, type Layers } from './layered-proxy.js';

function conditionResult(subject: string, { useClass }: CheckedDecorator, answer: unknown): boolean {
  if (typeof answer === 'boolean') return answer;
  throw new WeavingError(`${subject}: when of ${useClass.name} gave ${typeof answer}. Return true or false.`);
}

/** The decorators that may apply. One that keeps its `when` is decided at boot. */
function decoratorsOf(subject: string, entries: readonly CheckedDecorator[]): CheckedDecorator[] {
  return entries.flatMap((entry) => {
    const { useClass, when = true, inject } = entry;
    if (!injectsInner(useClass)) {
      throw new WeavingError(
        `${subject}: ${useClass.name} does not take what it decorates. Add the constructor parameter @Decorated() inner.`,
      );
    }
    if (inject !== undefined || (typeof when === 'function' && canWait(shapeOfFunction(when))))
      return [entry];
    return conditionResult(subject, entry, typeof when === 'function' ? when() : when) ? [{ useClass }] : [];
  });
}

// Nest passes request scope on to whatever depends on it, but not transient scope.
function scopesOf(
  options: CheckedDecorateOptions,
  decorators: readonly CheckedDecorator[],
): [core: ScopeOptions, rest: ScopeOptions] {
  const { useClass, useExisting, scope, durable } = options;
  const core = {
    ...injectionScopeOf(useClass ?? useExisting),
    ...(scope !== undefined && { scope }),
    ...(durable !== undefined && { durable }),
  };
  const isTransient = [core, ...decorators.map((each) => injectionScopeOf(each.useClass))].some(
    (each) => each.scope === Scope.TRANSIENT,
  );
  return [
    core,
    isTransient ? { scope: Scope.TRANSIENT } : useExisting === undefined || scope === undefined ? {} : core,
  ];
}

/** How to get the layers so far, and from which providers. */
interface Step {
  readonly inject: NonNullable<FactoryProvider['inject']>;
  readonly layers: (proxies: LayeredProxies, ...provided: unknown[]) => Promise<Layers>;
}

function stepThrough(subject: string, decorator: CheckedDecorator, Layer: LayerClass): Step {
  const { when, inject = [] } = decorator;
  return {
    inject: [Layer, ...inject],
    layers: async (proxies, layer, ...dependencies) => {
      const within = proxies.layersOf(unbox(subject, Layer.innerOf(layer as object)));
      const applies =
        typeof when !== 'function' || conditionResult(subject, decorator, await when(...dependencies));
      return applies ? [layer as object, ...within] : within;
    },
  };
}

/** Provides `token` wrapped in decorator classes, outermost first. Each gets the next through `@Decorated()`. */
export function decorateProvider<Service>(
  token: InjectionToken<Service>,
  options: DecorateProviderOptions<NoInfer<Service>>,
): Provider[] {
  const subject = `decorateProvider(${tokenName(checkOptions('The token of decorateProvider()', tokenSchema, token))})`;
  const checked = checkOptions(subject, decorateOptionsSchema, options);
  if (checked.useExisting === token) {
    throw new WeavingError(
      `${subject} names its own token in useExisting. Use useClass, or provide the object under another token.`,
    );
  }
  const decorators = decoratorsOf(subject, checked.with);
  const [coreScope, scope] = scopesOf(checked, decorators);
  const core = coreOf(subject, checked, coreScope);
  const proxies = Symbol(`${subject}: its proxy classes`);
  const providers: Provider[] = [
    ...core.providers,
    {
      provide: proxies,
      inject: [OPTIONAL_WEAVER],
      useFactory: (weaver: unknown) =>
        new LayeredProxies(
          token,
          listedMembers(checked.methods),
          checked.useExisting !== undefined,
          weaver instanceof Weaver ? weaver : undefined,
        ),
    },
  ];
  // Each step is injected into the next and nowhere else, so that under transient scope it is made once.
  let step: Step = { inject: [core.token], layers: async (_, provided) => [unbox(subject, provided)] };
  for (const decorator of decorators.toReversed()) {
    const isInnermost = decorator === decorators.at(-1);
    let inner = core.token;
    if (core.isBoxed || !isInnermost) {
      const { inject, layers } = step;
      inner = Symbol(`${subject}: inside ${decorator.useClass.name}`);
      const useFactory = async (made: LayeredProxies, ...given: unknown[]): Promise<object> =>
        made.within(await layers(made, ...given));
      providers.push({ provide: inner, inject: [proxies, ...inject], useFactory, ...scope });
    }
    const Layer = layerClass(decorator.useClass, inner);
    providers.push({ provide: Layer, useClass: Layer, ...scope });
    step = stepThrough(subject, decorator, Layer);
  }
  const { inject, layers } = step;
  const outermost = async (made: LayeredProxies, ...given: unknown[]): Promise<object> =>
    made.outermost(await layers(made, ...given));
  return [...providers, { ...proxyProvider(token, [proxies, ...inject], outermost), ...scope }];
}
