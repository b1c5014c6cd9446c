import { fileURLToPath } from 'node:url';
import { AopModule } from 'nestjs-weft';
import { ExperimentsModule, provideExperiment } from 'nestjs-weft/experiments';
import { PluginsModule } from 'nestjs-weft/plugins';
import { start, timeCalls, twenty } from '../harness.mjs';
import { Counter } from '../plugin/index.mjs';

const folder = new URL('../plugin/', import.meta.url);

// Its answer fails the check, so a call that falls to the control cannot pass for a fast one.
class Control {
  async run() {
    return NaN;
  }
}

async function routedTo(trial, isolation) {
  const tokens = twenty((index) => `counter-${index}`);
  const providers = tokens.flatMap((name) =>
    provideExperiment(name, {
      name,
      control: Control,
      trials: { trial },
      select: { mode: 'fixed', trial: 'trial' },
    }),
  );
  const imports = [
    AopModule.forRoot(),
    ExperimentsModule.forRoot(),
    PluginsModule.forRoot({ paths: [fileURLToPath(folder)], isolation }),
  ];
  const { app } = await start([], { imports, providers });
  return timeCalls(tokens.map((token) => app.get(token))).finally(() => app.close());
}

async function piscina() {
  const { Piscina } = await import('piscina');
  const pool = new Piscina({
    filename: new URL('index.mjs', folder).href,
    name: 'next',
    minThreads: 1,
    maxThreads: 1,
  });
  return timeCalls(twenty(() => ({ run: (input) => pool.run(input) })));
}

export default [
  {
    title: 'A call into a shared plugin',
    peerName: 'a built-in trial',
    target: 1 / 1.2,
    sides: {
      ours: () => routedTo('plugin:bench/counter', 'shared'),
      peer: () => routedTo(Counter, 'shared'),
    },
  },
  {
    title: 'A call into a plugin with full isolation',
    peerName: 'piscina',
    target: 1,
    sides: { ours: () => routedTo('plugin:bench/counter', 'full'), peer: piscina },
  },
];
