import type { Type } from '@nestjs/common';
import { instanceKey } from '../../nest/instrumented.js';
import { methodNamesOf } from '../../weaving/members.js';
import { NoPointcuts } from '../../weaving/pointcuts.js';
import { standFor } from '../../weaving/stand-for.js';
import { tokenClassOf } from '../../weaving/token-protection.js';
import type { Weaver } from '../../weaving/weaver.js';
import { classOf, forwardTo, instanceMembers, mergeMembers, tokenMembers } from '../offered-members.js';
import { createProxyClass, type ProxyMember } from '../../weaving/proxy-class.js';
import { tokenName } from '../../options/token.js';
import { markAsLayer } from '../../weaving/layers.js';

/** Outermost first, and the decorated object last. */
export type Layers = readonly object[];

/** The outermost proxy classes for one class of the decorated object. */
interface Variants {
  readonly first: Type;
  /** Empty for a decorator class that no pointcut singles out. Otherwise, its part of a key in `byMarks`. */
  readonly marks: Map<Type, string>;
  readonly byMarks: Map<string, Type>;
}

/** Makes the proxies of one decorated token in one app. Its classes are made once, also under request scope. */
@NoPointcuts()
export class LayeredProxies {
  private readonly outer = new WeakMap<object, Variants>();
  private readonly inner = new WeakMap<object, Type>();
  private readonly behind = new WeakMap<object, Layers>();

  constructor(
    private readonly token: unknown,
    private readonly listed: readonly ProxyMember[],
    private readonly isCoreAProvider: boolean,
    private readonly weaver: Weaver | undefined,
  ) {}

  /**
   * What callers get. Pointcuts apply here. Under request scope `when` may choose other layers each time. Those share
   * one class, and so its limits and breakers, unless a pointcut tells them apart.
   */
  outermost(layers: Layers): object {
    const core = layers.at(-1)!;
    const kind = classOf(core) ?? Object;
    const variants: Variants = this.outer.get(kind) ?? {
      first: this.classOver(core, 'proxy'),
      marks: new Map(),
      byMarks: new Map(),
    };
    this.outer.set(kind, variants);
    const key = layers
      .slice(0, -1)
      .map((layer) => this.markOf(classOf(layer)!, kind, variants))
      .join('');
    let Layered = variants.byMarks.get(key);
    if (Layered === undefined) {
      Layered = variants.byMarks.size === 0 ? variants.first : this.classOver(core, 'proxy');
      const classes = layers.flatMap((layer) => classOf(layer) ?? []);
      const exposed = this.isCoreAProvider ? classOf(core) : undefined;
      standFor(
        Layered,
        classes.filter((each) => each !== exposed),
        exposed,
      );
      variants.byMarks.set(key, Layered);
    }
    return new Layered(layers) as object;
  }

  /** What a decorator gets as `inner`. */
  within(layers: Layers): object {
    const core = layers.at(-1)!;
    const kind = classOf(core) ?? Object;
    let Layered = this.inner.get(kind);
    if (Layered === undefined) {
      markAsLayer((Layered = this.classOver(core, 'behind')));
      this.inner.set(kind, Layered);
    }
    const proxy = new Layered(layers) as object;
    this.behind.set(instanceKey(proxy), layers);
    return proxy;
  }

  /** The layers of an `inner`, which is one of these proxies or the decorated object itself. */
  layersOf(inner: object): Layers {
    return this.behind.get(instanceKey(inner)) ?? [inner];
  }

  private markOf(layer: Type, core: Type, { first, marks }: Variants): string {
    let mark = marks.get(layer);
    if (mark === undefined) {
      const always = [first, tokenClassOf(first) ?? first, ...(this.isCoreAProvider ? [] : [core])];
      mark = this.weaver?.singlesOut(layer, always, methodNamesOf(first)) ? `${marks.size},` : '';
      marks.set(layer, mark);
    }
    return mark;
  }

  private classOver(core: object, protection: 'proxy' | 'behind'): Type {
    const name = tokenName(this.token);
    return createProxyClass<Layers>(
      this.token,
      mergeMembers(this.listed, instanceMembers(core), tokenMembers(this.token)),
      (member) => (own, args) => {
        const answering = own.find((layer) => member.key in layer) ?? own.at(-1)!;
        return forwardTo(answering, member, args, name);
      },
      { receivers: (own) => own, primary: classOf(core), protection },
    );
  }
}
