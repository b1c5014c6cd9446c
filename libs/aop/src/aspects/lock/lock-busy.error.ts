import { ConflictException } from '@nestjs/common';
import { markRejection, recogniseAcrossCopies, type RejectionDetails } from '../../toolkit/index.js';

/** `@Lock` was not free within `maxWait`, so the method was not called. HTTP 409. */
export class LockBusyError extends ConflictException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'LOCK_BUSY';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('The resource is in use by another call.');
    markRejection(this, 'LockBusyError', 'LOCK_BUSY', details);
  }
}

recogniseAcrossCopies({ LockBusyError });
