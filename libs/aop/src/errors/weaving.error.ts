import { recogniseAcrossCopies } from '../copies/other-copies.js';

/** A mistake in how the package is set up or used. The message says where it is and how to fix it. */
export class WeavingError extends Error {
  override readonly name = 'WeavingError';
}

recogniseAcrossCopies({ WeavingError });

/** A method's aspects were needed before Nest had constructed their providers. */
export class TooEarlyError extends WeavingError {}
