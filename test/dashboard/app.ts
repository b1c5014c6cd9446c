import { Injectable, UnauthorizedException } from '@nestjs/common';
import type { CanActivate, ExecutionContext, INestApplication, ModuleMetadata } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { Cache, CircuitBreaker, Retry, runWithContext } from 'nestjs-weft';
import { Experiment, Experiments, ExperimentsModule } from 'nestjs-weft/experiments';
import { Governance, GovernanceModule } from 'nestjs-weft/governance';
import type { GovernanceOptions, LifecycleState } from 'nestjs-weft/governance';
import { closeLater, compile } from '../support/app.js';

/** A token is the name of its role. */
@Injectable()
export class SignIn implements CanActivate {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    const { authorization, cookie } = request.headers;
    const role = /^(?:Bearer |session=)(operator|viewer|customer)$/.exec(authorization ?? cookie ?? '')?.[1];
    if (role === undefined) throw new UnauthorizedException();
    request.user = { id: `the ${role}`, roles: [role] };
    return true;
  }
}

@Injectable()
export class Shop {
  @Experiment('pricing', {
    trials: { cheap: 'cheap', dear: 'dear' },
    select: { mode: 'split', weights: { control: 1, cheap: 1 } },
    metrics: { purchase: { type: 'binary' } },
  })
  price() {
    return 'control';
  }

  @Experiment('ranking', {
    trials: { cheap: 'cheap' },
    select: { mode: 'split', weights: { control: 1, cheap: 1 } },
    metrics: { purchase: { type: 'binary' } },
    guardrails: [{ metric: 'errors' }],
    ramp: [
      { traffic: 50, hold: '1h' },
      { traffic: 100, weights: { cheap: 1 } },
    ],
  })
  rank() {
    return 'control';
  }

  @Experiment('rewrite', { trials: { dear: 'dear' }, shadow: {} })
  describe(_product: string) {
    return 'control';
  }

  cheap() {
    return 'cheap';
  }

  dear() {
    return 'dear';
  }

  @Retry()
  @Cache()
  async stock(product: string) {
    return product.length;
  }

  @CircuitBreaker({ consecutiveFailures: 1, openFor: '1h' })
  async charge() {
    throw new Error('down');
  }
}

export interface Setup extends Pick<ModuleMetadata, 'providers' | 'imports' | 'controllers'> {
  options?: Partial<GovernanceOptions>;
  adapter?: any;
  prepare?(app: INestApplication): unknown;
}

export async function serve(setup: Setup = {}) {
  const { options, adapter = new ExpressAdapter(), imports = [], providers = [Shop], controllers } = setup;
  const roles = { read: ['viewer', 'operator'], write: ['operator'] };
  const useFactory = () => ({ database: 'sqlite::memory:', roles, guards: [SignIn], ...options });
  const module = await compile({
    imports: [ExperimentsModule.forRoot(), GovernanceModule.forRootAsync({ useFactory }), ...imports],
    providers,
    controllers,
  });
  const app = closeLater(
    module.createNestApplication(adapter, { logger: false, forceCloseConnections: true }),
  );
  await setup.prepare?.(app);
  await app.listen(0, '127.0.0.1');

  const govern = <Result>(work: (governance: Governance) => Result) =>
    runWithContext({ principal: { id: 'set-up', roles: ['operator'] } }, () => work(app.get(Governance)));
  const walk = async (name: string, ...states: LifecycleState[]) => {
    for (const state of states) await govern((it) => it.transition(name, state, { reason: `to ${state}` }));
  };
  return {
    app,
    origin: await app.getUrl(),
    govern,
    walk,
    start: (name: string) => walk(name, 'PendingApproval', 'Approved', 'Running'),
    /** Users who get `cheap` buy, and the others seldom do. Gives how many got it. */
    visit(method: 'price' | 'rank', from: number, to: number) {
      let cheap = 0;
      for (let user = from; user < to; user++) {
        runWithContext({ identity: `user-${user}` }, () => {
          const isCheap = app.get(Shop)[method]() === 'cheap';
          cheap += Number(isCheap);
          if (isCheap ? user % 5 > 0 : user % 5 === 0) app.get(Experiments).track('purchase');
        });
      }
      return cheap;
    },
  };
}
