/** Thrown when an invalid flag is asked for. The other flags still work. */
export class InvalidFlagError extends Error {
  override readonly name = 'InvalidFlagError';

  constructor(
    readonly flag: string,
    reason: string,
  ) {
    super(`The feature flag '${flag}' is invalid. ${reason}`);
  }
}
