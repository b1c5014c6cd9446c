import { jest } from '@jest/globals';
import { Controller, Get, NotFoundException } from '@nestjs/common';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { Experiment, Experiments, ExperimentsModule } from 'nestjs-weft/experiments';
import { ExperimentsHealthIndicator } from 'nestjs-weft/experiments/health';
import { AopHealthIndicator } from 'nestjs-weft/health';
import request from 'supertest';
import { closeLater, compile } from '../../../../test/support/app.js';
import { fixed } from '../../../../test/support/experiments.js';

const activeWhen = jest.fn(() => true);

class Shop {
  @Experiment('pricing', {
    trials: { cheap: 'cheap' },
    select: fixed('cheap'),
    onError: 'control',
    activeWhen,
  })
  price(_?: Error) {}
  cheap(error?: Error) {
    if (error) throw error;
  }
}

@Controller()
class Probe {
  constructor(
    private readonly health: HealthCheckService,
    private readonly aop: AopHealthIndicator,
    private readonly experiments: ExperimentsHealthIndicator,
  ) {}

  @Get()
  @HealthCheck()
  check() {
    return this.health.check([() => this.aop.check('aop'), () => this.experiments.check('experiments')]);
  }
}

async function start() {
  const module = await compile({
    imports: [ExperimentsModule.forRoot(), TerminusModule.forRoot({ logger: false })],
    controllers: [Probe],
    providers: [Shop, AopHealthIndicator, ExperimentsHealthIndicator],
  });
  const server = await closeLater(module.createNestApplication()).listen(0, '127.0.0.1');
  const probe = async () => (await request(server).get('/').expect(200)).body.details;
  const call = (times: number, error?: Error) =>
    Array.from({ length: times }, () => module.get(Shop).price(error));
  return { probe, call, experiments: module.get(Experiments) };
}

test("gives each experiment's status, trials, calls and error rate, without running the user's code", async () => {
  const { probe, call } = await start();
  call(3);
  call(1, new Error('once'));
  activeWhen.mockClear();
  const { aop, experiments } = await probe();
  expect(aop).toMatchObject({ status: 'up', wovenMethods: 1 });
  expect(experiments).toMatchObject({
    status: 'up',
    experiments: { pricing: { status: 'active', calls: 5 } },
  });
  expect(experiments.experiments.pricing.trials[1]).toMatchObject({
    key: 'cheap',
    calls: 4,
    errorRate: 0.25,
  });
  expect(activeWhen).not.toHaveBeenCalled();
});

test('is degraded, with HTTP 200, while an experiment is killed', async () => {
  const { probe, experiments } = await start();
  await experiments.kill('pricing', 'cheap');
  expect((await probe()).experiments).toMatchObject({
    status: 'degraded',
    experiments: { pricing: { status: 'killed' } },
  });
  await experiments.revive('pricing');
  expect((await probe()).experiments.status).toBe('up');
});

test('is degraded while a trial is failing, but not for 4xx errors', async () => {
  const { probe, call } = await start();
  call(20, new NotFoundException());
  expect((await probe()).experiments.status).toBe('up');
  call(10, new Error('down'));
  expect((await probe()).experiments).toMatchObject({
    status: 'degraded',
    experiments: { pricing: { status: 'failing' } },
  });
  call(11);
  expect((await probe()).experiments.status).toBe('up');
});
