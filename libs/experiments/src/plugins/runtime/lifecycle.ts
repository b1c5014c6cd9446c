import { within } from '../within.js';
import { during } from './plugin-classes.js';
import type { Runtime } from './runtime.js';

type Hooked = Pick<Runtime, 'runHook'>;

/** Runs every `onModuleDestroy`, last class first, and gives the errors. */
export async function destroyAll(
  runtime: Hooked,
  types: readonly string[],
  limit: number,
): Promise<unknown[]> {
  const errors: unknown[] = [];
  for (const type of types.toReversed()) {
    const step = `${type}.onModuleDestroy()`;
    await during(step, () => within(limit, step, () => runtime.runHook(type, 'onModuleDestroy'))).catch(
      (error: unknown) => errors.push(error),
    );
  }
  return errors;
}

/** Runs every `onModuleInit`. If one fails, the classes before it are destroyed again. */
export async function initialiseAll(runtime: Hooked, types: readonly string[], limit: number): Promise<void> {
  for (const [index, type] of types.entries()) {
    const step = `${type}.onModuleInit()`;
    try {
      await during(step, () => within(limit, step, () => runtime.runHook(type, 'onModuleInit')));
    } catch (error) {
      await destroyAll(runtime, types.slice(0, index), limit);
      throw error;
    }
  }
}
