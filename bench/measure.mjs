// Measures one side of one case, in a process that does nothing else. Run by hand, it prints the cost.
import { cases } from './cases/index.mjs';

const [index, side] = process.argv.slice(2);
const cost = await cases[index].sides[side]();
// A peer may leave timers behind.
if (process.send === undefined) process.stdout.write(`${cost}\n`, () => process.exit());
else process.send({ cost }, () => process.exit());
