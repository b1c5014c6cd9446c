import { runWithContext } from '../context/call-context.js';
import type { Principal } from '../context/caller.js';

/**
 * Runs `work` as a principal, as a bare id, or with `undefined` as nobody. Returns its result.
 * Identity and groups follow the principal. The tenant and the attributes stay as they are.
 */
export function asPrincipal<Result>(principal: Principal | string | undefined, work: () => Result): Result {
  const caller = typeof principal === 'string' ? { id: principal } : principal;
  return runWithContext({ principal: caller, identity: undefined, groups: undefined }, work);
}
