import type { Principal } from '../../context/caller.js';
import { isThenable } from '../../weaving/shapes/shape.js';
import type { Rule } from './authorize.options.js';

export type Eventually<Value> = Value | Promise<Value>;

// A lone string is one name: `includes` on it would find 'admin' in 'not-admin'.
function holds(granted: unknown, name: string): boolean {
  return Array.isArray(granted) ? granted.includes(name) : granted === name;
}

export function anyRole(roles: readonly string[]): Rule {
  return (principal) => roles.some((role) => holds(principal.roles, role));
}

export function allPermissions(permissions: readonly string[]): Rule {
  return (principal) => permissions.every((permission) => holds(principal.permissions, permission));
}

/** Whether a rule's answer is `true`, and nothing merely truthy. */
export function passes(answer: unknown): Eventually<boolean> {
  return isThenable(answer) ? Promise.resolve(answer).then((value) => value === true) : answer === true;
}

/** Asks the rules in turn until one refuses. It stays synchronous for as long as they do. */
export function allPass(
  rules: readonly Rule[],
  principal: Principal,
  args: readonly unknown[],
): Eventually<boolean> {
  for (let index = 0; index < rules.length; index++) {
    const verdict = passes(rules[index]!(principal, ...args));
    if (verdict === false) return false;
    if (verdict !== true) {
      return verdict.then((passed) => passed && allPass(rules.slice(index + 1), principal, args));
    }
  }
  return true;
}
