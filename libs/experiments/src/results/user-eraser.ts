import { Injectable } from '@nestjs/common';
import { ResultsBackend } from './backend.js';
import { Bandits } from './bandit/bandit.mode.js';
import { shortIdentity } from './collecting/collector.js';
import { Collectors } from './collecting/collectors.js';

/** Erases one user from the results of every experiment. */
@Injectable()
export class UserEraser {
  constructor(
    private readonly backend: ResultsBackend,
    private readonly collectors: Collectors,
    private readonly bandits: Bandits,
  ) {}

  /** Gives the number of phases, over all experiments, that held the user. */
  async erase(given: string | number): Promise<number> {
    if (given === '' || (typeof given !== 'string' && !Number.isFinite(given))) {
      throw new TypeError("forget() needs the user's identity, as text or a number.");
    }
    const identity = shortIdentity(String(given));
    const collectors = this.collectors.used();
    // What still waits in memory would bring the user back.
    await Promise.all(collectors.map((collector) => collector.flush()));
    for (const collector of collectors) {
      this.bandits.forget(collector, identity);
      collector.forgetCalls(identity);
    }
    const running = this.collectors.all().map(({ experiment }) => experiment.name);
    return this.backend.store.erase(identity, running);
  }
}
