import { HttpException, Injectable, Logger, type OnApplicationBootstrap } from '@nestjs/common';
import { runWithContext } from 'nestjs-weft';
import {
  Governance,
  LostRaceError,
  StoreUnavailableError,
  type LifecycleState,
} from 'nestjs-weft/governance';

const GOALS: Record<string, LifecycleState> = {
  payments: 'Running',
  search: 'Running',
  pricing: 'Ramping',
  delivery: 'Ramping',
};
const AUTHOR = { id: 'setup', roles: ['operator'] };
const REVIEWER = { id: 'setup-review', roles: ['operator'] };
const reason = 'The first run of the demo';

/** Every experiment begins as a Draft, with no traffic. This takes each through its approval, as operators would. */
@Injectable()
export class FirstLaunch implements OnApplicationBootstrap {
  private readonly logger = new Logger(FirstLaunch.name);

  constructor(private readonly governance: Governance) {}

  async onApplicationBootstrap(): Promise<void> {
    for (const [name, goal] of Object.entries(GOALS)) {
      try {
        await runWithContext({ principal: AUTHOR }, () => this.launch(name, goal));
      } catch (error) {
        if (error instanceof StoreUnavailableError) {
          return this.logger.warn('The database is away, so any draft stays one until the next start.');
        }
        // A policy may refuse edited settings. The shop works without that trial.
        if (!(error instanceof HttpException)) throw error;
        this.logger.warn(`Could not launch '${name}', and will try at the next start. ${error.message}`);
      }
    }
  }

  private async launch(name: string, goal: LifecycleState): Promise<void> {
    for (;;) {
      const [last] = (await this.governance.history(name, { order: 'desc', limit: 1 })).transitions;
      // What an operator or a guardrail has decided since then stands.
      if (last && (last.to === goal || last.actor !== AUTHOR.id)) return;
      try {
        await this.step(name, last?.to ?? 'Draft', goal);
      } catch (error) {
        // Another process on the same database took this step first.
        if (!(error instanceof LostRaceError)) throw error;
      }
    }
  }

  private async step(name: string, from: LifecycleState, goal: LifecycleState): Promise<void> {
    let to = from === 'Draft' ? 'PendingApproval' : goal;
    if (from === 'PendingApproval') {
      await runWithContext({ principal: REVIEWER }, () => this.governance.approve(name, { reason }));
      to = 'Approved';
    }
    await this.governance.transition(name, to, { reason, expectedState: from });
  }
}
