import type { CanActivate, Type } from '@nestjs/common';
import type { Duration } from 'nestjs-weft';
import { optionsObject, timerSchema } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { gateSchema, type GateOptions } from './gates/gate.options.js';
import { policySchema, type PolicyOptions } from './policies/policy.options.js';

export const GOVERNANCE_OPTIONS = Symbol.for('nestjs-weft:governance-options');

/** The options of `GovernanceModule`. Only `roles` is required. */
export interface GovernanceOptions<Text extends string = never> {
  /** `'sqlite:<file>'`, `'sqlite::memory:'` or `'postgres://…'`. Default: `'sqlite:data/weft.db'`. */
  database?: string;
  /** The roles that may read, and those that may write. A user needs one role from the list. */
  roles: { read: readonly string[]; write: readonly string[] };
  /** Checks on transitions. Default: none. */
  gates?: readonly GateOptions[];
  /** Rules for transitions, new versions and rollbacks. Default: none. */
  policies?: readonly PolicyOptions<Text>[];
  /** The guards that authenticate a caller, for an app with no global guard. Default: none. */
  guards?: readonly (Type<CanActivate> | CanActivate)[];
  /** Where the routes are, outside any global prefix; `false` for none. Default: `'api/governance'`. */
  path?: string | false;
  /** Where the dashboard is, outside any global prefix; `false` for none. Default: `'weft'`. */
  dashboard?: string | false;
  /** Other sites whose pages may post to the routes, such as `'https://admin.example.com'`. Default: none. */
  trustedOrigins?: readonly string[];
  /** How long to wait for the database. Default: `'3s'`. */
  storeTimeout?: Duration<Text>;
  /** How often to look for changes that no notification announced. Default: `'500ms'`. */
  pollInterval?: Duration<Text>;
  /** How long a gate or a policy may take before it blocks. Default: `'10s'`. */
  checkTimeout?: Duration<Text>;
}

const waitSchema = timerSchema.refine((milliseconds) => milliseconds > 0, 'expected more than 0');
const rolesSchema = z.array(z.string().min(1), 'expected a list of roles');

const guardSchema = z.custom<Type<CanActivate> | CanActivate>(
  (guard) => typeof guard === 'function' || typeof (guard as CanActivate | null)?.canActivate === 'function',
  "expected a guard's class or instance",
);

const EXPECTED_PATH = "expected a fixed path such as 'admin/experiments', or false";
const pathSchema = z
  .custom<string | false>(
    (path) => path === false || (typeof path === 'string' && /^\/?[\w.~-]+(\/[\w.~-]+)*\/?$/.test(path)),
    EXPECTED_PATH,
  )
  .transform((path) => path && path.replace(/^\/|\/$/g, ''));

const originSchema = z
  .string()
  .refine(
    (origin) => URL.canParse(origin) && new URL(origin).origin === origin,
    "expected an origin such as 'https://admin.example.com'",
  );

export const governanceOptionsSchema = optionsObject({
  database: z
    .string("expected 'sqlite:<file>', 'sqlite::memory:' or 'postgres://…'")
    .default('sqlite:data/weft.db'),
  roles: z
    .unknown()
    .refine(
      (roles) => roles !== undefined,
      "it is required, such as { read: ['viewer'], write: ['operator'] }",
    )
    .pipe(optionsObject({ read: rolesSchema, write: rolesSchema })),
  gates: z.array(gateSchema).default([]),
  policies: z.array(policySchema).default([]),
  guards: z.array(guardSchema).default([]),
  path: pathSchema.default('api/governance'),
  dashboard: pathSchema.default('weft'),
  trustedOrigins: z.array(originSchema).default([]),
  storeTimeout: waitSchema.default(3000),
  pollInterval: waitSchema.default(500),
  checkTimeout: waitSchema.default(10_000),
}).refine(({ path, dashboard }) => path === false || path !== dashboard, {
  path: ['dashboard'],
  message: "expected another path than that of the routes, which 'path' gives",
});

export type CheckedOptions = z.output<typeof governanceOptionsSchema>;
