import type { Codecs } from './codecs/codecs.js';
import { copyTree, GraphCopier, Uncopyable } from './copy.js';
import { describeValue, valueKindOf } from './kinds.js';
import { estimateBytes } from './size.js';
import { treeCopierFor, type TreeCopier } from './tree-copier.js';

/** Finding a value's structure costs about ten copies, which an entry that is seldom hit would never earn back. */
const TAKES_BEFORE_COMPILING = 10;

/** A result as the cache stores it, safe from changes that callers make to their copies. `Values.hold` creates one. */
export class HeldValue {
  private knownBytes: number | undefined;
  private takes = 0;
  private copier: TreeCopier | undefined = undefined;

  private constructor(
    /** Never to be handed to a caller. */
    readonly held: unknown,
    private readonly copying: 'none' | 'tree' | Codecs,
  ) {}

  /** @internal */
  static of(value: unknown, copy: boolean, codecs: Codecs): HeldValue | Uncopyable {
    if (Object(value) !== value) return new HeldValue(value, 'none');
    try {
      if (!copy) {
        const isLive = valueKindOf(value as object) === 'live';
        return isLive ? new Uncopyable(describeValue(value), true) : new HeldValue(value, 'none');
      }
      const copier = new GraphCopier(codecs);
      const held = copier.copy(value);
      if (copier.shared !== undefined) return copier.shared;
      if (held === value) return new HeldValue(held, 'none');
      if (!copier.tree) return new HeldValue(held, codecs);
      return new HeldValue(held, 'tree');
    } catch {
      // That is no reason to fail a call that succeeded.
      return new Uncopyable('a value that throws when it is read or copied');
    }
  }

  /** Roughly how much memory the value takes. It is computed on the first read. */
  get bytes(): number {
    return (this.knownBytes ??= estimateBytes(this.held));
  }

  /** The value for one caller. */
  take(): unknown {
    if (this.copier !== undefined) return this.copier(this.held as never);
    if (this.copying === 'tree') {
      if (++this.takes === TAKES_BEFORE_COMPILING) this.copier = treeCopierFor(this.held as object);
      return copyTree(this.held as object);
    }
    return this.copying === 'none' ? this.held : new GraphCopier(this.copying).copy(this.held);
  }
}
