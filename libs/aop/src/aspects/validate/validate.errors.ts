import { BadRequestException, InternalServerErrorException } from '@nestjs/common';
import {
  asRefusal,
  markRejection,
  recogniseAcrossCopies,
  type RejectionDetails,
} from '../../toolkit/index.js';

/** One problem that `@Validate` found. It holds no part of the value. */
export interface ValidationIssue {
  /** The argument's position, from 0. Absent for a result. */
  readonly argument?: number;
  /** The fields and indexes that lead to the problem. A key that is data, as in a record, is `'*'`. */
  readonly path: ReadonlyArray<string | number>;
  /** The schema's message. */
  readonly message: string;
}

const MOST_IN_MESSAGE = 3;

/** A queue keeps only the message of a job's error, so that has to say what was wrong. */
export function summaryOf(issues: readonly ValidationIssue[]): string {
  const lines = issues.slice(0, MOST_IN_MESSAGE).map(({ argument, path, message }) => {
    const place = [argument === undefined ? 'result' : `args[${argument}]`, ...path].join('.');
    return `${place}: ${message}`;
  });
  return [...lines, ...(issues.length > lines.length ? ['…'] : [])].join('; ');
}

/** `@Validate` rejected the arguments, so the method was not called. HTTP 400. It gets no retry and no fallback. */
export class InvalidArgumentsError extends BadRequestException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'INVALID_ARGUMENTS';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  /** @param issues What was wrong. Clients get them too. */
  constructor(
    readonly issues: readonly ValidationIssue[] = [],
    details: Pick<RejectionDetails, 'method'> = {},
  ) {
    const message = `The arguments are invalid. ${summaryOf(issues)}`.trim();
    super({ statusCode: 400, error: 'Bad Request', message, issues });
    markRejection(this, 'InvalidArgumentsError', 'INVALID_ARGUMENTS', details);
    asRefusal(this);
  }
}

/** The method ran, but its result failed `@Validate`. HTTP 500. */
export class InvalidResultError extends InternalServerErrorException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'INVALID_RESULT';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;
  /** What was wrong, for your logs. It is not sent to clients. */
  declare readonly issues: readonly ValidationIssue[];

  constructor(issues: readonly ValidationIssue[] = [], details: Pick<RejectionDetails, 'method'> = {}) {
    super('The result is invalid.');
    markRejection(this, 'InvalidResultError', 'INVALID_RESULT', details);
    Object.defineProperty(this, 'issues', { value: issues });
  }
}

recogniseAcrossCopies({ InvalidArgumentsError, InvalidResultError });
