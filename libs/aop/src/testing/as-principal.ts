import { runWithContext } from '../context/call-context.js';
import type { Principal } from '../context/caller.js';

/**
 * Runs `work` as a user, given as a principal or an id, or as anonymous with `undefined`. Returns its result. Identity
 * and groups follow the principal. The tenant and the attributes stay as they are.
 */
export function asPrincipal<Result>(principal: Principal | string | undefined, work: () => Result): Result {
  const caller = typeof principal === 'string' ? { id: principal } : principal;
  return runWithContext({ principal: caller, identity: undefined, groups: undefined }, work);
}
