// Sends customers to the running demo, so that its good trial ramps up and its bad one is rolled back.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Display } from './display.mjs';
import { Shop } from './shop.mjs';
import { visit } from './visitor.mjs';

const USAGE = 'Usage: npm run demo:traffic -- [--port 3000] [--seconds 60] [--rate 80]';
const MOST_AT_ONCE = 32;
const START_OVER =
  'To watch both from the start: stop the demo, delete the folder "data" (or give DATABASE_URL an empty\n' +
  'database), and run "npm start" again.';

function quit(message, code = 1) {
  console.error(message);
  process.exit(code);
}

function readOptions() {
  const options = { port: { type: 'string' }, seconds: { type: 'string' }, rate: { type: 'string' } };
  const { values } = parseArgs({ options: { ...options, help: { type: 'boolean' } } });
  if (values.help) quit(USAGE, 0);
  const whole = (name, fallback, most) => {
    const text = values[name] ?? fallback;
    if (/^\d+$/.test(text) && +text >= 1 && +text <= most) return +text;
    throw new Error(`The ${name} must be a whole number from 1 to ${most}, not "${text}".`);
  };
  return {
    port: whole('port', process.env.PORT || '3000', 65_535),
    seconds: whole('seconds', '60', 3600),
    rate: whole('rate', '80', 1000),
  };
}

/** Asks before it sends any load, since another program may have the port. */
async function requireDemo(shop) {
  const answer = await shop.send('GET', '/docs-json').catch(() => undefined);
  if (answer?.body?.info?.title === 'The weft shop') return;
  quit(
    `${answer ? `What answers at ${shop.url} is not the demo` : `The demo is not running at ${shop.url}`}.\n` +
      'Run "npm start" in another terminal first. If it has another port, give the same PORT here.',
  );
}

function look(shop, token) {
  return Promise.all(
    ['pricing', 'delivery'].map(async (name) => {
      const { state, traffic } = await shop.get(`/api/governance/${name}`, token);
      const { trials, verdict, reason, ramp } = await shop.get(`/api/governance/${name}/results`, token);
      const users = trials.reduce((sum, trial) => sum + trial.users, 0);
      const isLive = state === 'Ramping' || state === 'Running';
      return { name, state, traffic: isLive ? traffic : 0, users, verdict, reason, ramp };
    }),
  );
}

/** Starts `rate` visitors a second, or as many as the demo keeps up with. */
async function sendVisitors(shop, { rate, seconds }, tally) {
  const start = performance.now();
  const run = Date.now().toString(36);
  let started = 0;
  const lane = async () => {
    while (started < rate * seconds && performance.now() - start < seconds * 1000) {
      const number = started++;
      await sleep(Math.max(0, start + (number * 1000) / rate - performance.now()));
      try {
        if (await visit(shop, `customer-${run}-${number}`)) tally.orders++;
      } catch (error) {
        tally.failed++;
        tally.failure = error.message;
      }
      tally.visitors++;
    }
  };
  await Promise.all(Array.from({ length: MOST_AT_ONCE }, lane));
}

async function summarise(shop, token, { name, state, traffic, verdict, reason, ramp }) {
  if (ramp?.status === 'stopped') {
    const { transitions } = await shop.get(
      `/api/governance/${name}/lifecycle/history?order=desc&limit=1`,
      token,
    );
    return `${name} is ${state}. ${transitions[0]?.reason ?? ''}`;
  }
  const waiting = ramp?.status === 'ramping' ? ' Run this again to take the ramp further.' : '';
  return `${name} has ${traffic}% of traffic, and its trial is ${verdict}. ${reason}${waiting}`;
}

async function drive(shop, options) {
  const token = await shop.signIn('viewer-1', 'viewer');
  let experiments = await look(shop, token);
  if (experiments.some(({ ramp }) => ramp?.status !== 'ramping')) {
    console.log(`A ramp has already ended, so this run only adds to its results.\n${START_OVER}\n`);
  }
  console.log(`Sending customers for ${options.seconds} s. Watch: ${shop.url}/auth/dashboard/operator\n`);

  const start = performance.now();
  const tally = { visitors: 0, orders: 0, failed: 0 };
  const display = new Display();
  const sending = sendVisitors(shop, options, tally).then(() => true);
  for (let isDone = false; !isDone;) {
    isDone = await Promise.race([sending, sleep(1000, false)]);
    experiments = await look(shop, token);
    display.show({ ...tally, ...options, elapsed: (performance.now() - start) / 1000 }, experiments);
  }

  console.log(`\n${tally.visitors} visitors placed ${tally.orders} orders.`);
  for (const experiment of experiments) console.log(await summarise(shop, token, experiment));
  if (tally.failed > 0) quit(`${tally.failed} visits failed, the last because: ${tally.failure}`);
}

let options;
try {
  options = readOptions();
} catch (error) {
  quit(`${error.message}\n${USAGE}`, 2);
}
const shop = new Shop(options.port);
await requireDemo(shop);
await drive(shop, options).catch((error) =>
  quit(`The demo has stopped answering as it should (${error.message}). See its terminal.`),
);
