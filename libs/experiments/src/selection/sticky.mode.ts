import { createHash } from 'node:crypto';
import type { StickySelect } from '../definition/select.js';
import type { Mode } from './selector.js';

/** ExperimentFramework's rule. It is frozen: any change would move users between trials. */
export const stickyMode: Mode<StickySelect> = (select, { name, keys }) => {
  const salt = select.salt ?? name;
  const sorted = keys.toSorted();
  return {
    subject: salt,
    choose: ({ identity }) => {
      if (identity === undefined) return undefined;
      return sorted[
        createHash('sha256').update(`${identity}:${salt}`).digest().readUInt32LE(0) % sorted.length
      ];
    },
  };
};
