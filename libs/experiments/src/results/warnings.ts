import { Logger } from '@nestjs/common';

const MOST_TOPICS = 200;

/** Warns of each topic at most once in a while, since its cause may come with every call. */
export class Warnings {
  private readonly logger = new Logger('Experiments');
  private readonly lastWarned = new Map<string, number>();

  warn(topic: string, describe: () => string, quietFor = 60_000): void {
    const now = performance.now();
    const key = this.lastWarned.size < MOST_TOPICS || this.lastWarned.has(topic) ? topic : `any:${quietFor}`;
    const last = this.lastWarned.get(key);
    if (last !== undefined && now - last < quietFor) return;
    this.lastWarned.set(key, now);
    try {
      this.logger.warn(describe());
    } catch {
      // A failing logger must not fail the caller.
    }
  }
}

export function warnOfDrops(warnings: Warnings, experiment: string, cause: string): void {
  const describe = (): string =>
    `The experiment '${experiment}' is dropping results, which its guardrails then miss: ${cause}. Raise results.maxUsers.`;
  warnings.warn(`drops:${experiment}`, describe);
}
