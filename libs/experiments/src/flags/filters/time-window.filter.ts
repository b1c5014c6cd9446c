import { momentSchema } from '../../definition/moment.js';
import { eitherSpelling } from '../spelling.js';
import { never, type FilterCompiler } from './filter.js';
import { compileRecurrence, recurrenceSchema } from './recurrence.js';

export const timeWindowSchema = eitherSpelling({
  Start: momentSchema.optional(),
  End: momentSchema.optional(),
  Recurrence: recurrenceSchema.optional(),
});

/** On from Start until just before End, and again at each recurrence. */
export const timeWindowFilter: FilterCompiler = (parameters, _flag, warn) => {
  const { Start, End, Recurrence } = timeWindowSchema.parse(parameters);
  const [from, until] = [Start?.time ?? -Infinity, End?.time ?? Infinity];
  if ((Start ?? End) === undefined || from >= until) {
    warn([], 'this window never opens. Give it a Start, an End, or a Start before its End');
    return never;
  }
  if (Recurrence !== undefined) {
    const recurs =
      Start && End ? compileRecurrence(Start, until - from, Recurrence) : 'it needs a Start and an End';
    if (typeof recurs === 'function') return () => recurs(Date.now());
    warn(['Recurrence'], `this window does not recur: ${recurs}`);
  }
  return () => {
    const now = Date.now();
    return from <= now && now < until;
  };
};
