import assert from 'node:assert/strict';
import { Aspect, createAspectDecorator, Log, Retry, Weaver } from 'nestjs-weft';
import { asyncService, decorate, start, syncService, timeCalls, twenty, woven } from '../harness.mjs';

function ours(service, count) {
  const advisors = [
    { advise: () => (call, next) => next(call) },
    { advise: () => (call, next) => next(call) },
    { advise: () => (call, next) => next(call) },
  ].slice(0, count);
  const decorators = advisors.map((_, index) => createAspectDecorator(`pass${index}`));
  const providers = advisors.map((advisor, index) => {
    class Pass {}
    Object.assign(Pass.prototype, advisor);
    Aspect(decorators[index])(Pass);
    return Pass;
  });
  return woven(service, () => decorators.map((Pass) => Pass()), { providers }).then(timeCalls);
}

async function toss(service, count) {
  const { AopModule, Aspect: TossAspect, createDecorator } = await import('@toss/nestjs-aop');
  const wrappers = [
    {
      wrap:
        ({ method }) =>
        (...args) =>
          method(...args),
    },
    {
      wrap:
        ({ method }) =>
        (...args) =>
          method(...args),
    },
    {
      wrap:
        ({ method }) =>
        (...args) =>
          method(...args),
    },
  ].slice(0, count);
  const keys = wrappers.map((_, index) => Symbol(`pass${index}`));
  const providers = wrappers.map((wrapper, index) => {
    class Pass {}
    Object.assign(Pass.prototype, wrapper);
    TossAspect(keys[index])(Pass);
    return Pass;
  });
  return woven(service, () => keys.map((key) => createDecorator(key)), {
    imports: [AopModule],
    providers,
  }).then(timeCalls);
}

const bare = (service) => timeCalls(twenty(() => new (service())()));

function passThrough(title, service, count, target) {
  const sides = {
    ours: () => ours(service, count),
    peer: () => toss(service, count),
    hand: () => bare(service),
  };
  return { title, peerName: '@toss/nestjs-aop', target, sides };
}

async function bootMilliseconds(methods) {
  const startedAt = performance.now();
  const types = Array.from({ length: methods / 10 }, () => {
    class Service {}
    for (let index = 0; index < 10; index++) {
      Service.prototype[`run${index}`] = async () => index;
      decorate(Service, `run${index}`, Promise, [Log('debug'), Retry()]);
    }
    return Service;
  });
  const { app } = await start(types);
  const elapsed = performance.now() - startedAt;
  assert.equal(app.get(Weaver).describe().length, methods);
  return elapsed;
}

export default [
  passThrough('One pass-through aspect', syncService, 1, 2),
  passThrough('Three pass-through aspects', syncService, 3, 4),
  passThrough('Three pass-through aspects, async', asyncService, 3, 1.8),
  {
    title: '@Log at a disabled level',
    peerName: 'one aspect of @toss/nestjs-aop',
    target: 2,
    sides: {
      ours: () => woven(syncService, () => [Log('debug')]).then(timeCalls),
      peer: () => toss(syncService, 1),
      hand: () => bare(syncService),
    },
  },
  {
    title: 'Boot with 10,000 woven methods',
    peerName: '12 × the boot with 1,000',
    target: 1,
    unit: 'ms',
    sides: { ours: () => bootMilliseconds(10_000), peer: async () => 12 * (await bootMilliseconds(1000)) },
  },
];
