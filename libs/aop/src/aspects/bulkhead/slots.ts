/** A fixed number of slots, and a bounded queue for them. */
export class Slots {
  private taken = 0;
  private readonly waiters = new Set<() => void>();

  constructor(
    private readonly concurrency: number,
    private readonly queue: number,
  ) {}

  get hasRoomToWait(): boolean {
    return this.waiters.size < this.queue;
  }

  take(): boolean {
    if (this.taken >= this.concurrency) return false;
    this.taken++;
    return true;
  }

  /** `granted` is called once it holds a slot. */
  wait(granted: () => void): void {
    this.waiters.add(granted);
  }

  stopWaiting(granted: () => void): void {
    this.waiters.delete(granted);
  }

  // The slot goes straight to the first waiter, so that no newcomer can overtake the queue.
  release(): void {
    if (this.waiters.size === 0) {
      this.taken--;
      return;
    }
    const granted = this.waiters.values().next().value!;
    this.waiters.delete(granted);
    granted();
  }
}
