import { Injectable } from '@nestjs/common';
import { peekContext, dependOn, type Dependency } from 'nestjs-weft/toolkit';
import type { Observable } from 'rxjs';
import { OFF, type FlagVariant, type Outcome } from './allocation.js';
import type { Subject } from './filters/filter.js';
import type { FlagEvaluation } from './flag-evaluation.js';
import { FlagStore } from './flag-store.js';

/** Whom to evaluate a flag for, in place of the current caller. */
export interface FlagTarget {
  /** Default: nobody. */
  userId?: string | undefined;
  /** Default: none. */
  groups?: readonly string[] | undefined;
}

function subjectOf({ userId, groups }: FlagTarget): Subject {
  // Ids are often numbers at run time.
  const identity = userId === undefined || userId === null ? undefined : String(userId);
  return { identity, groups: groups ?? [], given: true };
}

/** One evaluation of a flag. A cached result that made it holds for as long as the answer stays the same. */
class FlagDependency implements Dependency {
  constructor(
    private readonly store: FlagStore,
    private readonly name: string,
    private readonly subject: Subject | undefined,
  ) {}

  answer(): Outcome {
    const flag = this.store.get(this.name);
    if (flag === undefined) this.store.noteUnknown(this.name);
    return flag?.(this.subject ?? peekContext()) ?? OFF;
  }

  current(): unknown {
    try {
      return this.answer();
    } catch (error) {
      return error;
    }
  }
}

/** Feature flags in Microsoft's Feature Management schema. The user and the groups come from the context. */
@Injectable()
export class FeatureFlags {
  /** Each evaluation of a flag whose `telemetry` is enabled, from now on. It completes at shutdown. */
  readonly events: Observable<FlagEvaluation>;

  constructor(private readonly store: FlagStore) {
    this.events = store.events;
  }

  /** Whether a flag is on. An unknown flag is off. @throws InvalidFlagError */
  isEnabled(name: string, target?: FlagTarget): boolean {
    return this.evaluate(name, target).enabled;
  }

  /** The variant that a flag allocates, if any. @throws InvalidFlagError */
  variant<Value = unknown>(name: string, target?: FlagTarget): FlagVariant<Value> | undefined {
    return this.evaluate(name, target).variant as FlagVariant<Value> | undefined;
  }

  /** Whether there is a flag of this name, valid or not. */
  has(name: string): boolean {
    dependOn({ current: () => this.store.get(name) !== undefined });
    return this.store.get(name) !== undefined;
  }

  /** The names of all flags. */
  names(): string[] {
    return this.store.names();
  }

  private evaluate(name: string, target: FlagTarget | undefined): Outcome {
    const subject = target ? subjectOf(target) : undefined;
    const question = new FlagDependency(this.store, name, subject);
    dependOn(question);
    const outcome = question.answer();
    if (this.store.observed) this.store.report(name, outcome, subject ?? peekContext());
    return outcome;
  }
}
