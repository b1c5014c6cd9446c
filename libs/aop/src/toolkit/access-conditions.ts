import { Injectable } from '@nestjs/common';
import { currentFrame } from '../context/frame.js';
import { ContextSlot } from '../context/scopes.js';
import type { Eventually } from '../shapes/eventually.js';
import { runInFrame } from '../shapes/in-frame.js';
import type { JoinPoint } from '../weaving/join-point.js';

type Check = (terms: string) => Eventually<boolean>;

const watched = new ContextSlot<readonly MetConditions[]>('access-conditions', { affectsResults: false });

/** Records the access conditions that some work has met. Each is `<kind>:<terms>`, and means the same in every process. */
export class MetConditions {
  private met: Set<string> | undefined = undefined;
  private isClosed = false;

  /** Runs `work`, and records the conditions that it and everything it starts meet, until `close()`. */
  watch<Result>(work: () => Result): Result {
    // Without those that are closed, so that a job which starts its next run does not grow the list.
    const around = watched.get()?.filter(({ isClosed }) => !isClosed) ?? [];
    return watched.run([...around, this], () => runInFrame(currentFrame(), work));
  }

  /** Records a condition that was met before the work began. */
  add(condition: string): void {
    if (!this.isClosed) (this.met ??= new Set()).add(condition);
  }

  /** Stops recording. Returns the conditions that were met, or `undefined` if there are none. */
  close(): string[] | undefined {
    this.isClosed = true;
    return this.met && [...this.met];
  }
}

/**
 * Conditions on who may see a result, such as a feature flag. An aspect that stores the result checks them for each
 * caller.
 */
@Injectable()
export class AccessConditions {
  private readonly checks = new Map<string, Check>();
  private readonly required = new WeakMap<JoinPoint, readonly string[]>();

  /**
   * Defines how to check one kind of condition for the current caller. `kind` must have no colon, and `check` must not
   * fail.
   */
  define(kind: string, check: Check): void {
    this.checks.set(kind, check);
  }

  /** Call it in `advise`: every call of the method must meet this condition, before its inner aspects run. */
  require(joinPoint: JoinPoint, kind: string, terms: string): void {
    this.required.set(joinPoint, [...this.requiredBy(joinPoint), `${kind}:${terms}`]);
  }

  /** The conditions of the method itself. Its result may go to another method's callers only if they meet them too. */
  requiredBy(joinPoint: JoinPoint): readonly string[] {
    return this.required.get(joinPoint) ?? [];
  }

  /** Records that the running work was allowed because its caller meets a condition. */
  met(kind: string, terms: string): void {
    for (const each of watched.get() ?? []) each.add(`${kind}:${terms}`);
  }

  /** Whether the current caller meets them all. A condition of an unknown kind is not met. */
  areMet(conditions: readonly string[]): Eventually<boolean> {
    const answers = conditions.map((condition) => {
      const colon = condition.indexOf(':');
      return this.checks.get(condition.slice(0, colon))?.(condition.slice(colon + 1)) ?? false;
    });
    if (answers.every((answer) => typeof answer === 'boolean')) return answers.every(Boolean);
    return Promise.all(answers.map((answer) => Promise.resolve(answer))).then((all) => all.every(Boolean));
  }
}
