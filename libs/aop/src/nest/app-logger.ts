// All that is known of Nest's Logger, and of the loggers behind it, is in this file.
import { ConsoleLogger, Logger, type LoggerService, type LogLevel } from '@nestjs/common';
import { ContextSlot } from '../context/scopes.js';
import { OnceLogger } from '../errors/once-logger.js';
import { runUnobserved } from '../shapes/in-frame.js';
import { onRejection } from '../shapes/eventually.js';
import { escapeControlCharacters, type ErrorSummary } from '../values/redacted/error-summary.js';

interface Backend extends LoggerService {
  options?: { logLevels?: readonly LogLevel[]; json?: boolean };
  isLevelEnabled?(level: LogLevel): boolean;
  /** In nestjs-pino: its PinoLogger, and in that the pino logger of the current request. */
  logger?: { logger?: { isLevelEnabled?(level: string): boolean } };
  /** In nestjs-pino's NativeLogger, which takes its arguments as ConsoleLogger does. */
  structuredParams?: boolean;
}

/** One line for the app's logger. */
export interface LogLine {
  readonly level: LogLevel;
  /** What happened, without values. */
  readonly message: string;
  readonly fields: Readonly<Record<string, unknown>>;
  /** The message and the fields in one text, for a logger that takes no fields. */
  readonly text: () => string;
  readonly error?: (ErrorSummary & { readonly stack?: string | undefined }) | undefined;
}

// Nest has no public way to see which logger is in use, or that it has changed.
const nest = Logger as unknown as { staticInstanceRef?: Backend; logLevels?: readonly LogLevel[] };
const PINO_LEVELS: Partial<Record<LogLevel, string>> = { verbose: 'trace', log: 'info' };

const publicLogger = new Logger();
const notices = new OnceLogger('AopModule');

// `localInstance` is public, but hides Nest's default logger behind a copy that keeps its first levels.
function currentBackend(): Backend | undefined {
  return nest.staticInstanceRef ?? ('staticInstanceRef' in nest ? undefined : publicLogger.localInstance);
}

const insideLogger = new ContextSlot<boolean>('inside-logger', { affectsResults: false });
let isBusy = false;

/** Whether the running code was called by the logger. `@Log` on such code would loop forever. */
export function isInsideLogger(): boolean {
  return isBusy || insideLogger.get() === true;
}

function ask(backend: Backend | undefined, level: LogLevel): boolean {
  if (backend === undefined || isBusy) return false;
  isBusy = true;
  try {
    if (typeof backend.isLevelEnabled === 'function') return backend.isLevelEnabled(level);
    return backend.logger?.logger?.isLevelEnabled?.(PINO_LEVELS[level] ?? level) ?? true;
  } catch {
    return true;
  } finally {
    isBusy = false;
  }
}

/** Checks whether one level is currently enabled in the app's logger. */
export class LogLevelCheck {
  private backend: Backend | undefined | null = null;
  private levels: unknown = undefined;
  /** The app may add to the list that it gave its logger, or take from it. Comparing each item would slow a call by a third. */
  private count: number | undefined = undefined;
  private enabled = false;

  constructor(private readonly level: LogLevel) {}

  /** It is cheap enough to check on every call. */
  isOn(): boolean {
    const backend = currentBackend();
    const levels = backend?.options?.logLevels;
    const isKnown = backend === this.backend && levels === this.levels && levels?.length === this.count;
    return isKnown ? this.enabled : this.askAnew(backend);
  }

  // Apart from `isOn`, which must stay small enough for V8 to inline.
  private askAnew(backend: Backend | undefined): boolean {
    if (isBusy) return false;
    const enabled = ask(backend, this.level);
    // Only Nest's own rule is known to depend on nothing but the list of levels.
    if (backend === undefined || backend.isLevelEnabled === ConsoleLogger.prototype.isLevelEnabled) {
      this.backend = backend;
      this.levels = backend?.options?.logLevels;
      this.count = backend?.options?.logLevels?.length;
      this.enabled = enabled;
    }
    return enabled;
  }
}

function argumentsFor(backend: Backend, { message, fields, text, error }: LogLine): [unknown, ...unknown[]] {
  if (typeof backend.logger?.logger?.isLevelEnabled === 'function' && !('structuredParams' in backend)) {
    // Without a prototype, pino takes the error's type from its name.
    const err = error && Object.assign(Object.create(null) as object, error);
    return [Object.assign({}, fields, err && { err }, { msg: message })];
  }
  const stack = error?.stack === undefined ? [] : [error.stack];
  const toString = (): string => escapeControlCharacters(text());
  if (backend instanceof ConsoleLogger && (backend as Backend).options?.json !== true)
    return [toString(), ...stack];
  const all =
    error === undefined ? fields : { ...fields, error: { name: error.name, message: error.message } };
  if (backend.structuredParams === true) return [message, all, ...stack];
  return [Object.defineProperty(Object.assign({ message }, all), 'toString', { value: toString }), ...stack];
}

/** Nest's Logger drops what the real one returns, so an async logger's rejection would end the process. */
class SafeLogger extends Logger {
  override get localInstance(): LoggerService {
    const backend = super.localInstance as LoggerService | undefined;
    const forward =
      (level: LogLevel) =>
      (message: unknown, ...rest: unknown[]): void => {
        onRejection(backend?.[level]?.(message, ...rest));
      };
    return {
      verbose: forward('verbose'),
      debug: forward('debug'),
      log: forward('log'),
      warn: forward('warn'),
      error: forward('error'),
      fatal: forward('fatal'),
    };
  }
}

/** Writes lines through Nest's Logger, in the format that best suits the app's logger. */
export class LogLineWriter {
  private logger: Logger | undefined = undefined;
  private levels: unknown = undefined;

  constructor(private readonly context: string) {
    if ('staticInstanceRef' in nest) return;
    notices.warn(
      'logger',
      'This Nest has no Logger.staticInstanceRef, so @Log may miss a later change of the log levels.',
    );
  }

  /** Never throws: a failing logger has nowhere to be reported, and must not fail the call. */
  write(line: LogLine): void {
    const backend = currentBackend();
    if (backend === undefined) return;
    const wasBusy = isBusy;
    isBusy = true;
    try {
      const send = (): void => this.currentLogger()[line.level](...argumentsFor(backend, line));
      // Nest's own logger starts no later work, so an app that keeps it needs no async context.
      runUnobserved(backend.constructor === ConsoleLogger ? send : () => insideLogger.run(true, send));
    } catch {
      // See above.
    } finally {
      isBusy = wasBusy;
    }
  }

  // On Nest 11 a Logger keeps the levels that it first met.
  private currentLogger(): Logger {
    if (this.levels !== nest.logLevels) this.logger = undefined;
    this.levels = nest.logLevels;
    return (this.logger ??= new SafeLogger(this.context));
  }
}

/** Runs user code that builds a log line, such as a `toLog()`, with any `@Log` in that code turned off. */
export function whileLogging<Result>(work: () => Result): Result {
  const wasBusy = isBusy;
  isBusy = true;
  try {
    return runUnobserved(work);
  } finally {
    isBusy = wasBusy;
  }
}
