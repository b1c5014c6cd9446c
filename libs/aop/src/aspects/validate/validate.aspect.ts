import {
  andThen,
  AopEvents,
  Aspect,
  AspectOrder,
  cannotWait,
  canWait,
  createAspectDecorator,
  immediateAdvice,
  isPlainObject,
  isThenable,
  keepGivenArguments,
  mapResult,
  OnceLogger,
  onRejection,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type CommonOptions,
  type JoinPoint,
  type Next,
} from '../../toolkit/index.js';
import { MOST_ISSUES, safeIssues } from './issues.js';
import { SchemaCheck } from './schema-check.js';
import { InvalidArgumentsError, InvalidResultError, summaryOf } from './validate.errors.js';
import {
  isStandardSchema,
  validateOptionsSchema,
  type CheckedValidateOptions,
  type SchemaResult,
  type StandardSchema,
  type ValidateOptions,
} from './validate.options.js';

/** Checks the arguments, and with `{ args, result }` the result too. The method gets the parsed values. */
export const Validate = createAspectDecorator<{
  (...schemas: [StandardSchema | undefined, ...Array<StandardSchema | undefined>]): AspectUse;
  (options: ValidateOptions & CommonOptions): AspectUse;
}>('validate', {
  schema: validateOptionsSchema,
  // A schema of Valibot is a plain object too.
  shorthand: (...args: unknown[]) =>
    args.length === 1 && isPlainObject(args[0]) && !isStandardSchema(args[0]) ? args[0] : { args },
});

@Aspect(Validate, { order: AspectOrder.Validate })
export class ValidateAspect implements Advisor<CheckedValidateOptions> {
  constructor(private readonly events: AopEvents) {}

  advise({ args, result }: CheckedValidateOptions, joinPoint: JoinPoint): Advice | undefined {
    // On an accessor, `args` is for the setter and `result` for the getter.
    const forArguments = joinPoint.kind === 'getter' ? [] : args;
    const forResult = joinPoint.kind === 'setter' ? undefined : result;
    if (forArguments.length === 0 && forResult === undefined) return undefined;
    const validator = new Validator(forArguments, forResult, this.events);
    return immediateAdvice((call, next) => validator.run(call, next));
  }
}

const ASYNC_SCHEMA = '@Validate with an async schema';
const QUIET_PERIOD = 60_000;

type Answer = SchemaResult | PromiseLike<SchemaResult> | undefined;

/** Checks the calls of one method. */
class Validator {
  private readonly checks: ReadonlyArray<SchemaCheck | undefined>;
  private readonly resultCheck: SchemaCheck | undefined;
  private readonly log = new OnceLogger('Validate', QUIET_PERIOD);

  constructor(
    schemas: CheckedValidateOptions['args'],
    resultSchema: StandardSchema | undefined,
    private readonly events: AopEvents,
  ) {
    this.checks = schemas.map((schema) => schema && new SchemaCheck(schema));
    this.resultCheck = resultSchema && new SchemaCheck(resultSchema);
  }

  run(call: Call, next: Next): unknown {
    const answers: Answer[] = [];
    const { shape } = call.joinPoint;
    try {
      for (const check of this.checks) answers.push(check?.run(call.args[answers.length], shape));
    } catch (error) {
      for (const answer of answers) onRejection(answer);
      return call.reject(error);
    }
    if (!answers.some(isThenable))
      return this.proceed(call, next, answers as Array<SchemaResult | undefined>);
    const all = Promise.all(answers.map((answer) => Promise.resolve(answer)));
    return call.waitFor(all, (results) => this.proceed(call, next, results), ASYNC_SCHEMA);
  }

  private proceed(call: Call, next: Next, results: ReadonlyArray<SchemaResult | undefined>): unknown {
    // A fork, so that an aspect further out that repeats the call does not have its arguments parsed twice.
    const parsed = call.fork();
    for (const [position, result] of results.entries()) {
      if (result === undefined) continue;
      if (result.issues) return call.reject(this.refusal(call, results));
      if (position < call.args.length || result.value !== undefined) parsed.args[position] = result.value;
    }
    if (results.length > 0) keepGivenArguments(call);
    if (this.resultCheck === undefined) return next(parsed);
    return mapResult(next(parsed), {
      item: (item) => this.checkResult(call, item, true),
      value: (value, isAwaited) => this.checkResult(call, value, isAwaited || canWait(call.joinPoint.shape)),
    });
  }

  private refusal(call: Call, results: ReadonlyArray<SchemaResult | undefined>): Error {
    const issues = results.flatMap((result, position) =>
      result?.issues
        ? safeIssues(this.checks[position]!.schema, call.args[position], result.issues, position)
        : [],
    );
    this.report(call);
    return new InvalidArgumentsError(issues.slice(0, MOST_ISSUES), { method: call.joinPoint.label });
  }

  private checkResult(call: Call, value: unknown, mayWait: boolean): unknown {
    const { shape } = call.joinPoint;
    const answer = this.resultCheck!.run(value, mayWait && !canWait(shape) ? 'promise' : shape);
    if (!mayWait && isThenable(answer)) {
      onRejection(answer);
      throw cannotWait(call.joinPoint, ASYNC_SCHEMA);
    }
    return andThen(answer, (result) => {
      if (!result.issues) return result.value;
      const { label } = call.joinPoint;
      const issues = safeIssues(this.resultCheck!.schema, value, result.issues);
      // Nest logs no HttpException, and the client is not told what was wrong.
      this.log.error('result', () => `${label} gave an invalid result. ${summaryOf(issues)}`, undefined);
      this.report(call);
      throw new InvalidResultError(issues, { method: label });
    });
  }

  private report({ joinPoint, trial }: Call): void {
    if (this.events.observed)
      this.events.emit({ type: 'rejected', by: 'validate', method: joinPoint.label, trial });
  }
}
