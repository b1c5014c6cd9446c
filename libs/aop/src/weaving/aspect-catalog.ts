import { decoratorName, isSameAspect, type AspectDefinition } from './aspect-use.js';
import { roleOf, type Advisor, type AspectRole } from './aspect.decorator.js';
import type { Providers } from '../nest/providers.js';
import { WeavingError } from '../errors/weaving.error.js';

export interface KnownAspect extends AspectRole {
  /** That of its decorator, such as `@Retry`. */
  readonly name: string;
  readonly advisor: Advisor;
}

const BUILT_IN_MODULES: Record<string, string> = {
  experiment: 'ExperimentsModule.forRoot()',
  featureGate: 'ExperimentsModule.forRoot()',
};

/** The aspects of one app. */
export class AspectCatalog {
  private readonly found = new Map<AspectDefinition, KnownAspect>();

  constructor(private readonly providers: Providers) {}

  find(definition: AspectDefinition, label: string): KnownAspect {
    let aspect = this.found.get(definition);
    if (aspect === undefined) this.found.set(definition, (aspect = this.lookUp(definition, label)));
    return aspect;
  }

  private lookUp(definition: AspectDefinition, label: string): KnownAspect {
    const name = decoratorName(definition);
    const subject = `${label} has ${name}, but`;
    const candidates = this.providers.all().flatMap((provider) => {
      const type = [...new Set([provider.type, provider.token])].find(roleOf) as { name: string } | undefined;
      const role = roleOf(type);
      return role && isSameAspect(role.definition, definition) ? [{ provider, role, type: type! }] : [];
    });
    const [first] = candidates;
    if (first === undefined) {
      const module = BUILT_IN_MODULES[definition.name];
      const cure = module
        ? `Import ${module}.`
        : `Add a class marked @Aspect(${name.slice(1)}) to a module's providers.`;
      throw new WeavingError(`${subject} the app has no aspect for it. ${cure}`);
    }
    const claimants = [...new Set(candidates.map(({ type }) => type))].map((type) => type.name);
    if (claimants.length > 1)
      throw new WeavingError(
        `${subject} several aspects claim it: ${claimants.join(', ')}. Provide only one.`,
      );
    const advisor = first.provider.get(`${subject} its aspect`) as Advisor | null;
    if (typeof advisor?.advise !== 'function')
      throw new WeavingError(
        `${subject} its aspect ${claimants[0]} has no advise(options, joinPoint) method.`,
      );
    return { ...first.role, name, advisor };
  }
}
