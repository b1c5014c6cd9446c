import { Logger } from '@nestjs/common';

const MOST_TOPICS = 200;
const FURTHER_TOPICS = Symbol('further topics');

/** A message, or a function that makes it only if its topic is due. `undefined` logs nothing. */
type Message = string | (() => string | undefined);

/**
 * Logs each topic only once, because a problem during calls would otherwise be logged for every call. It remembers 200
 * topics, and all further ones count as one. It never throws, even if the app's logger does.
 */
export class OnceLogger {
  // Made on demand: many methods have a logger of their own, and few ever use it.
  private loggedAt: Map<string | symbol, number> | undefined = undefined;

  /**
   * @param context What Nest's logger shows as the source.
   * @param repeatAfter The milliseconds after which a topic is logged again. Default: never.
   */
  constructor(
    private readonly context: string,
    private readonly repeatAfter = Infinity,
  ) {}

  /** Logs a warning, unless `topic` was already logged. */
  warn(topic: string, message: Message): void {
    if (this.isDue(topic)) this.write('warn', message);
  }

  /** Logs an error, unless `topic` was already logged. */
  error(topic: string, message: Message, stack: string | undefined): void {
    if (this.isDue(topic)) this.write('error', message, stack);
  }

  private isDue(topic: string): boolean {
    this.loggedAt ??= new Map();
    const key = this.loggedAt.size < MOST_TOPICS || this.loggedAt.has(topic) ? topic : FURTHER_TOPICS;
    const last = this.loggedAt.get(key);
    if (last !== undefined && (this.repeatAfter === Infinity || performance.now() - last < this.repeatAfter))
      return false;
    this.loggedAt.set(key, performance.now());
    return true;
  }

  private write(level: 'warn' | 'error', message: Message, ...stack: Array<string | undefined>): void {
    try {
      const text = typeof message === 'string' ? message : message();
      if (text === undefined) return;
      new Logger(this.context)[level](
        this.repeatAfter === Infinity ? `${text} This is reported once.` : text,
        ...stack,
      );
    } catch {
      // A failing logger must not fail the caller.
    }
  }
}
