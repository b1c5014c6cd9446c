// The sides of a case take turns, batch by batch, so that a slow spell of the machine falls on all of them.
import { fork } from 'node:child_process';
import { once } from 'node:events';

const LONGEST_CASE_MS = 600_000;

/** In a side's process: lets the other sides run a batch each. */
export async function giveWay() {
  if (process.send === undefined) return;
  process.send({});
  await once(process, 'message');
}

/** Runs each side in a process of its own, and never two at once. Gives their costs. */
export async function measureInTurns(index, sides) {
  const costs = {};
  const running = new Map();
  try {
    while (sides.some((side) => !(side in costs))) {
      for (const side of sides.filter((each) => !(each in costs))) {
        if (running.has(side)) running.get(side).child.send({});
        else running.set(side, start(index, side));
        const { child, failure } = running.get(side);
        const [{ cost }] = await Promise.race([once(child, 'message'), failure]);
        if (cost !== undefined) costs[side] = cost;
      }
    }
    return costs;
  } finally {
    for (const { child } of running.values()) child.kill();
  }
}

function start(index, side) {
  const options = { execArgv: ['--expose-gc'], timeout: LONGEST_CASE_MS };
  const child = fork('measure.mjs', [String(index), side], options);
  const failure = new Promise((_, reject) =>
    child.once('close', (code) =>
      reject(new Error(`The side '${side}' ended with ${code}, and gave no cost.`)),
    ),
  );
  failure.catch(() => undefined);
  return { child, failure };
}
