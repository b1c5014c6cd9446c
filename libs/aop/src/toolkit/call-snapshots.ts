import { OnceLogger } from '../errors/once-logger.js';
import { requestedNames, requestedNamesHold } from '../nest/route-arguments.js';
import { stackWithout, summaryWithout, type ErrorSummary } from '../values/redacted/error-summary.js';
import { KnownSecrets } from '../values/redacted/known-secrets.js';
import { writtenVersions } from '../weaving/token-protection.js';
import type { JoinPoint } from '../weaving/join-point.js';
import { parametersOf } from '../values/redacted/parameters.js';
import { REDACTED, secretNames, type Redactions } from '../values/redacted/secrets.js';
import { SnapshotBuilder, type Snapshot } from '../values/redacted/snapshot.js';

const log = new OnceLogger('Log');

/** Redacted snapshots of one call. A secret in its arguments is also hidden if its result or error repeats it. */
export interface CallView {
  /** The arguments as they are now, redacted by key, position, parameter name and value format. */
  arguments(): Snapshot[];
  /** A result, or an item of a stream. */
  result(result: unknown): Snapshot;
  /** An error with its fields. */
  error(error: unknown): Snapshot;
  /** An error's name and message. */
  errorSummary(error: unknown): ErrorSummary;
  /** The stack of an error and of its causes. */
  errorStack(error: unknown): string | undefined;
}

interface Rules {
  readonly isSecret: (name: string) => boolean;
  readonly isSecretAt: (position: number) => boolean;
  readonly hidesResult: boolean;
}

class RedactedCall implements CallView {
  private readonly known = new KnownSecrets();
  private hasCollected = false;

  constructor(
    private readonly rules: Rules,
    private readonly args: readonly unknown[],
  ) {}

  arguments(): Snapshot[] {
    const { args, rules } = this;
    // Noted now, since the method may go on to replace a password with its hash.
    const builder = new SnapshotBuilder(rules.isSecret, undefined, this.known);
    return builder.list(args.length, (position) =>
      rules.isSecretAt(position) ? builder.hide(args[position]) : builder.take(args[position]),
    );
  }

  result(result: unknown): Snapshot {
    return this.rules.hidesResult
      ? REDACTED
      : new SnapshotBuilder(this.rules.isSecret, this.secrets()).take(result);
  }

  error(error: unknown): Snapshot {
    return new SnapshotBuilder(this.rules.isSecret, this.secrets(error)).take(error);
  }

  errorSummary(error: unknown): ErrorSummary {
    return summaryWithout(error, this.secrets(error), this.rules.isSecret);
  }

  errorStack(error: unknown): string | undefined {
    return stackWithout(error, this.secrets(error), this.rules.isSecret);
  }

  private secrets(error?: unknown): KnownSecrets {
    const { known, args, rules } = this;
    try {
      if (!this.hasCollected) {
        this.hasCollected = true;
        known.collect(
          args.map((value, position) => [value, rules.isSecretAt(position)]),
          rules.isSecret,
        );
      }
      known.noteFor(error);
    } catch {
      // A Proxy refused to be read. What was found so far is still hidden.
    }
    return known;
  }
}

/** Takes snapshots of one method's arguments and results. */
export class CallSnapshots {
  private rules: Rules | undefined = undefined;

  constructor(
    private readonly joinPoint: JoinPoint,
    private readonly redact: Redactions,
  ) {}

  /** The view of the call with these arguments. Each part is limited to the size of one log line. */
  of(args: readonly unknown[]): CallView {
    return new RedactedCall((this.rules ??= this.findRules()), args);
  }

  /** The arguments, redacted by key, position, parameter name and value format, and limited to the size of one log line. */
  ofArguments(args: readonly unknown[]): Snapshot[] {
    return this.of(args).arguments();
  }

  /** The result, redacted by key and value format, and limited to the size of one log line. */
  ofResult(result: unknown): Snapshot {
    return this.of([]).result(result);
  }

  private findRules(): Rules {
    const { implementation, kind, methodName, type } = this.joinPoint;
    const isSecret = secretNames(this.redact);
    const hidesResult = kind !== 'method' && isSecret(methodName);
    const versions = writtenVersions(implementation).map((written) => {
      const parameters = parametersOf(written);
      const byName = parameters.map(({ names }) => names.some(isSecret));
      return { byName, inRest: parameters.at(-1)?.isRest === true && byName.at(-1) === true };
    });
    if (!requestedNamesHold()) {
      log.warn(
        'names',
        "This version of Nest hides what @Headers('…') asks for. Name such arguments in redact.",
      );
    }
    const requested = requestedNames(type, methodName)
      .filter(([, name]) => isSecret(name) || /signature$/i.test(name))
      .map(([position]) => position);
    const positions = new Set([...this.redact, ...requested]);
    const isSecretAt = (position: number): boolean =>
      hidesResult ||
      positions.has(position) ||
      versions.some(({ byName, inRest }) => byName[position] ?? inRest);
    return { isSecret, isSecretAt, hidesResult };
  }
}
