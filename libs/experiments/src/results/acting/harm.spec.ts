import { inspect } from 'node:util';
import { jest } from '@jest/globals';
import { Injectable, InternalServerErrorException, NotFoundException } from '@nestjs/common';
import { Cache, CircuitBreaker, runWithContext, TimeLimit, type AopModuleOptions } from 'nestjs-weft';
import { Experiment, Experiments, ExperimentsModule, type ExperimentSettings } from 'nestjs-weft/experiments';
import { NEVER, Observable, of } from 'rxjs';
import { boot } from '../../../../../test/support/app.js';
import { chance, change, metrics, pass, useFakeTime } from '../../../../../test/support/results.js';
import { bootShop, comparisonOf, evenSplit, users } from '../../../../../test/support/shop.js';
import { guardrailSchema } from '../../definition/measurement.js';
import { settingsSchema } from '../../definition/settings.js';
import { ExperimentRegistry } from '../../registry/experiment-registry.js';
import { ExperimentsHealth } from '../../registry/experiments-health.js';

import { Collectors } from '../collecting/collectors.js';

const warnings = useFakeTime();

const errors = { metric: 'errors', tolerance: '0.5%' };
const latency = { metric: 'latency', tolerance: '50ms' };
const ramp = [{ traffic: 50 }, { traffic: 100 }, { traffic: 100, weights: { b: 1 } }];
const BROKEN = new Error('broken');
const fail = () => {
  throw BROKEN;
};
const works = () => 'ok';
const never = () => new Promise(() => {});
const tenants = (count: number, calls: number) => users(calls).map((_, call) => `tenant-${call % count}`);

type Body = (identity: string | undefined) => unknown;

async function start(
  settings: ExperimentSettings,
  { aspect = () => {}, aop }: { aspect?: MethodDecorator; aop?: AopModuleOptions } = {},
) {
  const arms: { control: Body; b: Body } = { control: works, b: works };
  const served = { b: 0 };
  @Injectable()
  class Service {
    @Experiment('e', { trials: { b: 'b' } })
    @aspect
    run(key?: string): any {
      return arms.control(key);
    }

    b(key?: string) {
      served.b++;
      return arms.b(key);
    }

    @Experiment('e', { trials: { b: 'otherB' } })
    other() {}

    otherB() {}

    @TimeLimit('50ms')
    async limited() {
      return this.run();
    }
  }
  const e = { select: { mode: 'split', weights: { control: 1, b: 1 } }, guardrails: [errors], ...settings };
  const imports = [ExperimentsModule.forRoot({ experiments: { e } })];
  const app = await boot({ imports, providers: [Service] }, aop);
  const [service, experiments] = [app.get(Service), app.get(Experiments)];
  let spent = 0;
  const { now } = performance;
  jest.spyOn(performance, 'now').mockImplementation(() => now.call(performance) + spent);
  return {
    app,
    arms,
    served,
    service,
    experiments,
    spend: (milliseconds: number) => (spent += milliseconds),
    send(identities: Array<string | undefined>, work: Body = (identity) => service.run(identity)) {
      for (const identity of identities) {
        try {
          (runWithContext({ identity }, () => work(identity)) as Promise<unknown>)?.catch?.(() => {});
        } catch {}
      }
    },
    results: () => experiments.results('e'),
    isKilled: () => experiments.list()[0]!.status === 'killed',
    problems: () => experiments.list()[0]!.problems,
  };
}

describe('a ramp with guardrails', () => {
  it('needs finished calls of each arm in each stage', async () => {
    const t = await start({ ramp });
    await pass(5000);
    expect((await t.results()).ramp).toMatchObject({
      stage: 1,
      waitingFor: [
        "30 finished calls of 'control' in this stage, of which it has 0",
        "30 finished calls of 'b' in this stage, of which it has 0",
        expect.stringContaining('10 users on each side, or 100 calls, for the guardrail on errors'),
      ],
    });
    for (const stage of [2, 3]) {
      t.send(users(200));
      await pass(5000);
      expect((await t.results()).ramp!.stage).toBe(stage);
    }
  });

  it.each([
    [[errors], 200, 2],
    [[errors, latency], 200, 1],
    [[errors, latency], 40, 2],
  ])(
    'with 12 tenants, %j and calls of %d ms reaches stage %d, and says what it cannot see',
    async (guardrails, time, stage) => {
      const t = await start({ guardrails, ramp: ramp.slice(1) });
      t.arms.control = t.arms.b = () => t.spend(time);
      t.send(tenants(12, 1200));
      await pass(3000);
      expect((await t.results()).ramp!.stage).toBe(stage);
      expect(warnings).toEqual(
        guardrails.map(({ metric }) => expect.stringContaining(`on ${metric} for 'b' cannot act`)),
      );
      expect(t.app.get(ExperimentsHealth).collect().status).toBe(stage === 1 ? 'degraded' : 'up');
    },
  );

  it.each<[string, Body, string]>([
    ['fails', fail, "'b' to stop failing"],
    [
      'fails for some',
      (user) => chance(user!) < 0.2 && fail(),
      "more results on errors, in which 'b' looks worse",
    ],
    ['hangs for some', async (user) => chance(user!) < 0.2 && never(), 'that have not ended'],
  ])('waits for a trial that %s, whatever it guards', async (_, b, reason) => {
    const t = await start({ guardrails: [latency], ramp });
    t.arms.b = b;
    t.send(users(1000));
    await pass(3000);
    expect((await t.results()).ramp).toMatchObject({
      stage: 1,
      waitingFor: [expect.stringContaining(reason)],
    });
  });

  const select = { mode: 'split', weights: { control: 1, b: 0 } } as const;

  const fromZero = [{ traffic: 100 }, { traffic: 100, weights: { b: 1 } }];

  it('ships no trial that has had no weight', async () => {
    const t = await start({ select, ramp: fromZero });
    t.send(users(200));
    await pass(5000);
    expect((await t.results()).ramp).toMatchObject({
      stage: 1,
      waitingFor: [expect.stringContaining("'b', which has no weight")],
    });
    expect(t.problems()).toEqual([]);
  });

  it('says so when the weights of a stage replace a weight of 0', async () => {
    const shipped = await start({ select, ramp: fromZero, guardrails: [] });
    await pass(5000);
    expect(shipped.problems()).toEqual([expect.stringContaining("'b' is set to 0")]);
    expect(warnings).toEqual([expect.stringContaining('ignores a weight')]);
  });

  it.each([[[]], [[errors]]])(
    'keeps a 0 from the start if the first stage would then be for nothing, guarding %j',
    async (guardrails) => {
      const t = await start({
        select,
        guardrails,
        ramp: [{ traffic: 10 }, { traffic: 50, weights: { control: 1, b: 1 } }],
      });
      await pass(5000);
      t.send(users(200));
      expect(t.served.b).toBe(0);
      expect([...warnings, ...(await t.results()).ramp!.waitingFor]).toEqual([
        expect.stringMatching(/'b' (has lost its weight|to have a weight again)/),
      ]);
    },
  );

  it("keeps an edit's 0 through a pin and another hold, but not through other weights of the stages", async () => {
    const stages = (b: number, hold: string) => [{ traffic: 100, hold, weights: { control: 1, b } }];
    const t = await start({ ramp: stages(1, '1h') });
    const servedAfter = (settings: object) => {
      t.app.get(ExperimentRegistry).apply('e', 'file', settingsSchema.parse(settings));
      t.served.b = 0;
      t.send(users(100));
      return t.served.b > 0;
    };
    expect([
      servedAfter({ select: { mode: 'fixed', trial: 'control' } }),
      servedAfter({ select }),
      servedAfter({ select, ramp: stages(1, '2h') }),
      servedAfter({ select, ramp: stages(2, '2h') }),
    ]).toEqual([false, false, false, true]);
  });

  it('keeps a 0 that the options put over the weight in the code, with no memory of earlier settings', async () => {
    @Injectable()
    class Service {
      @Experiment('e', {
        trials: { b: 'b' },
        select: { mode: 'split', weights: { control: 1, b: 1 } },
        ramp: [{ traffic: 100, weights: { b: 1 } }],
      })
      run() {
        return 'control';
      }

      b() {
        return 'b';
      }
    }
    const imports = [ExperimentsModule.forRoot({ experiments: { e: { select } } })];
    const app = await boot({ imports, providers: [Service] });
    expect(runWithContext({ identity: 'ann' }, () => app.get(Service).run())).toBe('control');
  });

  it('gives the control the share of a shipped trial whose weight an edit takes away, until it is back', async () => {
    const shop = await bootShop({
      ramp: [{ traffic: 50 }, { traffic: 100, weights: { cheap: 1, dear: 1 } }],
    });
    const served = () => users(1000).map((user) => shop.visit(user));
    await pass(3000);
    const shipped = served();
    expect(new Set(shipped)).toEqual(new Set(['cheap', 'dear']));
    for (const weights of [{ control: 1, cheap: 0 }, { control: 1 }] as Array<Record<string, number>>) {
      change(shop, { select: { mode: 'split', weights } });
      expect(served()).toEqual(shipped.map((key) => (key === 'cheap' ? 'control' : key)));
      expect(shop.experiments.list()[0]!.problems).toEqual([]);
      change(shop, {});
      expect(served()).toEqual(shipped);
    }
    expect(warnings).toEqual(Array(2).fill(expect.stringContaining("'cheap' has lost its weight")));
  });

  it('waits while an edit has taken the weight of its only trial', async () => {
    const t = await start({ ramp: [{ traffic: 50, weights: { control: 1, b: 1 } }, { traffic: 100 }] });
    const edit = (settings: object) =>
      t.app.get(ExperimentRegistry).apply('e', 'file', settingsSchema.parse(settings));
    edit({ select });
    t.send(users(600));
    await pass(3000);
    expect([t.served.b, (await t.results()).ramp]).toMatchObject([
      0,
      { stage: 1, waitingFor: [expect.stringContaining("'b' to have a weight again")] },
    ]);
    edit({});
    t.send(users(600));
    await pass(3000);
    expect((await t.results()).ramp!.stage).toBe(2);
  });

  it('says so when no call has an identity, until one has', async () => {
    const t = await start({ ramp });
    t.send(Array(200).fill(undefined));
    await pass(3000);
    expect([warnings, t.problems()]).toEqual(Array(2).fill([expect.stringContaining('no identity')]));
    t.send(users(200));
    await pass(1000);
    expect(t.problems()).toEqual([]);
  });

  it('goes on where a cache answers too many calls for the rest to be compared', async () => {
    const t = await start({ guardrails: [latency], ramp }, { aspect: Cache() });
    t.arms.control = t.arms.b = () => t.spend(200);
    t.send(users(600), () => t.service.run('one key'));
    await pass(1000);
    expect([(await t.results()).ramp!.stage, t.problems()]).toEqual([
      2,
      [expect.stringContaining('a cache answers')],
    ]);
  });

  it('says so when the control gets no calls, but not of a phase that has only just begun', async () => {
    const t = await start({});
    const select = (select: unknown) =>
      t.app.get(ExperimentRegistry).apply('e', 'file', settingsSchema.parse({ select }));
    t.send(users(1000));
    select({ mode: 'fixed', trial: 'b' });
    await pass(1000);
    expect(t.problems()).toEqual([]);
    t.send(Array(100).fill(undefined));
    await pass(1000);
    expect(t.problems()).toEqual([expect.stringContaining('the control gets no calls')]);
  });

  it('says so when nobody tracks its metric', async () => {
    const t = await start({ metrics, guardrails: [{ metric: 'revenue' }] });
    t.send(users(1000));
    await pass(1000);
    expect(t.problems()).toEqual([expect.stringContaining('none of 1000 users has a value')]);
  });

  it('logs each cause once, also where one follows another', async () => {
    const t = await start({ metrics, guardrails: [{ metric: 'revenue' }] });
    for (const calls of [tenants(8, 1000), tenants(9, 100), users(1000), users(100, 'more')]) {
      t.send(calls);
      await pass(1000);
    }
    expect(warnings.filter((text) => text.includes('cannot act'))).toEqual([
      expect.stringContaining('Use a finer identity'),
      expect.stringContaining('Report it with track()'),
    ]);
  });
});

describe('what counts against an arm', () => {
  it.each<[string, Body]>([
    ['never ends', never],
    ['succeeds too late', () => new Promise((resolve) => setTimeout(resolve, 80))],
  ])('a call that %s, under a time limit further out', async (_, b) => {
    const t = await start({});
    t.arms.b = b;
    t.send(users(100), () => t.service.limited());
    await pass(2000);
    const { trials } = await t.results();
    expect([trials[1]!.calls, trials[1]!.errors, t.isKilled()]).toEqual([t.served.b, t.served.b, true]);
  });

  it('a call that is overdue, once', async () => {
    const t = await start({ guardrails: [{ metric: 'errors', tolerance: 1 }] });
    t.arms.control = async () => {};
    t.arms.b = () => new Promise((resolve) => setTimeout(resolve, 20_000));
    t.send(users(40));
    const seen = [];
    for (const wait of [4000, 2000, 20_000]) {
      await pass(wait);
      const { calls, errors } = (await t.results()).trials[1]!;
      seen.push([calls, errors]);
    }
    expect(seen).toEqual([[0, 0], ...Array(2).fill([t.served.b, t.served.b])]);
  });

  it('no call of a method that is always slow', async () => {
    const t = await start({});
    t.arms.control = t.arms.b = () => new Promise((resolve) => setTimeout(resolve, 30_000));
    for (const round of ['first', 'second']) {
      t.send(users(40, round));
      await pass(31_000);
    }
    expect((await t.results()).trials.map(({ errors }) => errors)).toEqual([0, 0]);
  });

  it.each([
    ['a stream that gives nothing', NEVER, true],
    ['no stream that has given an item and stays open', new Observable((to) => to.next(1)), false],
  ])('%s', async (_, stream, isHarm) => {
    const t = await start({});
    Object.assign(t.arms, { control: () => of(1), b: () => stream });
    t.send(users(100), () => t.service.run().subscribe());
    await pass(10_000);
    expect(t.isKilled()).toBe(isHarm);
  });

  it('no call whose client has left', async () => {
    const t = await start({});
    Object.assign(t.arms, { control: async () => {}, b: never });
    const client = new AbortController();
    t.send(users(200), (identity) =>
      runWithContext({ identity, signal: client.signal }, () => t.service.run()),
    );
    await pass(10);
    client.abort();
    await pass(10_000);
    expect([(await t.results()).trials[1]!.calls, t.isKilled()]).toEqual([0, false]);
  });

  it.each<[string, Error, AopModuleOptions]>([
    ['a 404', new NotFoundException(), {}],
    [
      "an upstream service's 404",
      Object.assign(new Error(), { isAxiosError: true, response: { status: 404 } }),
      {},
    ],
    [
      "the app's own answer",
      new RangeError(),
      { errors: { classify: (error) => (error instanceof RangeError ? 'permanent' : undefined) } },
    ],
  ])('%s that turns into a 500', async (_, answer, aop) => {
    const t = await start({}, { aop });
    t.arms.control = (user) => chance(user!) < 0.1 && Promise.reject(answer);
    t.arms.b = (user) => chance(user!) < 0.1 && Promise.reject(BROKEN);
    t.send(users(600));
    await pass(1000);
    expect((await t.results()).guardrails[0]).toMatchObject({
      breached: true,
      basis: 'without client errors',
    });
  });

  it('a 500 around a 404', async () => {
    const t = await start({});
    const cause = new NotFoundException();
    const giving = (error: Error) => (user?: string) => chance(user!) < 0.1 && Promise.reject(error);
    Object.assign(t.arms, {
      control: giving(cause),
      b: giving(new InternalServerErrorException('', { cause })),
    });
    t.send(users(800));
    await pass(1000);
    expect(t.isKilled()).toBe(true);
  });
});

describe('the fast trip', () => {
  const rareControl = { select: { mode: 'split', weights: { control: 1, b: 99 } } } as const;

  it('takes no shared outage for harm where the control is rare, and diverts few calls for it', async () => {
    const t = await start(rareControl);
    t.send(users(2000));
    const usual = t.served.b;
    t.arms.control = t.arms.b = fail;
    t.send(users(2000));
    t.arms.control = t.arms.b = works;
    t.send(users(2000));
    await pass(1000);
    expect([t.isKilled(), 3 * usual - t.served.b]).toEqual([false, 56]);
    expect((await t.results()).switchedUsers).toBe(0);
  });

  it('keeps no identity of a user who is forgotten', async () => {
    const t = await start({});
    t.send(users(20));
    const kept = () => inspect(t.app.get(Collectors).used()[0]!.watch, { depth: 4, maxArrayLength: null });
    const [user] = users(20).filter((each) => kept().includes(`'${each}'`));
    expect(await t.experiments.forget(user!)).toBe(1);
    expect(kept()).not.toContain(`'${user}'`);
  });

  it.each<[string, Array<string | undefined>, ExperimentSettings]>([
    ['18 tenants', tenants(18, 3000), {}],
    ['4 tenants', tenants(4, 3000), { select: { mode: 'sticky' } }],
    ['90% in the trial', users(3000), { select: { mode: 'split', weights: { control: 1, b: 9 } } }],
    ['99% in the trial', users(3000), rareControl],
    ['1% in the trial', users(12_000), { select: { mode: 'split', weights: { control: 99, b: 1 } } }],
    ['a job', Array(3000).fill(undefined), { select: { mode: 'fixed', trial: 'b' }, onError: 'control' }],
  ])('withdraws a trial that starts to fail within 100 calls, with %s', async (_, callers, settings) => {
    const t = await start(settings);
    t.send(callers);
    t.served.b = 0;
    t.arms.b = fail;
    t.send(callers);
    expect([t.isKilled(), t.served.b <= 100]).toEqual([true, true]);
    expect(warnings).toEqual([expect.stringMatching(/recent calls.*A restart forgets this/)]);
    expect(await t.results()).toMatchObject({ verdict: 'worse', guardrails: [{ breached: true }] });

    t.arms.b = works;
    await t.experiments.revive('e');
    t.send(callers);
    await pass(2000);
    expect([t.isKilled(), (await t.results()).verdict]).toEqual([false, 'not yet known']);
  });

  it('sees a failing trial through its open breaker', async () => {
    const t = await start({}, { aspect: CircuitBreaker() });
    t.arms.b = fail;
    t.send(tenants(18, 300));
    expect(t.isKilled()).toBe(true);
  });

  it.each([
    [works, false],
    [fail, true],
  ])('waits out a breaker that is left open by a shared outage, with a trial that %p', async (b, isHarm) => {
    const t = await start({}, { aspect: CircuitBreaker({ consecutiveFailures: 5, openFor: '30s' }) });
    t.arms.control = fail;
    t.send(users(20, 'early'));
    await pass(20_000);
    t.arms.b = fail;
    t.send(users(20, 'outage'));
    Object.assign(t.arms, { control: works, b });
    const killed = [];
    for (const wait of [11_000, 20_000, 300_000]) {
      await pass(wait);
      t.send(users(400, String(wait)));
      await t.results();
      killed.push(t.isKilled());
    }
    expect(killed).toEqual([false, false, isHarm]);
  });

  it.each([
    [1, works, false],
    [1, fail, true],
    [2, works, false],
    [2, fail, true],
  ])(
    "waits for the probe where an outage, of one in %d of the control's calls, opens only the breaker of a trial that %p",
    async (oneIn, b, isHarm) => {
      const t = await start({}, { aspect: CircuitBreaker({ consecutiveFailures: 5, openFor: '30s' }) });
      const inArm = (arm: string) => {
        Object.assign(t.arms, { control: () => 'control', b: () => 'b' });
        return users(100, 'known').filter(
          (identity) => runWithContext({ identity }, () => t.service.run()) === arm,
        );
      };
      const [inControl, inTrial] = [inArm('control'), inArm('b')];
      let calls = 0;
      Object.assign(t.arms, { control: () => calls++ % oneIn === 0 && fail(), b: fail });
      t.send(
        oneIn === 1
          ? [inTrial[0], inControl[0], inTrial[1], inControl[1]]
          : [...inControl.slice(0, 6), inTrial[0], inTrial[1]],
      );
      t.send(inTrial.slice(2, 5));
      Object.assign(t.arms, { control: works, b });
      const killed = [];
      for (const wait of [1000, 30_000]) {
        await pass(wait);
        t.send(users(400, String(wait)));
        await t.results();
        killed.push(t.isKilled());
      }
      expect(killed).toEqual([false, isHarm]);
    },
  );

  it.each([
    [works, '30s', false],
    [fail, '30s', true],
    [fail, '10m', true],
  ] as const)(
    'costs under 100 calls where one error of the control puts in doubt a trial that %p, with a breaker open for %s',
    async (b, openFor, isHarm) => {
      const t = await start({}, { aspect: CircuitBreaker({ consecutiveFailures: 5, openFor }) });
      t.arms.b = () => 'b';
      const isInTrial = (identity: string) => runWithContext({ identity }, () => t.service.run()) === 'b';
      const [inTrial, inControl] = [users(30).filter(isInTrial), users(30).find((user) => !isInTrial(user))];
      t.arms.control = t.arms.b = fail;
      t.send([inControl, ...inTrial.slice(0, 6)]);
      Object.assign(t.arms, { control: works, b });
      let failed = 6;
      for (let second = 0; second < (openFor === '30s' ? 40 : 310); second += 2) {
        t.send(users(40, `at-${second}`), () => {
          failed++;
          t.service.run();
          failed--;
        });
        await pass(2000);
      }
      expect([t.isKilled(), failed < 100]).toEqual([isHarm, true]);
      const { sampleRatioP, trials } = await t.results();
      expect(sampleRatioP).toBeGreaterThan(0.01);
      if (!isHarm) expect(trials[1]!.users).toBeGreaterThan(50);
    },
  );

  it.each([
    ['method', works, false],
    ['method', fail, true],
    ['key', works, false],
    ['key', fail, true],
  ])(
    'waits for the probe after a brief outage of one %s, with a trial that then %p',
    async (part, b, isHarm) => {
      const by = part === 'key' ? { by: (key: string) => key } : {};
      const t = await start(
        {},
        { aspect: CircuitBreaker({ consecutiveFailures: 5, openFor: '30s', ...by }) },
      );
      t.arms.b = () => 'b';
      const isInTrial = (identity: string) => runWithContext({ identity }, () => t.service.run('up')) === 'b';
      const [inTrial, inControl] = [
        users(30).filter(isInTrial),
        users(30).filter((user) => !isInTrial(user)),
      ];
      const visit = () => {
        if (part === 'key') t.service.run('up');
        else t.service.other();
        t.service.run('hit');
      };
      const only = (body: Body) => (key?: string) => (key === 'hit' ? body(key) : 'ok');
      t.arms.control = t.arms.b = only(fail);
      t.send([...inControl.slice(0, 3), ...inTrial.slice(0, 5)], visit);
      Object.assign(t.arms, { control: works, b: only(b) });
      const killed = [];
      for (const wait of [1000, 30_000]) {
        await pass(wait);
        t.send(users(400, String(wait)), visit);
        await t.results();
        killed.push(t.isKilled());
      }
      expect(killed).toEqual([false, isHarm]);
    },
  );

  it.each(['is killed', 'loses its weight'])(
    'watches the other trials again once a trial in doubt %s',
    async (how) => {
      const failing = new Set<string>();
      const serve = (arm: string) => (failing.has(arm) ? fail() : arm);
      @Injectable()
      class Three {
        @Experiment('e', { trials: { b: 'b', c: 'c' } })
        @CircuitBreaker({ consecutiveFailures: 5 })
        run() {
          return serve('control');
        }

        b() {
          return serve('b');
        }

        c() {
          return serve('c');
        }
      }
      const select = { mode: 'split', weights: { control: 1, b: 1, c: 1 } } as const;
      const imports = [ExperimentsModule.forRoot({ experiments: { e: { select, guardrails: [errors] } } })];
      const app = await boot({ imports, providers: [Three] });
      const experiments = app.get(Experiments);
      const served = (identity: string) => {
        try {
          return runWithContext({ identity }, () => app.get(Three).run());
        } catch {}
      };
      const [inTrial, inControl] = ['b', 'control'].map((arm) =>
        users(60).filter((user) => served(user) === arm),
      );
      failing.add('control').add('b');
      [inControl![0]!, ...inTrial!.slice(0, 6)].forEach(served);
      failing.delete('control');
      users(100, 'in doubt').forEach(served);
      const withoutB = settingsSchema.parse({ select: { ...select, weights: { control: 1, c: 1 } } });
      if (how === 'is killed') await experiments.kill('e', 'b');
      else app.get(ExperimentRegistry).apply('e', 'file', withoutB);
      const isStopped = () => experiments.list()[0]!.trials[2]!.killed;
      expect(isStopped()).toBe(false);
      failing.add('c');
      users(300, 'later').forEach(served);
      expect(isStopped()).toBe(true);
    },
  );

  it.each([
    [fail, false],
    [works, true],
  ])(
    "goes by the control's only call between the errors that open a trial's breaker, which %p",
    async (control, isKilled) => {
      const t = await start({}, { aspect: CircuitBreaker({ consecutiveFailures: 5 }) });
      t.arms.b = () => 'b';
      const isInTrial = (identity: string) => runWithContext({ identity }, () => t.service.run()) === 'b';
      const [inTrial, inControl] = [
        users(30).filter(isInTrial),
        users(30).filter((user) => !isInTrial(user)),
      ];
      Object.assign(t.arms, { control, b: fail });
      t.send([...inTrial.slice(0, 3), inControl[0], ...inTrial.slice(3, 5)]);
      t.arms.control = t.arms.b = works;
      t.send([...inControl, ...users(400, 'later')]);
      await t.results();
      expect(t.isKilled()).toBe(isKilled);
    },
  );

  it('sees harm on one key while another is down for all arms', async () => {
    const t = await start(
      {},
      { aspect: CircuitBreaker({ consecutiveFailures: 5, by: (key: string) => key }) },
    );
    t.arms.control = (key) => key === 'down' && fail();
    t.arms.b = (key) => key !== 'up' && fail();
    for (const user of users(200))
      for (const key of ['up', 'down', 'harmed']) t.send([user], () => t.service.run(key));
    await t.results();
    expect(t.isKilled()).toBe(true);
  });

  it('keeps to the tolerance', async () => {
    const t = await start({ guardrails: [{ metric: 'errors', tolerance: '50%' }] });
    let calls = 0;
    t.arms.b = () => calls++ % 5 < 2 && fail();
    t.send(users(4000));
    expect(t.isKilled()).toBe(false);
  });

  it('takes no timeouts that end together for a run of failures', async () => {
    const t = await start({});
    t.arms.control = t.arms.b = async (user) =>
      chance(user!) < 0.1 && new Promise((_, reject) => setTimeout(reject, 500, BROKEN));
    t.send(users(2000));
    await pass(2000);
    expect(t.isKilled()).toBe(false);
  });

  it('takes no outage for harm that only the tenants of the trial were there to see', async () => {
    const t = await start({});
    const inTrial = users(20).filter((user) => {
      const before = t.served.b;
      t.send([user]);
      return t.served.b > before;
    });
    t.send(users(200));
    t.arms.control = t.arms.b = fail;
    for (let round = 0; round < 30; round++) t.send(inTrial);
    t.arms.control = t.arms.b = works;
    t.send(users(200));
    await pass(0);
    expect(t.isKilled()).toBe(false);
  });
});

describe('a guardrail on latency', () => {
  it.each(['control', 'b'] as const)('is not blinded by a call of five minutes in %s', async (arm) => {
    const t = await start({ guardrails: [latency] });
    t.arms[arm] = jest.fn<Body>().mockImplementationOnce(() => t.spend(300_000));
    t.send(users(10, 'early'));
    t.arms.control = (user) => t.spend(20 + 20 * chance(user!));
    t.arms.b = (user) => t.spend(120 + 20 * chance(user!));
    t.send(users(600));
    expect((await t.results()).guardrails[0]).toMatchObject({
      breached: true,
      basis: 'with outliers capped',
    });
  });

  it.each([
    [0.99, true, 2000 - 99.5],
    [0.9, false, 1.4],
  ])('with the quantile %d and 3% of slow calls is breached: %p', async (quantile, breached, harm) => {
    const t = await start({ guardrails: [{ ...latency, quantile }] });
    t.arms.control = (user) => t.spend(50 + 50 * chance(user!));
    t.arms.b = (user) => t.spend(chance(`${user}!`) < 0.03 ? 2000 : 50 + 50 * chance(user!));
    t.send(users(4000));
    const [guardrail] = (await t.results()).guardrails;
    expect(guardrail).toMatchObject({ quantile, breached });
    expect(Math.abs(guardrail!.harm - harm)).toBeLessThan(5 + 0.025 * harm);
  });

  it('takes one slow user with many calls for no slow quantile', async () => {
    const t = await start({ guardrails: [{ ...latency, quantile: 0.99 }] });
    let slow: string | undefined;
    t.arms.control = () => t.spend(50);
    t.arms.b = (user) => t.spend((slow ??= user) === user ? 2000 : 50);
    t.send(tenants(60, 12_000));
    expect((await t.results()).guardrails[0]).toMatchObject({
      breached: false,
      harm: expect.closeTo(2000, -3),
    });
  });

  it.each([
    { metric: 'errors', quantile: 0.9 },
    { metric: 'latency', quantile: 99 },
    { metric: 'latency', quantile: 1 },
  ])('refuses %j', (guardrail) =>
    expect(guardrailSchema.safeParse(guardrail).error!.issues[0]!.path).toEqual(['quantile']),
  );

  it.each([
    [200, false],
    [400, true],
  ])('compares the loads behind a cache, where the trial takes %d ms of 200', async (time, isHarm) => {
    const select = { mode: 'split', weights: { control: 1, b: 1 }, traffic: 10 };
    const t = await start({ guardrails: [latency], select }, { aspect: Cache({ ttl: '1d' }) });
    Object.assign(t.arms, { control: () => t.spend(200), b: () => t.spend(time) });
    t.send(users(6000), (user) => t.service.run(String(Math.floor(2000 ** chance(user!)))));
    const results = await t.results();
    expect([comparisonOf(results, 'latency', 'b').effect, t.isKilled()]).toEqual([
      expect.closeTo(time - 200),
      isHarm,
    ]);
    expect(results.trials.map(({ users, calls }) => users - calls)).toEqual([0, 0]);
  });
});

describe('a trial that could not be entered for a while', () => {
  const three = { mode: 'split', weights: { control: 1, cheap: 1, dear: 1 } };

  it('is compared with the control of its own periods, as the other trial is with all', async () => {
    const shop = await bootShop({ metrics, select: three });
    const buy = (some: string[], value: number) =>
      some.forEach((user) => (shop.visit(user), shop.track(user, 'revenue', value)));
    buy(users(300, 'before'), 1);
    await shop.experiments.kill('pricing', 'cheap');
    buy(users(900, 'sale'), 50);
    await pass(1000);
    await shop.experiments.revive('pricing', 'cheap');
    buy(users(300, 'sale'), 1);
    const results = await shop.results();
    expect(results).toMatchObject({ phase: 1, verdict: 'not yet known' });
    expect(results.sampleRatioP).toBeGreaterThan(0.01);
    expect(comparisonOf(results, 'revenue')).toMatchObject({ controlMean: 1, trialMean: 1 });
    expect(comparisonOf(results, 'revenue', 'dear').controlMean).toBeGreaterThan(30);
    await pass(1000);
    expect((await shop.results()).timeline.map(({ comparisons }) => comparisons[0]!.effect)).toEqual([0, 0]);
  });

  it('holds the ramp only until its plugin is back', async () => {
    const shop = await bootShop({
      trials: { extra: 'plugin:acme/extra' },
      select: { ...evenSplit, weights: { control: 1, extra: 1 } },
      guardrails: [errors],
      ramp: [{ traffic: 90 }, { traffic: 100 }],
    });
    const registry = shop.app.get(ExperimentRegistry);
    shop.visitAll(users(2000, 'crash'));
    await pass(2000);
    expect((await shop.results()).ramp!.waitingFor[0]).toContain("calls of 'extra'");
    const implementation = { version: '1', receiver: () => ({ price: () => 'extra' }) };
    registry.usePlugins({ resolve: () => implementation });
    registry.pluginsChanged();
    shop.visitAll(users(200));
    await pass(2000);
    expect(await shop.results()).toMatchObject({ verdict: 'not yet known', ramp: { status: 'complete' } });
  });

  it.each([
    ['is gone', "'extra' to be loaded"],
    ['crashes on each call', "'extra' to stop failing"],
  ])('is not shipped on its earlier calls while its plugin %s', async (trouble, wanted) => {
    const shop = await bootShop({
      trials: { extra: 'plugin:acme/extra' },
      select: { ...evenSplit, weights: { control: 1, extra: 1 } },
      onError: 'control',
      guardrails: [errors],
      ramp: [
        { traffic: 90, hold: '10s' },
        { traffic: 100, weights: { extra: 1 } },
      ],
    });
    const plugin = { isUp: true, crashes: false };
    const price = () => {
      plugin.isUp = !plugin.crashes;
      return plugin.crashes ? fail() : 'extra';
    };
    const implementation = { version: '1', receiver: () => ({ price }) };
    const registry = shop.app.get(ExperimentRegistry);
    registry.usePlugins({ resolve: () => (plugin.isUp ? implementation : undefined) });
    registry.pluginsChanged();
    shop.visitAll(users(2000));
    plugin.crashes = true;
    for (const restart of trouble === 'is gone' ? ['one'] : ['one', 'two', 'three']) {
      shop.visitAll(users(20, restart));
      plugin.isUp = trouble !== 'is gone';
    }
    await pass(120_000);
    expect((await shop.results()).ramp).toMatchObject({ stage: 1, waitingFor: [wanted] });

    Object.assign(plugin, { isUp: true, crashes: false });
    shop.visitAll(users(20, 'mended'));
    await pass(2000);
    expect((await shop.results()).ramp!.status).toBe('complete');
  });
});
