import { z } from 'zod';
import { checkOptions, optionsObject } from '../options/check-options.js';
import { AspectOrder } from './aspect-order.js';
import { definitionOf, type AspectDefinition } from './aspect-use.js';
import type { Advice } from './call.js';
import type { DisposableAdvice } from './disposal.js';
import type { Hooks } from './hooks.js';
import type { JoinPoint } from './join-point.js';
import { ensureInjectable } from '../nest/metadata.js';
import { WeavingError } from '../errors/weaving.error.js';

/** A provider that gives a decorator its behaviour. */
export interface Advisor<Options = unknown> {
  /**
   * Called once for each decorator on each method. Return `undefined` to leave that method without this aspect.
   * @param sharedUse For a decorator on a class or in a pointcut: an object that is the same for all methods it covers.
   */
  advise(
    options: Options,
    joinPoint: JoinPoint,
    sharedUse?: object,
  ): ((Advice | Hooks) & DisposableAdvice) | undefined;
}

/** An aspect's place in the order. */
export interface AspectPlacement {
  /** Default: `AspectOrder.Default`, next to the method. */
  order?: number;
  /** Decorators that must run outside this aspect. If an `order` breaks that, the app fails to start. */
  alwaysInside?: ReadonlyArray<(...args: never[]) => unknown>;
}

export interface AspectRole {
  readonly definition: AspectDefinition;
  readonly order: number;
  readonly alwaysInside: readonly AspectDefinition[];
}

const placementSchema = optionsObject({
  order: z.unknown().optional(),
  alwaysInside: z.array(z.unknown()).optional(),
});

const ROLE = Symbol.for('nestjs-weft:aspect');

export function roleOf(type: unknown): AspectRole | undefined {
  return typeof type === 'function' ? (Reflect.getMetadata(ROLE, type) as AspectRole | undefined) : undefined;
}

/** Marks a provider as the {@link Advisor} for a decorator from `createAspectDecorator`. */
export function Aspect(
  decorator: (...args: never[]) => unknown,
  placement: AspectPlacement = {},
): ClassDecorator {
  return (type) => {
    const definitionFor = (given: unknown): AspectDefinition => {
      const definition = definitionOf(given);
      if (definition !== undefined) return definition;
      throw new WeavingError(
        `@Aspect on ${type.name} needs a decorator from createAspectDecorator(), uncalled: @Aspect(Timed). ` +
          'If it has one, look for an import cycle.',
      );
    };
    checkOptions(`@Aspect on ${type.name}`, placementSchema, placement);
    const { order = AspectOrder.Default, alwaysInside = [] } = placement;
    if (!Number.isFinite(order)) {
      throw new WeavingError(
        `@Aspect on ${type.name} has order ${order}. Use a number, such as AspectOrder.Retry - 1.`,
      );
    }
    const role: AspectRole = {
      definition: definitionFor(decorator),
      order,
      alwaysInside: alwaysInside.map(definitionFor),
    };
    Reflect.defineMetadata(ROLE, role, type);
    ensureInjectable(type);
  };
}
