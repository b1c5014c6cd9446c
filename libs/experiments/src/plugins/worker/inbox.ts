import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';

const LONGEST_WAIT = 0.5;
const LONGEST_STRETCH = 5;

/** Tells a worker that lingers that a request is in its port. */
export function ring(bell: Int32Array): void {
  Atomics.add(bell, 0, 1);
  Atomics.notify(bell, 0);
}

/** A worker's end of the channel. Waking through the event loop costs more than a small call, so it can linger. */
export class Inbox<Message> {
  private stretchEnd: number | undefined;

  constructor(
    private readonly port: MessagePort,
    private readonly bell: Int32Array,
    private readonly handle: (message: Message) => void,
  ) {
    port.on('message', handle);
  }

  /** Blocks for a moment, in case the next request is about to come. The event loop still turns every few ms. */
  linger(): void {
    const now = performance.now();
    if (this.stretchEnd === undefined) {
      this.stretchEnd = now + LONGEST_STRETCH;
      setImmediate(() => (this.stretchEnd = undefined));
    }
    if (now > this.stretchEnd) return;
    const rings = Atomics.load(this.bell, 0);
    let received = receiveMessageOnPort(this.port);
    if (received === undefined) {
      Atomics.wait(this.bell, 0, rings, LONGEST_WAIT);
      received = receiveMessageOnPort(this.port);
    }
    if (received !== undefined) this.handle(received.message as Message);
  }
}
