import type { InjectionToken } from '@nestjs/common';
import {
  AccessDeniedError,
  AopEvents,
  Aspect,
  AspectOrder,
  asRefusal,
  canWait,
  createAspectDecorator,
  createAspectExemption,
  immediateAdvice,
  isPlainObject,
  peekContext,
  Providers,
  tokenName,
  UnauthenticatedError,
  WeavingError,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type CommonOptions,
  type JoinPoint,
  type Next,
  type Principal,
} from '../../toolkit/index.js';
import {
  authorizeOptionsSchema,
  type AuthorizeOptions,
  type AuthorizePolicy,
  type CheckedAuthorizeOptions,
  type Rule,
} from './authorize.options.js';
import { allPass, allPermissions, anyRole, cannotWaitFor, identified, passes } from './rules.js';
import { applyResultRules } from './result-rules.js';

/** Allows a call only if the current user passes every given rule. `@Authorize('a', 'b')` requires either role. */
export const Authorize = createAspectDecorator<{
  (...roles: Array<string | number>): AspectUse;
  <Member = unknown>(options: AuthorizeOptions<NoInfer<Member>> & CommonOptions): AspectUse<Member>;
}>('authorize', {
  schema: authorizeOptionsSchema,
  protective: true,
  shorthand: (...args: unknown[]) =>
    args.length === 0 || (args.length === 1 && isPlainObject(args[0])) ? args[0] : { roles: args.flat() },
});

/**
 * Exempts a method from the `@Authorize` of its class, its parent or a pointcut. One on the method itself still
 * applies.
 */
export const AllowAnonymous = createAspectExemption(Authorize);

@Aspect(Authorize, { order: AspectOrder.Authorize })
export class AuthorizeAspect implements Advisor<CheckedAuthorizeOptions> {
  constructor(
    private readonly providers: Providers,
    private readonly events: AopEvents,
  ) {}

  advise(options: CheckedAuthorizeOptions, joinPoint: JoinPoint): Advice {
    const { roles, permissions, when, policy, result, filter } = options;
    const rules = [
      roles && anyRole(roles),
      permissions && allPermissions(permissions),
      when,
      policy === undefined ? undefined : this.policyRule(policy, joinPoint),
    ].filter((rule) => rule !== undefined);

    const proceed = (call: Call, next: Next, principal: Principal): unknown => {
      if (result === undefined && filter === undefined) return next(call);
      return applyResultRules(next(call), {
        joinPoint,
        keeps: filter && ((item) => passes(filter, principal, [item])),
        allows: result && ((value) => passes(result, principal, [value])),
        refusal: () => this.refuse(call, principal),
      });
    };

    const advice: Advice = (call, next) => {
      let principal: Principal | undefined;
      let decision: boolean | Promise<boolean>;
      try {
        // Reading the principal is also what keeps an enclosing cache entry to this caller.
        principal = identified(peekContext().principal);
        decision = principal !== undefined && allPass(rules, principal, call.args);
      } catch (error) {
        return call.reject(asRefusal(error));
      }
      if (decision === true) return proceed(call, next, principal!);
      if (decision === false) return call.reject(this.refuse(call, principal));
      if (!canWait(joinPoint.shape)) throw cannotWaitFor(decision, joinPoint);
      return call.waitFor(decision, (passed) =>
        passed ? proceed(call, next, principal!) : call.reject(this.refuse(call, principal)),
      );
    };
    // A stream that nobody has asked for yet is checked for whoever consumes it.
    return immediateAdvice(advice, () => peekContext().principal !== undefined);
  }

  private policyRule(token: InjectionToken, { type }: JoinPoint): Rule {
    const policy = this.providers.singleton<AuthorizePolicy<unknown[]>>(token, 'The policy', type);
    const sample = (policy.instance ?? policy.type?.prototype ?? policy.get('The policy')) as object | null;
    if (typeof Reflect.get(Object(sample) as object, 'authorize') !== 'function') {
      throw new WeavingError(`The policy ${tokenName(token)} needs a method authorize(principal, ...args).`);
    }
    return (principal, ...args) => policy.get('The policy').authorize(principal, ...args);
  }

  private refuse({ joinPoint, trial }: Call, principal: Principal | undefined): Error {
    if (this.events.observed) {
      const status = principal === undefined ? 401 : 403;
      this.events.emit({ type: 'denied', method: joinPoint.label, trial, status, principal: principal?.id });
    }
    return principal === undefined ? new UnauthenticatedError() : new AccessDeniedError();
  }
}
