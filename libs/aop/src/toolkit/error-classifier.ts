import { Inject, Injectable } from '@nestjs/common';
import { causesOf, membersOf } from '../errors/causes.js';
import { classifyError, kindOfAll } from '../errors/classifier/classify-error.js';
import { ERROR_KINDS, type ErrorKind } from '../errors/classifier/rule.js';
import { OnceLogger } from '../errors/once-logger.js';
import { isRefusal } from '../errors/refusals.js';
import { AOP_OPTIONS } from '../options/feature.js';
import { requireSynchronous } from '../shapes/eventually.js';
import { describeValue } from '../values/kinds.js';
import { errorStackOf } from '../values/redacted/error-summary.js';

type Classify = (error: unknown) => unknown;

/** Classifies errors: first by the app's `errors.classify`, and then by `classifyError`. It never throws. */
@Injectable()
export class ErrorClassifier {
  private readonly appRule: Classify | undefined;
  private readonly log = new OnceLogger('AopModule');

  constructor(@Inject(AOP_OPTIONS) { errors }: { errors: { classify?: Classify } }) {
    this.appRule = errors.classify;
  }

  /** The kind of an error. A denial by `@Authorize` is always a `refusal`, whatever `errors.classify` returns. */
  classify(error: unknown): ErrorKind {
    return this.classifyByApp(error) ?? classifyError(error);
  }

  /** The kind that `errors.classify` alone returns for an error, or else for the outermost cause that it recognises. */
  classifyByApp(error: unknown): ErrorKind | undefined {
    if (this.appRule === undefined || isRefusal(error)) return undefined;
    const kind = this.askOfCauses(error);
    if (kind !== undefined) return kind;
    const members = causesOf(error).flatMap(membersOf);
    const kinds = members.map((member) => this.askOfCauses(member));
    if (kinds.every((each) => each === undefined)) return undefined;
    return kindOfAll(kinds.map((each, index) => each ?? classifyError(members[index]))) ?? 'unknown';
  }

  /** Whether an error is transient or unknown, which means that the service may be unhealthy. */
  isOutage(error: unknown): boolean {
    const kind = this.classify(error);
    return kind === 'transient' || kind === 'unknown';
  }

  private askOfCauses(error: unknown): ErrorKind | undefined {
    if (this.appRule === undefined || isRefusal(error)) return undefined;
    for (const cause of causesOf(error)) {
      const kind = this.ask(this.appRule, cause);
      if (kind !== undefined) return kind;
    }
    return undefined;
  }

  private ask(rule: Classify, error: unknown): ErrorKind | undefined {
    try {
      const answer = requireSynchronous(rule(error), 'errors.classify', 'AopModule');
      const kind = ERROR_KINDS.find((each) => each === answer);
      if (kind !== undefined || !answer) return kind;
      this.log.warn(
        'answer',
        `AopModule's errors.classify returned ${describeValue(answer)}, which was ignored. ` +
          `Return undefined or one of: ${ERROR_KINDS.join(', ')}.`,
      );
    } catch (fault) {
      this.log.error('fault', "AopModule's errors.classify failed, and was ignored.", errorStackOf(fault));
    }
    return undefined;
  }
}
