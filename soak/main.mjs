// Two demo processes on Redis and PostgreSQL, under load and mischief. See docs/demo.md.
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Journal } from './journal.mjs';
import { missingPrograms } from './servers.mjs';
import { soak } from './soak.mjs';

const MOST_SEED = 1_000_000;

function readOptions() {
  const { values } = parseArgs({
    options: {
      seconds: { type: 'string', default: '300' },
      rate: { type: 'string', default: '150' },
      seed: { type: 'string', default: String(randomInt(MOST_SEED)) },
    },
  });
  const whole = (name, least, most) => {
    const text = values[name];
    if (/^\d+$/.test(text) && +text >= least && +text <= most) return +text;
    throw new Error(`--${name} must be a whole number from ${least} to ${most}, not "${text}".`);
  };
  return {
    seconds: whole('seconds', 5, 14_400),
    rate: whole('rate', 20, 1000),
    seed: whole('seed', 0, MOST_SEED),
  };
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${error.message}\nUsage: npm run soak -- [--seconds 300] [--rate 150] [--seed N]`);
  process.exit(2);
}
if (missingPrograms.length > 0) {
  console.error(`The soak starts its own servers. On Debian: apt-get install ${missingPrograms.join(' ')}`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), 'weft-soak-'));
const journal = new Journal();
const undo = [];
const interrupted = new Promise((_, reject) => {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => reject(`Stopped by ${signal}.`));
});

let hasPassed = false;
try {
  await Promise.race([soak(options, folder, journal, (step) => undo.push(step)), interrupted]);
  hasPassed = journal.violationCount === 0;
} catch (error) {
  console.error(error);
}
const found = [...journal.violations].map(([kind, count]) => `${count} x ${kind}`).join(', ');
journal.close();
while (undo.length > 0) await undo.pop()();

if (hasPassed) rmSync(folder, { recursive: true });
console.log(
  hasPassed ? '\nPASSED' : `\nFAILED: ${found || 'the run did not finish'}. The logs are in ${folder}`,
);
process.exit(hasPassed ? 0 : 1);
