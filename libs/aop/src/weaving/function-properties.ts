import { OnceLogger } from '../errors/once-logger.js';
import { targetOf } from '../nest/instrumented.js';
import { decoratorName, isProtective, type Use } from './aspect-use.js';
import { declarationsOf, type Site } from './declarations.js';
import { createDispatcher } from './dispatcher.js';
import { covers } from './effective-uses.js';
import { isWrittenAsField, type Method } from './members.js';

/** What stands in the place of a property already. An instance can be covered more than once. */
const replacements = new WeakSet<object>();

/** Looks after the functions that instances of one class hold themselves, where no dispatcher stands. */
export class FunctionProperties {
  private readonly protections: readonly Use[];
  private readonly overrides = new Map<Site, { dispatcher: Method; written: WeakMap<object, Method> }>();
  private readonly log = new OnceLogger('Weaver');

  /** @param advised The methods that have aspects. */
  constructor(
    private readonly lineage: readonly object[],
    private readonly advised: ReadonlyMap<string | symbol, Site>,
    private readonly isProtected: (site: Site) => boolean,
  ) {
    this.protections = lineage.flatMap((each) => declarationsOf(each)?.uses.filter(isProtective) ?? []);
  }

  cover(instance: object): void {
    for (const key of this.protections.length > 0 ? Reflect.ownKeys(instance) : this.advised.keys()) {
      const property: unknown = Object.getOwnPropertyDescriptor(instance, key)?.value;
      if (typeof property !== 'function' || replacements.has(property)) continue;
      const hidden = this.advised.get(key);
      if (hidden === undefined) this.reportUnprotected(key, property as Method);
      else if (!this.uncover(instance, property as Method, hidden)) {
        // Only a warning, since the property may be a wrapper that does call the method.
        this.warn(
          key,
          'has aspects, but a property of the same name hides it. They run only if that property calls the method.',
        );
      }
    }
  }

  /** Whether calls of a property that hides a method now get what they should. */
  private uncover(instance: object, property: Method, site: Site): boolean {
    const { key } = site;
    const replaceWith = (method: Method, receiver = targetOf(instance)): boolean => {
      const value = method.bind(receiver);
      replacements.add(value);
      return Reflect.defineProperty(instance, key, { value });
    };
    // A constructor may have bound the bare method, before a pointcut put a dispatcher in its place.
    if (property.name === `bound ${String(key)}`)
      return site.uses.length > 0 || replaceWith(Reflect.get(this.lineage[0]!, key) as Method);
    if (!this.isProtected(site) || !isWrittenAsField(this.lineage, key, property)) return false;
    const { dispatcher, written } = this.overrideOf(site, property);
    written.set(instance, property);
    return replaceWith(dispatcher, instance);
  }

  private overrideOf(site: Site, property: Method): { dispatcher: Method; written: WeakMap<object, Method> } {
    let override = this.overrides.get(site);
    if (override === undefined) {
      const written = new WeakMap<object, Method>();
      const terminal: Method = function (...args) {
        return written.get(this as object)!.apply(this, args);
      };
      const own: Site = { ...site, terminal, isProperty: true, refresh: undefined };
      own.dispatcher = createDispatcher(own, property);
      this.overrides.set(site, (override = { dispatcher: own.dispatcher, written }));
    }
    return override;
  }

  private reportUnprotected(key: string | symbol, property: Method): void {
    if ('prototype' in property || !isWrittenAsField(this.lineage, key, property)) return;
    const type = this.lineage[0]!.constructor;
    const use = this.protections.find((each) => covers(each, { key, kind: 'method' }, type));
    if (use === undefined) return;
    this.warn(
      key,
      `is an arrow function, which the ${decoratorName(use.definition)} on its class does not cover.`,
    );
  }

  private warn(key: string | symbol, problem: string): void {
    const label = `${this.lineage[0]!.constructor.name}.${String(key)}`;
    this.log.warn(label, `${label} ${problem} Make the property a method.`);
  }
}
