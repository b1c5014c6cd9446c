import { NotFoundException } from '@nestjs/common';
import { asRefusal, markRejection, recogniseAcrossCopies, type RejectionDetails } from 'nestjs-weft/toolkit';

/** A `@FeatureGate` is closed for this caller. HTTP 404. It gets no retry and no fallback. */
export class FeatureDisabledError extends NotFoundException {
  /** A stable code that clients get on every transport. It does not reveal that the feature exists. */
  declare readonly errorCode: 'NOT_FOUND';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: Pick<RejectionDetails, 'method'> = {}) {
    super();
    markRejection(this, 'FeatureDisabledError', 'NOT_FOUND', details);
    asRefusal(this);
  }
}

recogniseAcrossCopies({ FeatureDisabledError });
