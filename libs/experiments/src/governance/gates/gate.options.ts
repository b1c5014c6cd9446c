import { optionsObject } from 'nestjs-weft';
import { z } from 'zod';
import type { CheckedSettings } from '../../definition/settings.js';
import type { Actor } from '../access/actor.js';
import { checkShape, customShape, hasOneSource, namesSchema, ONE_SOURCE } from '../checks.js';
import type { CheckOptions, CustomCheck } from '../checks.js';
import { LIFECYCLE_STATES, type LifecycleState } from '../lifecycle/lifecycle.js';
import type { Approval, GateEvaluation, JsonObject } from '../records.js';

/** What a gate is told about the transition. */
export interface GateContext {
  readonly experimentName: string;
  readonly currentState: LifecycleState;
  readonly targetState: LifecycleState;
  readonly actor: Actor;
  readonly reason: string;
  /** The transition's `metadata`, or `{}`. */
  readonly metadata: Readonly<JsonObject>;
  readonly settings: Readonly<CheckedSettings>;
  /** The approvals of the settings as they stand, the authors' own among them. */
  readonly approvals: readonly Approval[];
  /** Who stored the settings, and who asked for their approval. */
  readonly authors: readonly string[];
}

/** Only `approved` lets the transition through. */
export interface GateAnswer {
  status: GateEvaluation['status'];
  reason?: string;
}

/** A gate of your own. It may be asked more than once, and by dry runs, so it should change nothing. */
export interface ApprovalGate {
  evaluate(context: GateContext): GateAnswer | Promise<GateAnswer>;
}

interface GatePlace extends CheckOptions {
  /** Default: any state. */
  from?: LifecycleState | readonly LifecycleState[];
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

/** A check on a transition. Every gate that matches it must approve. */
export type GateOptions = GatePlace &
  (
    | { type: 'automatic' }
    | ManualGate
    | { type: 'role'; roles: readonly string[] }
    | CustomCheck<ApprovalGate>
  );

const statesSchema = z.preprocess(
  (states) => (Array.isArray(states) ? states : [states]),
  z.array(z.enum(LIFECYCLE_STATES)).min(1),
);
const place = { ...checkShape, from: statesSchema.optional(), to: statesSchema };

export const gateSchema = z.discriminatedUnion(
  'type',
  [
    optionsObject({ ...place, type: z.literal('automatic') }),
    optionsObject({
      ...place,
      type: z.literal('manual'),
      approvals: z.int().min(1).default(1),
      roles: namesSchema.optional(),
      allowAuthor: z.boolean().default(false),
    }),
    optionsObject({ ...place, type: z.literal('role'), roles: namesSchema }),
    optionsObject({ ...place, ...customShape<ApprovalGate['evaluate']>() }).refine(hasOneSource, ONE_SOURCE),
  ],
  "expected a gate whose type is 'automatic', 'manual', 'role' or 'custom'",
);

export type CheckedGate = z.output<typeof gateSchema>;
