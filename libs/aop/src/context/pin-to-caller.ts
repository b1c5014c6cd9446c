import { GivenCaller, type CallerFacts } from './caller.js';
import { currentFrame, frames } from './frame.js';
import type { Dependency } from './influences.js';

const FACTS = ['principal', 'tenant', 'identity', 'groups', 'attributes'] as const;

/** Binds `dependency` to the current caller: it is evaluated for that caller, whoever reads it later. */
export function pinToCaller(dependency: Dependency): Dependency {
  const { caller } = currentFrame();
  const facts = Object.fromEntries(FACTS.map((name) => [name, caller?.read(name)])) as CallerFacts;
  return askedFor(facts, dependency);
}

// A function of its own, so that the entry holds the facts and not the request that they came from.
function askedFor(facts: CallerFacts, dependency: Dependency): Dependency {
  return {
    current: () =>
      frames.run(
        { ...currentFrame(), caller: new GivenCaller(facts, undefined), influences: undefined },
        () => dependency.current(),
      ),
  };
}
