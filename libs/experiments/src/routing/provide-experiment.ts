import { Scope, type Abstract, type InjectionToken, type Provider, type Type } from '@nestjs/common';
import { NoPointcuts, Weaver, WeavingError } from 'nestjs-weft';
import { injectionScopeOf, checkOptions, optionsObject, tokenName } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { announce } from '../definition/declarations.js';
import { ExperimentRegistry } from '../registry/experiment-registry.js';
import { type ExperimentMember, type RoutedMethod, type TrialReference } from '../registry/member.js';
import { missingModule, optionally } from '../required-module.js';
import { Deciders } from './deciders.js';
import { Membership, RoutedAs } from './experiment.aspect.js';
import { checkMemberOptions, tokenSchema, type MemberOptions } from './experiment.options.js';
import { checkFit, classOf, membersFor, type Injected } from './service-members.js';
import { createServiceProxyClass, currentTrial, forwardFields, type ProxyState } from './service-proxy.js';

/** Without its private members, which no other class could match. */
type Public<Service> = { [Key in keyof Service]: Service[Key] };

/** A class, which the experiment then provides, or a provider that the module can already inject. */
export type ServiceImplementation<Service> =
  Type<Public<Service>> | { useExisting: InjectionToken<Public<Service>> };

/** The options of `provideExperiment`. */
export interface ServiceExperimentOptions<
  Service,
  Text extends string = never,
  Mode extends string = string,
> extends MemberOptions<unknown, Text, Mode> {
  /** The experiment's name. Methods and services that share it switch together. */
  name: string;
  /** The implementation that runs unless a trial is selected. */
  control: ServiceImplementation<Service>;
  /** By key: an implementation, a provider's name, or `plugin:<id>/<alias>`. */
  trials?: Readonly<Record<string, ServiceImplementation<Service> | string>>;
  /** The methods that every trial must have. Default: the token's, and any others that the control has. */
  methods?: ReadonlyArray<unknown extends Service ? string : keyof Service & string>;
}

const injectedSchema = z.union(
  [z.custom<Type>((type) => typeof type === 'function'), optionsObject({ useExisting: tokenSchema })],
  "expected a class, { useExisting }, or for a trial a provider's name. If it is undefined, look for an import cycle",
);
const serviceSchema = z.object({ control: injectedSchema, methods: z.array(z.string()).min(1).optional() });

interface AppParts {
  readonly weaver: Weaver;
  readonly registry: ExperimentRegistry;
  readonly deciders: Deciders;
}

function partsProvider(token: symbol, subject: string, proxyClass: Type): Provider {
  return {
    provide: token,
    inject: [Weaver, ExperimentRegistry, Deciders].map(optionally),
    useFactory: (weaver?: Weaver, registry?: ExperimentRegistry, deciders?: Deciders): AppParts => {
      if (!weaver) throw missingModule(subject, 'AopModule');
      if (!registry || !deciders) throw missingModule(subject, 'ExperimentsModule');
      // A scoped proxy comes only with a request, and the weaver must see its class at boot.
      weaver.adopt(new proxyClass() as object);
      return { weaver, registry, deciders };
    },
  };
}

/** The control where it is the token's own class. A pointcut on that class applies to the proxy, and so only once. */
function behindProxy(control: Type<object>): Type {
  @NoPointcuts()
  class Control extends control {}
  return Object.defineProperty(Control, 'name', { value: control.name });
}

/**
 * Makes `token` resolve to a proxy that routes each call to the control or a trial.
 * Each of them stays an ordinary provider, with its own dependencies, scope, lifecycle hooks and aspects.
 */
export function provideExperiment<Service, Text extends string = never, Mode extends string = string>(
  token: Type<Service> | Abstract<Service> | string | symbol,
  options: ServiceExperimentOptions<NoInfer<Service>, Text, Mode>,
): Provider[] {
  const label = tokenName(token);
  const subject = `provideExperiment(${label})`;
  const { control: givenControl, methods: listed, ...rest } = options;
  const { control } = checkOptions(subject, serviceSchema, { control: givenControl, methods: listed });
  const { name, trials, aspects, settings } = checkMemberOptions(
    subject,
    z.union([z.string().min(1), injectedSchema]),
    rest,
  );
  announce({ kind: 'experiment', name, options });
  const members = membersFor(token, control, listed && [...listed]);
  const methods = members
    .filter(({ kind }) => kind !== 'setter')
    .map((member): RoutedMethod => ({ ...member, shape: member.shape ?? 'unknown' }));
  if (methods.length === 0) {
    throw new WeavingError(
      `${subject} finds no method on the token or the control. List them: methods: ['…'].`,
    );
  }

  const trialClasses = trials.map(([, trial]) => (typeof trial === 'string' ? undefined : classOf(trial)));
  const type = createServiceProxyClass(token, members, classOf(control), trialClasses);
  const injected: Injected[] = [control];
  const referenceTo = (trial: Injected | string): TrialReference => {
    if (typeof trial === 'string') return { provider: trial };
    const index = injected.push(trial) - 1;
    return { implementation: { version: '', receiver: (proxy) => type.stateOf(proxy).instances[index]! } };
  };
  const member: ExperimentMember = {
    label,
    serviceName: label,
    type,
    methods,
    settings,
    trials: new Map(trials.map(([key, trial]) => [key, referenceTo(trial)])),
  };
  for (const method of methods)
    RoutedAs(new Membership(name, member, method, aspects))(type.prototype as object, method.key);

  // A control that is the token's own class needs another token, since the proxy takes that one.
  const ownClass = Symbol(`${label} (control)`);
  const tokens = injected.map((source) =>
    source === token ? ownClass : typeof source === 'function' ? source : source.useExisting,
  );
  const parts = Symbol(`${label} (experiment)`);
  const createProxy = ({ weaver, registry, deciders }: AppParts, ...instances: object[]): object => {
    injected.forEach((source, index) => checkFit(label, source, methods, instances[index]!));
    forwardFields(type, instances[0]!);
    const state: ProxyState = {
      instances,
      current: () => currentTrial(name, member, proxy, registry, deciders) ?? instances[0]!,
    };
    const proxy = new type(state) as object;
    return weaver.adopt(proxy);
  };
  return [
    ...injected.flatMap((source, index) =>
      typeof source === 'function'
        ? [{ provide: tokens[index]!, useClass: source === token ? behindProxy(source) : source }]
        : [],
    ),
    {
      provide: token,
      inject: [parts, ...tokens],
      useFactory: createProxy,
      ...(injectionScopeOf(control).scope === Scope.TRANSIENT && { scope: Scope.TRANSIENT }),
    },
    partsProvider(parts, subject, type),
  ];
}
