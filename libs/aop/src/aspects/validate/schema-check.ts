import { canWait, isThenable, type CallShape } from '../../toolkit/index.js';
import { waitsOfZod, type Waits } from './schema-nodes.js';
import type { SchemaIssue, SchemaResult, StandardSchema } from './validate.options.js';

interface ZodSchema extends StandardSchema {
  safeParseAsync(value: unknown): Promise<{ data?: unknown; error?: { issues: readonly SchemaIssue[] } }>;
}

const isZod = (schema: StandardSchema): schema is ZodSchema =>
  schema['~standard'].vendor === 'zod' && typeof (schema as Partial<ZodSchema>).safeParseAsync === 'function';

/** Runs one schema. */
export class SchemaCheck {
  /** Read once, since Valibot makes a new object for each read. */
  private readonly standard: StandardSchema['~standard'];
  /** Found at the first call, when a lazy schema has all that it refers to. */
  private waits: Waits | undefined = undefined;

  constructor(readonly schema: StandardSchema) {
    this.standard = schema['~standard'];
  }

  /**
   * Zod's `validate` first tries without waiting, drops the promise that it meets, and starts again. An async refinement
   * would run twice, and its first rejection would be unhandled and end the process.
   */
  run(value: unknown, shape: CallShape | 'unknown'): SchemaResult | PromiseLike<SchemaResult> {
    const { schema } = this;
    const waits = (this.waits ??= isZod(schema) ? waitsOfZod(schema) : 'never');
    if (waits === 'never' || !canWait(shape)) return this.standard.validate(value);
    // An Observable that subscribed later for no reason would miss what a Subject emits in between.
    if (waits === 'maybe' && shape === 'observable') {
      const answer = this.standard.validate(value);
      if (isThenable(answer)) this.waits = 'surely';
      return answer;
    }
    return (schema as ZodSchema)
      .safeParseAsync(value)
      .then(({ data, error }) => (error === undefined ? { value: data } : { issues: error.issues }));
  }
}
