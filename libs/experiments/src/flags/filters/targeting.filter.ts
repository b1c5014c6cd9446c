import { z } from 'zod';
import { nameSchema, percentSchema } from '../../definition/values.js';
import { namesSchema } from '../flag.schema.js';
import { isInRollout } from '../percentile.js';
import { eitherSpelling } from '../spelling.js';
import { isInAny, type FilterCompiler } from './filter.js';

export const targetingSchema = eitherSpelling({
  Audience: eitherSpelling({
    Users: namesSchema,
    Groups: z
      .array(eitherSpelling({ Name: nameSchema, RolloutPercentage: percentSchema.default(0) }))
      .default([]),
    DefaultRolloutPercentage: percentSchema.default(0),
    Exclusion: eitherSpelling({ Users: namesSchema, Groups: namesSchema }).prefault({}),
  }),
});

/** Checks the exclusions, the users, the groups, then the default share. */
export const targetingFilter: FilterCompiler = (parameters, flag) => {
  const { Users, Groups, DefaultRolloutPercentage, Exclusion } = targetingSchema.parse(parameters).Audience;
  const rollouts = new Map<string, { hint: string; percentage: number }>();
  for (const { Name, RolloutPercentage } of Groups) {
    const percentage = Math.max(RolloutPercentage, rollouts.get(Name)?.percentage ?? 0);
    rollouts.set(Name, { hint: `${flag}\n${Name}`, percentage });
  }
  return ({ identity, groups }) => {
    if (isInAny(groups, Exclusion.Groups)) return false;
    if (identity !== undefined) {
      if (Exclusion.Users.has(identity)) return false;
      if (Users.has(identity)) return true;
    }
    for (const group of groups) {
      const rollout = rollouts.get(group);
      if (rollout !== undefined && isInRollout(identity, rollout.hint, rollout.percentage)) return true;
    }
    return isInRollout(identity, flag, DefaultRolloutPercentage);
  };
};
