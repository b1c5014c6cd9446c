import type { ComponentChildren } from 'preact';
import type { JsonObject, PolicyEvaluation } from '../data/types.js';

export interface Outcome {
  message: string;
  warnings?: string[];
}

/**
 * A change that asks for a reason. It is made from the experiment as it was when its dialog opened, so what
 * someone else changes meanwhile is a conflict, and is not overwritten.
 */
export interface Action {
  title: string;
  explanation: string;
  confirm: string;
  isDangerous?: boolean;
  fields?: ComponentChildren;
  run(reason: string, field: (name: string) => string): Promise<Outcome>;
}

/** Policies below Critical let a change through, and still have something to say. */
export function outcomeOf(message: string, { evaluations }: { evaluations: PolicyEvaluation[] }): Outcome {
  const broken = evaluations.filter(({ isCompliant }) => !isCompliant);
  return {
    message,
    warnings: broken.map((each) => `${each.severity} from the policy ${each.policyName}: ${each.reason}`),
  };
}

export function parseJson(label: string, text: string): JsonObject {
  try {
    return JSON.parse(text) as JsonObject;
  } catch (error) {
    throw new Error(`${label} must be JSON: ${(error as Error).message}`);
  }
}
