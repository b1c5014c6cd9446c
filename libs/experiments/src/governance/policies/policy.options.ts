import type { Duration } from 'nestjs-weft';
import { durationSchema, optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import type { CheckedSettings } from '../../definition/settings.js';
import { countSchema, fractionSchema, percentSchema, wordSchema } from '../../definition/values.js';
import type { Fraction, Percentage } from '../../definition/values.js';
import type { Actor } from '../records/actor.js';
import { checkShape, customShape, hasOneSource, namesSchema, ONE_SOURCE } from '../checks/checks.js';
import type { CheckOptions, CustomCheck } from '../checks/checks.js';
import type { LifecycleState } from '../lifecycle/lifecycle.js';
import { type JsonObject, type PolicySeverity, type TrialTelemetry } from '../records/records.js';
import { clockTimeSchema, timeZoneSchema, WEEKDAYS, type Weekday } from './time-window.js';

/** What a policy is told about the change. */
export interface PolicyContext {
  readonly experimentName: string;
  readonly action: 'transition' | 'version' | 'rollback';
  readonly currentState: LifecycleState;
  /** For a version or a rollback, the current state. */
  readonly targetState: LifecycleState;
  readonly actor: Actor;
  /** The transition's `metadata`, or `{}`. */
  readonly metadata: Readonly<JsonObject>;
  /** The settings from code, file and stored version, merged as they would be after the change. */
  readonly settings: Readonly<CheckedSettings>;
  readonly currentSettings: Readonly<CheckedSettings>;
  /** The percentage of users that the proposed settings let in. */
  readonly traffic: number;
  readonly currentTraffic: number;
  /** For how many milliseconds it has had traffic without a break; 0 if it has none. */
  readonly runningTime: number;
  /** As `runningTime`, but since the traffic was last raised. */
  readonly stableTime: number;
  /** The other experiments that are Running or Ramping. */
  readonly runningExperiments: readonly string[];
  /** The control comes first. */
  readonly trials: readonly TrialTelemetry[];
  readonly now: Date;
}

/** Whether a policy is satisfied, and why. */
export interface PolicyAnswer {
  isCompliant: boolean;
  /** Shown in the response and the audit log, up to 1,000 characters. */
  reason?: string;
  /** Used where the policy's options give none. */
  severity?: PolicySeverity;
}

/** Your own policy. It may be called more than once, and by dry runs, so it should have no side effects. */
export interface ExperimentPolicy {
  evaluate(context: PolicyContext): PolicyAnswer | Promise<PolicyAnswer>;
}

interface TrafficLimitPolicy<Text extends string> {
  type: 'trafficLimit';
  /** The highest percentage of users that may enter. */
  maxTraffic: Percentage;
  /** Allows more, once the experiment has run this long since its traffic was last raised. Default: never. */
  minimumStableTime?: Duration<Text>;
}

interface ErrorRatePolicy {
  type: 'errorRate';
  /** From 0 to 1, or text such as `'5%'`. */
  maxErrorRate: Fraction;
  /** A trial with fewer recent calls passes. Default: 1. */
  minimumCalls?: number;
}

interface TimeWindowPolicy {
  type: 'timeWindow';
  /** `'HH:MM'`, included. */
  start: string;
  /** `'HH:MM'`, not included. Before `start`, it means the next day. */
  end: string;
  /** An IANA name. Default: `'UTC'`. */
  timeZone?: string;
  /** The days on which the window opens. Default: all. */
  days?: readonly Weekday[];
}

interface ConflictPolicy {
  type: 'conflict';
  /** At most one of these has traffic at a time. */
  experiments: readonly string[];
}

/** A rule for transitions, new versions and rollbacks. */
export type PolicyOptions<Text extends string = never> = CheckOptions & {
  /** Default: `'Critical'`, the only severity that blocks a change. */
  severity?: PolicySeverity;
} & (
    | TrafficLimitPolicy<Text>
    | ErrorRatePolicy
    | TimeWindowPolicy
    | ConflictPolicy
    | CustomCheck<ExperimentPolicy>
  );

export const severitySchema = z.enum(['Info', 'Warning', 'Error', 'Critical']);
const common = { ...checkShape, severity: wordSchema(severitySchema.options).optional() };

export const policySchema = z.discriminatedUnion(
  'type',
  [
    optionsObject({
      ...common,
      type: z.literal('trafficLimit'),
      maxTraffic: percentSchema,
      minimumStableTime: durationSchema.optional(),
    }),
    optionsObject({
      ...common,
      type: z.literal('errorRate'),
      maxErrorRate: fractionSchema,
      minimumCalls: countSchema(1).default(1),
    }),
    optionsObject({
      ...common,
      type: z.literal('timeWindow'),
      start: clockTimeSchema,
      end: clockTimeSchema,
      timeZone: timeZoneSchema.default('UTC'),
      days: z.array(wordSchema(WEEKDAYS)).min(1, 'expected at least one day').optional(),
    }).refine(({ start, end }) => start !== end, "the window is empty. A whole day is '00:00' to '24:00'"),
    optionsObject({
      ...common,
      type: z.literal('conflict'),
      experiments: namesSchema.min(2, 'a conflict takes at least two experiments'),
    }),
    optionsObject({ ...common, ...customShape<ExperimentPolicy['evaluate']>() }).refine(
      hasOneSource,
      ONE_SOURCE,
    ),
  ],
  "expected a policy whose type is 'trafficLimit', 'errorRate', 'timeWindow', 'conflict' or 'custom'",
);

export type CheckedPolicy = z.output<typeof policySchema>;
