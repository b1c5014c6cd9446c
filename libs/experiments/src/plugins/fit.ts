import type { ExperimentMember, RoutedMethod } from '../registry/member.js';
import type { IsolationMode, Manifest } from './manifest/manifest.schema.js';
import type { MemberForm } from './runtime/plugin-classes.js';

/** By each name that `plugin:<id>/<name>` may use, the name of the class's export. */
export function namesOf({ services }: Manifest): Map<string, string> {
  const classes = services.flatMap(({ implementations }) => implementations);
  return new Map(
    classes.flatMap(({ type, alias = type }) => [[alias, type] as const, [type, type] as const]),
  );
}

// Without a declared shape, only the plugin's own `async` shows that the callers expect to wait.
function isSynchronous({ kind, shape }: RoutedMethod, own: MemberForm | undefined): boolean {
  return kind !== 'method' || shape === 'value' || (shape === 'unknown' && own === 'function');
}

function hasOtherShape({ shape }: RoutedMethod, own: MemberForm | undefined): boolean {
  return (
    shape !== 'unknown' &&
    ((own === 'async' && shape !== 'promise') || (own === 'generator' && shape !== 'iterable'))
  );
}

/** Why a class with these members cannot stand in for a service, or nothing if it can. */
export function classMisfitOf(
  type: string,
  members: ReadonlyMap<string, MemberForm>,
  { methods, serviceName }: ExperimentMember,
  isolation: IsolationMode,
): string | undefined {
  const own = ({ key }: RoutedMethod): MemberForm | undefined => members.get(key as string);
  const names = (some: RoutedMethod[]): string => some.map(({ key }) => key as string).join(', ');
  const routed = methods.filter(({ key }) => typeof key === 'string');
  const offered = routed.filter(
    (method) => own(method) !== undefined && (method.kind !== 'method' || own(method) !== 'property'),
  );
  // What only the control shows may be its private helpers, but a class that has none of it is of no use.
  const lacking = routed.filter(
    (method) => !offered.includes(method) && (method.required || offered.length === 0),
  );
  if (lacking.length > 0)
    return `${type} lacks ${names(lacking)}, which ${serviceName} has. Add what is missing.`;

  const synchronous =
    isolation === 'full' ? offered.filter((method) => isSynchronous(method, own(method))) : [];
  if (synchronous.length > 0) {
    return (
      `${serviceName}.${names(synchronous)} is synchronous, but under the isolation 'full' every call is asynchronous. ` +
      "Make it async in the host and in the plugin, or use the isolation 'shared'."
    );
  }
  const other = offered.find((method) => hasOtherShape(method, own(method)));
  return (
    other &&
    `${type}.${names([other])} does not return the ${other.shape} that ${serviceName}'s callers expect. Give both the same shape.`
  );
}
