// Measures one side of one case, in a process that does nothing else, and prints its cost.
import { cases } from './cases/index.mjs';

const [index, side] = process.argv.slice(2);
const cost = await cases[index].sides[side]();
// A peer may leave timers behind.
process.stdout.write(`${cost}\n`, () => process.exit());
