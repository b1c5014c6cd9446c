import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { cancelTimeout } from './cancel-timeout.js';

/** A running timer, from {@link Timers.start}. */
export class Timer {
  // A link in a ring, because joining and leaving one is cheaper than a Set.
  /** @internal */
  previous: Timer = this;
  /** @internal */
  next: Timer = this;
  /** @internal */
  handle: NodeJS.Timeout | undefined = undefined;

  constructor(readonly atShutdown?: () => void) {}

  /** Cancels the timer, if it is still running. */
  stop(): void {
    cancelTimeout(this.handle);
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

function fire(timer: Timer, due: () => void): void {
  timer.stop();
  due();
}

/** The timers of one app's calls. None keeps the process alive once the app has closed. */
@Injectable()
export class Timers implements OnApplicationShutdown {
  /** Whether the app has closed. */
  closed = false;
  private readonly ring = new Timer();

  /**
   * Runs `due` after `delay` milliseconds.
   * @param atShutdown Runs instead of `due` if the app closes first. Without it, the timer runs on, unreferenced.
   */
  start(delay: number, due: () => void, atShutdown?: () => void): Timer {
    const timer = new Timer(atShutdown);
    if (this.closed) {
      timer.handle = atShutdown ? setTimeout(atShutdown) : setTimeout(due, delay).unref();
      return timer;
    }
    timer.handle = setTimeout(fire, delay, timer, due);
    timer.previous = this.ring.previous;
    timer.next = this.ring;
    this.ring.previous = timer.previous.next = timer;
    return timer;
  }

  // The last hook, so that requests which are still draining keep their retries.
  onApplicationShutdown(): void {
    this.closed = true;
    const running: Timer[] = [];
    for (let timer = this.ring.next; timer !== this.ring; timer = timer.next) running.push(timer);
    for (const timer of running) {
      if (timer.atShutdown === undefined) timer.handle?.unref();
      else if (timer.next !== timer) fire(timer, timer.atShutdown);
    }
  }
}
