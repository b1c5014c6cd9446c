import { cpSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';

/** What a release of the plugin does before it answers. The control must cover for each. */
export const PLUGIN_HABITS = {
  sound: '',
  flaky: "if (++calls % 3 === 0) throw new Error('declined');",
  slow: 'await new Promise((resolve) => setTimeout(resolve, 200));',
  crashing: 'if (++calls === 20) process.exit(1);',
};

/** The soak's own experiments file and plugin folder, which both processes watch. */
export class Files {
  constructor(folder) {
    this.experiments = join(folder, 'experiments.yaml');
    this.plugins = join(folder, 'plugins');
    cpSync(new URL('../apps/demo-api/plugins', import.meta.url), this.plugins, { recursive: true });
  }

  /** No ramp and no guardrail: the failing courier stays in, and pricing keeps one phase, whose sums can be checked. */
  writeExperiments({ acmeWeight = 50, pricingTraffic = 100, byRename = false } = {}) {
    const split = (weights, traffic = 100) => ({ mode: 'split', weights, traffic });
    const experiments = {
      payments: {
        trials: { acme: 'plugin:acme.payments/acme' },
        select: split({ control: 25, wallet: 25, acme: acmeWeight }),
        onError: 'control',
      },
      pricing: {
        select: split({ control: 1, discount: 1 }, pricingTraffic),
        metrics: { purchase: { type: 'binary' }, revenue: { type: 'continuous' } },
      },
      delivery: { select: split({ control: 1, courier: 1 }, 50), onError: 'control' },
      search: { shadow: {} },
    };
    const target = byRename ? `${this.experiments}.new` : this.experiments;
    writeFileSync(target, stringify({ experiments }));
    if (byRename) renameSync(target, this.experiments);
  }

  breakExperiments() {
    writeFileSync(this.experiments, 'experiments:\n  payments: { select: { mode: splt');
  }

  writePlugin(release, habit) {
    this.#writePluginSource(`
      import { randomUUID } from 'node:crypto';
      let calls = 0;
      export class AcmeGateway {
        async charge(customer, cents) {
          ${PLUGIN_HABITS[habit]}
          return { provider: 'acme', release: ${release}, reference: randomUUID(), customer, cents };
        }
      }`);
  }

  breakPlugin() {
    this.#writePluginSource('export class AcmeGateway {');
  }

  #writePluginSource(source) {
    writeFileSync(join(this.plugins, 'acme.payments/index.mjs'), source);
  }
}
