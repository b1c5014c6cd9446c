import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkHeap, checkShutdown, heapGrowth, MB } from './checks.mjs';
import { DemoProcess } from './demo-process.mjs';
import { Files } from './files.mjs';
import { Load } from './load.mjs';
import { Mischief } from './mischief.mjs';
import { Outages } from './outages.mjs';
import { reckon } from './reckoning.mjs';
import { eventually, PostgresServer, RedisServer } from './servers.mjs';

// Until then bounded buffers are still filling.
const WARM_UP_SECONDS = 100;
// In a shorter run, even a leak of several megabytes a minute stays within the tolerance.
const LEAST_JUDGED_SECONDS = 200;
const SECONDS_PER_SAMPLE = 10;
const SAMPLES_PER_LINE = 3;

const megabytes = (bytes) => (bytes / MB).toFixed(1);

/** `defer` takes what must be undone at the end, however the run ends. */
async function setUp(seed, folder, journal, defer) {
  const redis = await RedisServer.start();
  defer(() => redis.remove());
  const postgres = await PostgresServer.start();
  defer(() => postgres.remove());
  const files = new Files(folder);
  const secret = randomBytes(32).toString('hex');
  const env = {
    REDIS_URL: redis.url,
    DATABASE_URL: await postgres.createDatabase(),
    JWT_SECRET: secret,
    EXPERIMENTS_FILE: files.experiments,
    PLUGINS_DIR: files.plugins,
  };
  const startDemo = async (name) => {
    const demo = new DemoProcess(name, folder, env);
    defer(() => demo.kill());
    await demo.open();
    return demo;
  };

  // The demo's policy launches nothing above 50%, but the reckoning needs every customer in the experiment.
  files.writeExperiments({ pricingTraffic: 50 });
  const demos = await Promise.all(['first', 'second'].map(startDemo));
  files.writeExperiments();
  const outages = new Outages();
  const load = new Load({ demos, journal, secret, outages });
  const mischief = new Mischief({ demos, redis, postgres, files, load, journal, secret, outages, seed });
  for (const { name, shop } of demos) {
    await eventually(async () => {
      const { experiments } = await shop.get('/api/governance', mischief.token);
      const isReady = ({ experimentName, state, traffic }) =>
        ['Running', 'Ramping'].includes(state) && (experimentName !== 'pricing' || traffic === 100);
      if (!experiments.every(isReady)) throw new Error(`${name} has not launched every experiment.`);
    });
  }
  return { demos, load, mischief, journal, startDemo };
}

async function watch({ demos, load, journal }, seconds) {
  for (let sample = 1; journal.seconds < seconds && demos.every(({ isRunning }) => isRunning); sample++) {
    for (const demo of demos) demo.sampleMemory();
    await sleep(Math.min(SECONDS_PER_SAMPLE, seconds - journal.seconds) * 1000);
    if (sample % SAMPLES_PER_LINE !== 0) continue;
    const heaps = demos.map(({ memory }) => megabytes(memory.at(-1)?.heap)).join(' and ');
    journal.say(`${load.latencies.length} answers, ${journal.violationCount} violations, heaps ${heaps} MB`);
  }
}

function judgeHeap({ name, memory }, journal, seconds) {
  if (seconds < LEAST_JUDGED_SECONDS) {
    return journal.say(`${name}: the heap is not judged in a run of under ${LEAST_JUDGED_SECONDS} s`);
  }
  const warm = memory.filter(({ at }) => at - journal.start > WARM_UP_SECONDS * 1000);
  const [heaps, resident] = ['heap', 'rss'].map((key) => warm.map((sample) => sample[key]));
  const range = (samples) => Object.values(heapGrowth(samples)).map(megabytes).join(' to ');
  journal.say(`${name}: after warm-up, heap ${range(heaps)} MB, resident ${range(resident)} MB`);
  journal.report(name, checkHeap(heaps));
}

async function terminate(demo, journal) {
  const ending = await demo.terminate();
  journal.say(`${demo.name}: exit ${ending.exit}, ${Math.round(ending.milliseconds)} ms after SIGTERM`);
  journal.report(demo.name, checkShutdown(ending));
}

function printFigures({ load, journal }) {
  const sorted = load.latencies.toSorted((a, b) => a - b);
  const quantile = (share) => Math.round(sorted[Math.ceil(share * sorted.length) - 1]);
  console.log(
    `\n${sorted.length} answers checked: median ${quantile(0.5)} ms, 99th percentile ${quantile(0.99)} ms, ` +
      `slowest ${quantile(1)} ms`,
  );
  for (const [what, count] of [...journal.counts].sort(([a], [b]) => a.localeCompare(b))) {
    console.log(`${String(count).padStart(8)}  ${what}`);
  }
}

export async function soak({ seconds, rate, seed }, folder, journal, defer) {
  const run = await setUp(seed, folder, journal, defer);
  const { demos, load, mischief } = run;
  journal.start = performance.now();
  journal.say(`Two processes are up. ${rate} visits a second for ${seconds} s, with --seed ${seed}`);

  const loading = load.run(rate);
  const disturbing = mischief.run();
  // An error in either ends the run at once, and does not wait for the clock.
  await Promise.race([watch(run, seconds), loading, disturbing]);
  mischief.stop();
  await disturbing;
  journal.say('The faults have stopped');
  await mischief.awaitRecovery();

  // The load goes on, so that each process has calls in flight and results in its buffers.
  for (const demo of demos) await terminate(demo, journal);
  load.stop();
  await loading;
  for (const demo of demos) judgeHeap(demo, journal, seconds);

  const witness = await run.startDemo('witness');
  const { summary, violations } = await reckon(run, witness);
  journal.say(summary);
  journal.report('after the end', violations);
  await terminate(witness, journal);
  printFigures(run);
}
