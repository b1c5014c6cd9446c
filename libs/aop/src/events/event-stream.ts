import { Logger } from '@nestjs/common';
import { Observable, Subject } from 'rxjs';
import { runUnobserved } from '../shapes/in-frame.js';
import { onRejection } from '../shapes/eventually.js';

/** Events that cost nothing while nobody listens. */
export class EventStream<Event> {
  private readonly subject = new Subject<Event>();
  /** Every event from now on. It completes at shutdown. */
  readonly events: Observable<Event> = this.subject.asObservable();

  /** Whether there are any listeners. Check it before you build an event. */
  get observed(): boolean {
    return this.subject.observed;
  }

  /** Adds a listener until you unsubscribe. If it throws or rejects, that is logged and the call is not affected. */
  subscribe(listener: (event: Event) => unknown): { unsubscribe(): void } {
    const report = (error: unknown): void =>
      new Logger(this.constructor.name).error(
        'An event listener failed.',
        (error as Error | undefined)?.stack,
      );
    return this.events.subscribe((event) => {
      try {
        onRejection(listener(event), report);
      } catch (error) {
        report(error);
      }
    });
  }

  /** Sends an event to the listeners, synchronously. */
  emit(event: Event): void {
    if (this.subject.observed) runUnobserved(() => this.subject.next(event));
  }

  protected complete(): void {
    this.subject.complete();
  }
}
