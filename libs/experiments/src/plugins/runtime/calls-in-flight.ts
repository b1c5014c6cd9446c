/** Counts the calls that one version of a plugin is serving. */
export class CallsInFlight {
  count = 0;
  private onIdle: (() => void) | undefined = undefined;

  enter(): void {
    this.count++;
  }

  leave(): void {
    if (--this.count === 0) this.onIdle?.();
  }

  /** Resolves once there are none, or after `limit` milliseconds. */
  drained(limit: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.count === 0) return resolve();
      const timer = setTimeout(resolve, limit);
      this.onIdle = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
