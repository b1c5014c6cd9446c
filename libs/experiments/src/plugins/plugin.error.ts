/** Why a plugin was refused, or why a call into it failed. */
export type PluginErrorCode =
  | 'not-found'
  | 'incomplete'
  | 'bad-manifest'
  | 'not-allowed'
  | 'untrusted'
  | 'too-large'
  | 'duplicate'
  | 'incompatible'
  | 'not-reloadable'
  | 'start-failed'
  | 'timeout'
  | 'crashed'
  | 'stopped';

/** A plugin could not be loaded, or a call into it was lost. The message says why, and how to fix it. */
export class PluginError extends Error {
  override readonly name = 'PluginError';

  constructor(
    readonly code: PluginErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** The message of whatever a plugin threw, which may be anything at all. */
export function messageOf(thrown: unknown): string {
  try {
    const message = (thrown as Error | undefined)?.message;
    return typeof message === 'string' && message !== '' ? message : String(thrown);
  } catch {
    return 'a value that cannot be shown';
  }
}

export function codeOf(thrown: unknown): unknown {
  return (thrown as NodeJS.ErrnoException | undefined)?.code;
}
