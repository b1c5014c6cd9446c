import {
  BadRequestException,
  ConflictException,
  ForbiddenException,
  NotFoundException,
  ServiceUnavailableException,
} from '@nestjs/common';
import { allowedTransitions, type LifecycleState } from './lifecycle/lifecycle.js';
import { blocks, type GateEvaluation, type PolicyEvaluation } from './records/records.js';

function body(statusCode: number, error: string, message: string, details?: object): object {
  return { statusCode, error, message, ...details };
}

/** 400: an argument, or a field of the body or the query, is wrong. `problems` names each. */
export class InvalidRequestError extends BadRequestException {
  constructor(readonly problems: readonly { field: string; message: string }[]) {
    const message = problems.map(({ field, message }) => `${field}: ${message}`).join('; ');
    super(body(400, 'Bad Request', message, { problems }));
  }
}

/** 403: a gate of the transition rejected it, or is still pending. */
export class GateClosedError extends ForbiddenException {
  constructor(readonly gates: readonly GateEvaluation[]) {
    const closed = gates.filter(({ status }) => status !== 'approved');
    const reasons = closed.map(({ gateName, status, reason }) => `Gate '${gateName}' (${status}): ${reason}`);
    super(body(403, 'Forbidden', reasons.join(' '), { gates }));
  }
}

/** 404: there is no such experiment, version or phase. */
export class UnknownRecordError extends NotFoundException {
  constructor(message: string) {
    super(body(404, 'Not Found', message));
  }
}

/** 409: the lifecycle does not allow this from the experiment's state. */
export class IllegalTransitionError extends ConflictException {
  readonly allowedTransitions: readonly LifecycleState[];

  constructor(
    message: string,
    readonly state: LifecycleState,
  ) {
    super(body(409, 'Conflict', message, { state, allowedTransitions: allowedTransitions(state) }));
    this.allowedTransitions = allowedTransitions(state);
  }
}

/** 409: a policy of severity `Critical` is violated. */
export class PolicyViolationError extends ConflictException {
  constructor(readonly evaluations: readonly PolicyEvaluation[]) {
    const reasons = evaluations
      .filter(blocks)
      .map(({ policyName, reason }) => `Policy '${policyName}': ${reason}`);
    super(body(409, 'Conflict', reasons.join(' '), { evaluations }));
  }
}

/** 409: someone else changed the experiment first. Read it again, then decide again. */
export class LostRaceError extends ConflictException {
  constructor(message: string) {
    super(body(409, 'Conflict', message));
  }
}

/** 503: the governance database did not respond. Routing continues with the last known state. */
export class StoreUnavailableError extends ServiceUnavailableException {
  constructor(cause: unknown, message = 'The governance database is unavailable.', details?: object) {
    super(body(503, 'Service Unavailable', message, details), { cause });
  }
}

/** 503: the kill applies only on this node. The node saves it when the database is back. */
export class KillNotSavedError extends StoreUnavailableError {
  readonly saved = false;

  constructor(cause: unknown) {
    super(
      cause,
      'The kill took effect on this node, but was not saved: the governance database is unavailable. ' +
        'It is saved when the database is back, unless this node stops first. Repeat it on the other nodes.',
      { saved: false },
    );
  }
}
