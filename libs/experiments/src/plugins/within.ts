import { PluginError } from './plugin.error.js';

/** Waits for `work`, but no longer than `limit` milliseconds. */
export async function within<Result>(
  limit: number,
  what: string,
  work: () => Result,
  { keepsAlive = true } = {},
): Promise<Awaited<Result>> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(
      () => reject(new PluginError('timeout', `${what} took longer than ${limit} ms.`)),
      limit,
    );
  });
  if (!keepsAlive) timer?.unref();
  try {
    return await Promise.race([work(), late]);
  } finally {
    clearTimeout(timer);
  }
}
