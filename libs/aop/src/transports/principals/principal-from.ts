import { z } from 'zod';
import type { Principal } from '../../context/caller.js';
import { checkOptions, optionsObject } from '../../options/check-options.js';
import { isUser, principalOf, type UserPaths } from './user-fields.js';

/** Where a principal's fields are in `request.user`: each is a key, or a path of keys that may run through arrays. */
export interface PrincipalFields {
  /** Default: `id`, else `sub`, else `userId`. */
  id?: string | readonly string[];
  /** Default: the strings in the array `roles`. */
  roles?: string | readonly string[];
  /** Default: the strings in the array `permissions`, else the words of `scope`. */
  permissions?: string | readonly string[];
}

/** A reader for `context.principal`. A reader of your own may call it. */
export type PrincipalReader = (request: { readonly user?: unknown }) => Principal | undefined;

/** Makes readers for `context.principal`. */
export interface PrincipalFrom {
  /** A single value counts as a list of one, a string is split at spaces and commas, and a number becomes a string. */
  (fields: PrincipalFields): PrincipalReader;
  /** For a Keycloak token: `sub`, the realm's roles in `realm_access.roles`, and `scope`. */
  keycloak(): PrincipalReader;
  /** For an Amazon Cognito token: `sub`, `cognito:groups` and `scope`. */
  cognito(): PrincipalReader;
  /** For an Auth0 token: `sub`, the custom claim `<namespace>/roles`, and `permissions`, else `scope`. */
  auth0(namespace: string): PrincipalReader;
  /** For a Microsoft Entra ID token: `oid`, else `sub`, the app roles in `roles`, and `scp`. */
  entra(): PrincipalReader;
}

const PATHS = Symbol.for('nestjs-weft:user-paths');

const keySchema = z.string().min(1, 'expected a key');
const pathSchema = z
  .union([keySchema, z.array(keySchema).min(1, 'expected at least one key')], {
    error: "expected a key, or a path of keys such as ['roles', 'name']",
  })
  .transform((path) => [path].flat())
  .optional();
const fieldsSchema = z.lazy(() =>
  optionsObject({ id: pathSchema, roles: pathSchema, permissions: pathSchema }),
);
const auth0Schema = z.lazy(() =>
  optionsObject({
    namespace: z
      .string({ error: "expected the prefix of your roles claim, such as 'https://example.com'" })
      .min(1),
  }),
);

function readerOf(paths: UserPaths): PrincipalReader {
  const read = (request: { user?: unknown; raw?: unknown }): Principal | undefined =>
    principalOf(request.user ?? (isUser(request.raw) ? request.raw.user : undefined), paths);
  return Object.assign(read, { [PATHS]: paths });
}

/** The paths of a reader that `principalFrom` made, so that each transport can apply them to its own user. */
export function pathsOf(reader: object): UserPaths | undefined {
  return (reader as { [PATHS]?: UserPaths })[PATHS];
}

/** Creates a reader for `context.principal`, for users whose id, roles or permissions are not in the default fields. */
export const principalFrom: PrincipalFrom = Object.assign(
  (fields: PrincipalFields) => readerOf(checkOptions('principalFrom', fieldsSchema, fields)),
  {
    keycloak: () => readerOf({ id: ['sub'], roles: ['realm_access', 'roles'], permissions: ['scope'] }),
    cognito: () => readerOf({ id: ['sub'], roles: ['cognito:groups'], permissions: ['scope'] }),
    auth0(namespace: string): PrincipalReader {
      checkOptions('principalFrom.auth0', auth0Schema, { namespace });
      return readerOf({ id: ['sub'], roles: [`${namespace.replace(/\/$/, '')}/roles`] });
    },
    // Entra's `sub` differs from one application to the next. `oid` is the same in all of them.
    entra: () => readerOf({ id: ['oid'], otherId: ['sub'], roles: ['roles'], permissions: ['scp'] }),
  },
);
