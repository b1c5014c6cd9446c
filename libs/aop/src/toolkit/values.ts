import { Inject, Injectable, type Type } from '@nestjs/common';
import { AOP_OPTIONS } from '../options/feature.js';
import { Codecs } from '../values/codecs/codecs.js';
import type { CheckedValueType } from '../values/codecs/value-types.js';
import { copyWith, type Uncopyable } from '../values/copy.js';
import { keyWith, type KeyOptions, type Unkeyable } from '../values/encode-key.js';
import { HeldValue } from '../values/held-value.js';
import {
  deserializeWith,
  importClassesOf,
  serializeWith,
  type NotPortable,
  type Serialized,
} from '../values/serialize.js';

/**
 * Builds keys from values, and copies and serialises them, as the cache does. It supports plain data, ordinary classes,
 * the values of well-known libraries, and the app's `cache.types`. For anything else it returns the reason. No method
 * throws.
 */
@Injectable()
export class Values {
  private readonly codecs: Codecs;

  constructor(@Inject(AOP_OPTIONS) options: { cache: { types: readonly object[] } }) {
    this.codecs = new Codecs(options.cache.types as readonly CheckedValueType[]);
  }

  /** A string that is the same for two lists only if their values are equal in type and content. */
  key(values: readonly unknown[], options?: KeyOptions): string | Unkeyable {
    return keyWith(this.codecs, values, options);
  }

  /** A deep copy. A part that cannot be copied is shared with the original, and `complete` is then `false`. */
  copy<Value>(value: Value): { value: Value; complete: boolean } {
    return copyWith(this.codecs, value);
  }

  /** Keeps a value for later callers. Each gets a copy, or the value itself where `copy` is `false`. */
  hold(value: unknown, copy = true): HeldValue | Uncopyable {
    return HeldValue.of(value, copy, this.codecs);
  }

  /** A value as text for a store. `types` lists the ordinary classes that it may hold. */
  serialize(value: unknown, types: readonly Type[] = []): Serialized | NotPortable {
    return serializeWith(this.codecs, value, types);
  }

  /** Reads the text from `serialize`. `undefined` where it is damaged, or needs a class that this process lacks. */
  deserialize(text: string, types: readonly Type[] = []): { value: unknown } | undefined {
    return deserializeWith(this.codecs, text, types);
  }

  /**
   * For a text that `deserialize` could not read: imports the well-known libraries whose values it holds, where the
   * app has them as ES modules. A second try may then succeed. It never rejects.
   */
  importClasses(text: string, types: readonly Type[] = []): Promise<void> {
    return importClassesOf(text, types);
  }
}
