import { types } from 'node:util';
import { isPlainObject } from '../options/plain-object.js';
import { canWait } from '../shapes/shape.js';
import type { AspectCatalog, KnownAspect } from './aspect-catalog.js';
import { decoratorName, isSameAspect, type Use } from './aspect-use.js';
import type { Advice } from './call.js';
import { declarationsOf } from './declarations.js';
import { onDispose, type DisposableAdvice } from './disposal.js';
import { adviceFromHooks, areHooks } from './hooks.js';
import { cannotWait, type JoinPoint } from './join-point.js';
import { lineageOf } from './members.js';
import type { PointcutUse } from './pointcuts.js';
import type { OptionsResolver } from './presets.js';
import { adviseAsToken, rankOnProxy } from './token-protection.js';
import { WeavingError } from '../errors/weaving.error.js';

/** A method's chain, outermost first. */
export interface Plan {
  readonly advice: readonly Advice[];
  /** The use that each advice comes from. */
  readonly uses: readonly Use[];
  readonly aspects: readonly string[];
  readonly disabled: readonly string[];
}

interface RankedUse {
  readonly use: Use;
  readonly aspect: KnownAspect;
  readonly order: number;
  readonly options: unknown;
}

// What other frameworks call their hooks. Any other member may be a helper of the hooks.
const FOREIGN_HOOKS = ['after', 'afterReturning', 'afterThrowing', 'around', 'finally', 'catch'];

const byOrder = (a: RankedUse, b: RankedUse): number => a.order - b.order;

function checkOrder(ranked: readonly RankedUse[], { label }: JoinPoint): void {
  ranked.forEach(({ aspect, order }, index) => {
    if (aspect.alwaysInside.length === 0) return;
    const misplaced = ranked
      .slice(index + 1)
      .find((inner) => aspect.alwaysInside.some((outer) => isSameAspect(outer, inner.aspect.definition)));
    if (misplaced === undefined) return;
    const [name, other] = [decoratorName(aspect.definition), decoratorName(misplaced.aspect.definition)];
    throw new WeavingError(
      `${label} puts ${name} (order ${order}) outside ${other} (order ${misplaced.order}), where it could answer ` +
        `without ${other} having run. Give ${name} a higher order than ${other}, or remove the order option.`,
    );
  });
}

function isShared(use: Use | PointcutUse, { type }: JoinPoint): boolean {
  if ('disabled' in use) return true;
  return lineageOf(type.prototype as object).some((prototype) =>
    declarationsOf(prototype)?.uses.includes(use),
  );
}

function adviceOf({ use, aspect, options }: RankedUse, joinPoint: JoinPoint): Advice | undefined {
  const { name } = aspect;
  let given: unknown;
  try {
    given = aspect.advisor.advise(options, joinPoint, isShared(use, joinPoint) ? use : undefined);
  } catch (error) {
    const { message = String(error) } = (error ?? {}) as Partial<Error>;
    if (message.includes(joinPoint.label)) throw error;
    throw new WeavingError(`${name} on ${joinPoint.label}: ${message}`, { cause: error });
  }
  if (given === undefined) return undefined;
  const disposable = given as DisposableAdvice | null;
  if (typeof disposable?.dispose === 'function')
    onDispose(joinPoint, (reason) => disposable.dispose!(reason));
  if (areHooks(given)) {
    const stray = isPlainObject(given) ? FOREIGN_HOOKS.find((hook) => hook in given) : undefined;
    if (stray === undefined) return adviceFromHooks(given);
    throw new WeavingError(
      `The aspect for ${name} has a hook '${stray}' for ${joinPoint.label}, which would never run. ` +
        'The hooks are before, returned, threw and cancelled.',
    );
  }
  if (typeof given !== 'function') {
    throw new WeavingError(
      `The aspect for ${name} gave no advice for ${joinPoint.label}. Its advise() must not be async, and must return ` +
        '(call, next) => …, { before, returned, threw } or undefined.',
    );
  }
  if (types.isAsyncFunction(given) && !canWait(joinPoint.shape)) {
    throw cannotWait(joinPoint, `the async advice of ${name}`);
  }
  return given as Advice;
}

/** Checks the options of a method's uses, ranks them, and asks each aspect for its advice. */
export function planAdvice(
  uses: ReadonlyArray<Use | PointcutUse>,
  joinPoint: JoinPoint,
  catalog: AspectCatalog,
  resolver: OptionsResolver,
): Plan {
  const disabled: string[] = [];
  const ranked: RankedUse[] = [];
  for (const use of uses) {
    if (use.exempts) continue;
    const resolved = resolver.resolve(use, joinPoint.label);
    if (resolved === undefined || ('disabled' in use && use.disabled)) {
      disabled.push(use.definition.name);
      continue;
    }
    const aspect = catalog.find(use.definition, joinPoint.label);
    const order = rankOnProxy(use, resolved.order ?? aspect.order, joinPoint);
    ranked.push({ use, aspect, order, options: resolved.options });
  }
  ranked.sort(byOrder);
  checkOrder(ranked, joinPoint);
  const links = ranked
    .map((each) => ({
      use: each.use,
      aspect: each.aspect,
      advice: adviseAsToken(each.use, joinPoint, (shown) => adviceOf(each, shown)),
    }))
    .filter(({ advice }) => advice !== undefined);
  // A list that is pushed to has room to spare, and these are kept for every method.
  return {
    advice: links.map(({ advice }) => advice!),
    uses: links.map(({ use }) => use),
    aspects: links.map(({ aspect }) => aspect.definition.name),
    disabled,
  };
}
