// What is known of @nestjs/schedule and BullMQ. Neither is imported: an app without them must not load them.
import type { Type } from '@nestjs/common';
import { nodeRequire } from '../options/node-require.js';
import { cannotOpenContext, decorateOnce } from './decorate-method.js';
import type { Registration } from './nest-container.js';

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Runs one job. */
export type AroundJob = (job: () => unknown) => unknown;

interface SchedulerRegistry {
  getCronJobs(): Map<string, unknown>;
  getIntervals(): string[];
  getInterval(name: string): unknown;
  getTimeouts(): string[];
  getTimeout(name: string): unknown;
}

const WORKER_FILE = /[\\/]bullmq[\\/]dist[\\/]cjs[\\/]classes[\\/]worker\.js$/;

function aroundMethod(holder: unknown, name: string, around: AroundJob): boolean {
  if (typeof holder !== 'object' || holder === null) return false;
  return decorateOnce<Method>(
    holder,
    name,
    (run) =>
      function (...args) {
        return around(() => run.apply(this, args));
      },
  );
}

function named(registrations: readonly Registration[], module: string, type: string): Registration[] {
  return registrations.filter((each) => each.type?.name === type && each.module.name === module);
}

/**
 * Puts `around` about each job that the scheduler has or gets. `@Cron`, `@Interval` and `@Timeout` add theirs there.
 * @param missed Told the name of a job that is neither a `CronJob` nor a timer of Node's.
 */
export function aroundScheduledJobs(
  registrations: readonly Registration[],
  around: AroundJob,
  missed: (name: string) => void,
): void {
  for (const registration of named(registrations, 'ScheduleModule', 'SchedulerRegistry')) {
    const registry = registration.instances[0] as SchedulerRegistry;
    const watch = (adder: string, runner: string, present: () => Iterable<[string, unknown]>): void => {
      const hook = (name: unknown, job: unknown): void => {
        if (!aroundMethod(job, runner, around)) missed(String(name));
      };
      const isHooked = decorateOnce<Method>(registry, adder, (add) => (name, job, ...rest) => {
        hook(name, job);
        return add.call(registry, name, job, ...rest);
      });
      if (!isHooked) throw cannotOpenContext('a scheduled job', `SchedulerRegistry.${adder}`);
      for (const [name, job] of present()) hook(name, job);
    };
    watch('addCronJob', 'fireOnTick', () => registry.getCronJobs());
    // The registry gets a timer that has its context already, and Node has no public way to its callback.
    watch('addInterval', '_onTimeout', () =>
      registry.getIntervals().map((name) => [name, registry.getInterval(name)]),
    );
    watch('addTimeout', '_onTimeout', () =>
      registry.getTimeouts().map((name) => [name, registry.getTimeout(name)]),
    );
  }
}

/** The `Worker` of each copy of BullMQ that is loaded, for the workers that an app makes by itself. */
function loadedWorkerClasses(): unknown[] {
  const { cache } = nodeRequire();
  return Object.keys(cache)
    .filter((file) => WORKER_FILE.test(file))
    .map((file) => (cache[file]?.exports as { Worker?: unknown } | undefined)?.Worker);
}

/**
 * Puts `around` about each BullMQ job, with the events of its worker, for the whole process. The public
 * `ProcessorDecoratorService` would miss those events, a request-scoped processor's constructor and an app's own workers.
 */
export function aroundQueueJobs(registrations: readonly Registration[], around: AroundJob): void {
  const nests = named(registrations, 'BullModule', 'BullExplorer').map(
    ({ type }) => Reflect.get(type!, '_workerClass') as unknown,
  );
  for (const worker of [...nests, ...loadedWorkerClasses()]) {
    const prototype = (worker as Type | undefined)?.prototype as object | undefined;
    // A test's stand-in fetches no jobs.
    if (prototype === undefined || !('getNextJob' in prototype)) continue;
    if (!aroundMethod(prototype, 'processJob', around))
      throw cannotOpenContext('a BullMQ job', 'Worker.processJob');
  }
}
