import { messageOf } from '../plugin.error.js';
import { within } from '../within.js';
import type { Runtime } from './runtime.js';

/** Runs the `checkHealth()` of a plugin's classes in the background, so that a probe only reads the outcome. */
export class OwnCheck {
  /** Why the last round failed, if it did. */
  fault: string | undefined;
  readonly types: readonly string[];
  private readonly unanswered = new Map<string, Promise<boolean>>();
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly timing: { readonly interval: number; readonly timeout: number },
  ) {
    this.types = [...runtime.outline]
      .filter(([, members]) => members.has('checkHealth'))
      .map(([type]) => type);
  }

  start(delay = 0): void {
    if (this.types.length > 0 && !this.stopped)
      this.timer = setTimeout(() => void this.round(), delay).unref();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private async round(): Promise<void> {
    if (this.runtime.available) {
      const faults = await Promise.all(this.types.map((type) => this.check(type)));
      this.fault = faults.find((fault) => fault !== undefined);
    }
    this.start(this.timing.interval);
  }

  private async check(type: string): Promise<string | undefined> {
    // A check that hangs is waited for again, not started again: they would pile up.
    const answer =
      this.unanswered.get(type) ??
      this.runtime.runHook(type, 'checkHealth').finally(() => this.unanswered.delete(type));
    this.unanswered.set(type, answer);
    try {
      const isHealthy = await within(this.timing.timeout, 'It', () => answer, { keepsAlive: false });
      return isHealthy ? undefined : `${type}.checkHealth() returned false.`;
    } catch (error) {
      return `${type}.checkHealth() failed: ${messageOf(error)}`;
    }
  }
}
