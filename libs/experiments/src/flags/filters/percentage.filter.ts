import { percentSchema } from '../../definition/values.js';
import { eitherSpelling } from '../spelling.js';
import type { FilterCompiler } from './filter.js';

export const percentageSchema = eitherSpelling({ Value: percentSchema });

/** On for a share of the evaluations, whoever asks. A share of the users is what Targeting gives. */
export const percentageFilter: FilterCompiler = (parameters) => {
  const share = percentageSchema.parse(parameters).Value / 100;
  return () => Math.random() < share;
};
