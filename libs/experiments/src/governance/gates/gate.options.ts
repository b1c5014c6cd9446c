import { optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import type { CheckedSettings } from '../../definition/settings.js';
import { countSchema } from '../../definition/values.js';
import type { Actor } from '../records/actor.js';
import { checkShape, customShape, hasOneSource, namesSchema, ONE_SOURCE } from '../checks/checks.js';
import type { CheckOptions, CustomCheck } from '../checks/checks.js';
import { notAState, stateSchema, type LifecycleState } from '../lifecycle/lifecycle.js';
import type { Approval, GateEvaluation, JsonObject } from '../records/records.js';

/** What a gate is told about the transition. */
export interface GateContext {
  readonly experimentName: string;
  readonly currentState: LifecycleState;
  readonly targetState: LifecycleState;
  readonly actor: Actor;
  readonly reason: string;
  /** The transition's `metadata`, or `{}`. */
  readonly metadata: Readonly<JsonObject>;
  /** The settings from code, file and stored version, merged. */
  readonly settings: Readonly<CheckedSettings>;
  /** The approvals of the current settings, including those of their authors. */
  readonly approvals: readonly Approval[];
  /** Who stored the settings, and who asked for their approval. */
  readonly authors: readonly string[];
}

/** A gate's decision. Only `approved` allows the transition. */
export interface GateAnswer {
  status: GateEvaluation['status'];
  /** Shown in the response and the audit log, up to 1,000 characters. */
  reason?: string;
}

/** Your own gate. It may be called more than once, and by dry runs, so it should have no side effects. */
export interface ApprovalGate {
  evaluate(context: GateContext): GateAnswer | Promise<GateAnswer>;
}

interface GatePlace extends CheckOptions {
  /** The gate applies to transitions from these states. Default: any. */
  from?: LifecycleState | readonly LifecycleState[];
  /** The gate applies to transitions to these states. */
  to: LifecycleState | readonly LifecycleState[];
}

interface ManualGate {
  type: 'manual';
  /** How many different people must have approved. Default: 1. */
  approvals?: number;
  /** Only people with one of these roles count. Default: anyone who may write. */
  roles?: readonly string[];
  /** Whether an author's own approval counts. Default: false. */
  allowAuthor?: boolean;
}

interface RoleGate {
  type: 'role';
  /** The actor needs one of these, besides a role that may write. */
  roles: readonly string[];
}

/** A check on a transition. Every gate that matches it must approve. */
export type GateOptions = GatePlace &
  ({ type: 'automatic' } | ManualGate | RoleGate | CustomCheck<ApprovalGate>);

const statesSchema = z
  .union([stateSchema, z.array(stateSchema).min(1, 'expected at least one state')], {
    error: ({ input }) => notAState([input].flat().find((each) => !stateSchema.safeParse(each).success)),
  })
  .transform((states) => [states].flat());
const place = { ...checkShape, from: statesSchema.optional(), to: statesSchema };

export const gateSchema = z.discriminatedUnion(
  'type',
  [
    optionsObject({ ...place, type: z.literal('automatic') }),
    optionsObject({
      ...place,
      type: z.literal('manual'),
      approvals: countSchema(1).default(1),
      roles: namesSchema.optional(),
      allowAuthor: z.boolean().default(false),
    }),
    optionsObject({ ...place, type: z.literal('role'), roles: namesSchema }),
    optionsObject({ ...place, ...customShape<ApprovalGate['evaluate']>() }).refine(hasOneSource, ONE_SOURCE),
  ],
  "expected a gate whose type is 'automatic', 'manual', 'role' or 'custom'",
);

export type CheckedGate = z.output<typeof gateSchema>;
