import { Aspect, createAspectDecorator, type Call, type Hooks, type JoinPoint } from 'nestjs-weft';
import { Timings } from './timings.js';

export interface TimedOptions {
  /** Default: `Class.method`. */
  label?: string;
}

/** The shop's own aspect. It measures how long a method takes, and `GET /timings` shows that. */
export const Timed = createAspectDecorator<TimedOptions>('timed');

@Aspect(Timed)
export class TimedAspect {
  constructor(private readonly timings: Timings) {}

  /** Runs once for each method. The hooks run on each call, when it really ends. */
  advise(options: TimedOptions, joinPoint: JoinPoint): Hooks {
    const label = options.label ?? joinPoint.label;
    const start = Symbol('start');
    const stop = (call: Call): void =>
      this.timings.add(label, performance.now() - Number(call.attributes[start]));
    return {
      before(call) {
        call.attributes[start] = performance.now();
      },
      returned: stop,
      threw: stop,
    };
  }
}
