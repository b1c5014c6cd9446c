import { fieldsOf } from '../errors/causes.js';
import type { Call } from '../weaving/call.js';

function signalIn(argument: unknown): unknown {
  if (typeof argument !== 'object' || argument === null || argument instanceof AbortSignal) return argument;
  // By its tag, since naming `Request` loads all of `fetch`.
  const isRequest = Reflect.get(argument, Symbol.toStringTag) === 'Request';
  if (isRequest || argument instanceof AbortController) return fieldsOf(argument).signal;
  // No getter: the `signal` of a server's request can abort as soon as its body has been read.
  const own = (key: string): unknown => Object.getOwnPropertyDescriptor(argument, key)?.value;
  // The second is the name in AWS's SDK.
  return own('signal') ?? own('abortSignal');
}

/** The signals that a caller passed: as an argument, or as the `signal` or `abortSignal` of one. */
export function signalArgumentsOf({ args }: Call): AbortSignal[] {
  try {
    return args.map(signalIn).filter((each) => each instanceof AbortSignal);
  } catch {
    // A Proxy that throws must not replace the call's own error.
    return [];
  }
}

/**
 * Whether the caller has aborted a signal in the arguments. A timeout does not count: it means that the service was
 * slow.
 */
export function isAbortedByArgument(call: Call): boolean {
  return signalArgumentsOf(call).some(
    ({ aborted, reason }) => aborted && fieldsOf(reason).name !== 'TimeoutError',
  );
}
