import {
  currentFrame,
  HeldValue,
  identityOf,
  Influences,
  type AmbientValue,
  runInFrame,
  type Next,
  requireSynchronous,
  tenantOf,
  type Call,
  type Unkeyable,
} from '../../toolkit/index.js';
import type { WriteEffects } from './after-success.js';
import type { CheckedCachePutOptions } from './cache.options.js';
import type { CachedMethod, CacheName } from './cached-method.js';
import type { Entry } from './entry.js';
import { clsHoldsValues, isTransactionKey } from './influences/nestjs-cls.js';
import { callerKey, personalKey } from './keys.js';
import { ttlFor, withJitter } from './lifetime.js';
import type { CacheLevels } from './store/cache-levels.js';
import { keyTag, nameTag, tagsFor } from './tags.js';

/** Of several methods with one name, there is no telling which a written result is for. */
export function soleReaderOf({ readers }: CacheName): CachedMethod | undefined {
  return readers.length === 1 ? readers[0] : undefined;
}

function hasAmbientValues(): boolean {
  for (let slot = currentFrame().slots; slot !== undefined; slot = slot.outer) {
    if (slot.affectsResults && slot.value !== undefined) return true;
  }
  return clsHoldsValues();
}

class WriteInfluences extends Influences {
  /** The keys of the ambient values that the write has found filled. */
  readonly ambients = new Set<unknown>();

  override addAmbient(ambient: AmbientValue, value: unknown): void {
    if (value !== undefined) this.ambients.add(ambient.key);
    super.addAmbient(ambient, value);
  }
}

/** One call of a method with `@CachePut`. It drops all that is cached under its key, and then offers its result. */
export class Put implements WriteEffects {
  readonly keepsResult = true;
  readonly evicts: readonly string[];
  private readonly tags: string[];
  private readonly caller: string | Unkeyable;
  private readonly hasIdentity = identityOf(currentFrame().caller) !== undefined;
  private readonly startedAt: number;
  private readonly isWanted: boolean;
  private readonly influences = new WriteInfluences(currentFrame().influences);

  /** Made before the write, which may edit its arguments, and must not happen if the cache cannot follow it. */
  constructor(
    private readonly call: Call,
    private readonly options: CheckedCachePutOptions,
    private readonly name: CacheName,
    private readonly levels: CacheLevels,
    private readonly key: {
      readonly values: readonly unknown[];
      readonly encoded: string;
      readonly inAnyOrder: string;
    },
    isForReader: boolean,
  ) {
    const { target, args, joinPoint } = call;
    this.caller = callerKey(levels.values);
    this.evicts = [keyTag(name.text, tenantOf(currentFrame().caller), key.inAnyOrder)];
    this.tags = [nameTag(name.text), ...this.evicts, ...tagsFor(options.tags, target, args, joinPoint.label)];
    this.isWanted =
      isForReader &&
      (!options.when ||
        Boolean(requireSynchronous(options.when.apply(target, args), 'when', joinPoint.label)));
    this.startedAt = levels.memory.now();
  }

  /** Runs the method, and notes what goes into its result. */
  run(next: Next): unknown {
    return runInFrame({ ...currentFrame(), influences: this.influences }, () => next(this.call));
  }

  changed(): Promise<void> | undefined {
    this.influences.end();
    return this.levels.evict(this.evicts);
  }

  succeeded(value: unknown): Promise<void> | undefined {
    const { memory } = this.levels;
    const reader = soleReaderOf(this.name);
    const wanted = reader && this.readersView(reader, value);
    const tags = [...new Set([...this.tags, ...(wanted?.tags ?? [])])];
    // After another write that overlapped this one, only the source knows which came last.
    const isOvertaken = memory.evictedSince(this.startedAt, tags);
    const evictedAt = performance.now();
    const eviction = this.changed();
    const entry =
      wanted && !isOvertaken && this.wants(value)
        ? this.entryFor(reader, value, tags, wanted.ttl)
        : undefined;
    if (!reader || !entry || !reader.keep(entry) || !eviction) return eviction;
    return eviction.then(() => this.share(reader, entry, performance.now() - evictedAt));
  }

  private wants(value: unknown): boolean {
    // Such a result is not for every reader, and a written entry is not checked again.
    if ([...(this.influences.dependencies?.keys() ?? [])].some((each) => each.restrictsAccess)) return false;
    const { unless } = this.options;
    const { target, joinPoint } = this.call;
    return (
      this.isWanted && !(unless && requireSynchronous(unless.call(target, value), 'unless', joinPoint.label))
    );
  }

  /** `undefined` where the reader's functions cannot make sense of this result. That must not fail the write. */
  private readersView(reader: CachedMethod, value: unknown): { tags: string[]; ttl: number } | undefined {
    const { target } = this.call;
    try {
      const ttl =
        this.options.ttl === undefined
          ? ttlFor(reader.options.ttl, target, value, reader.joinPoint.label)
          : 0;
      return { tags: [...this.guessTags(reader), ...reader.resultTagsOf(target, value)], ttl };
    } catch {
      return undefined;
    }
  }

  /** The reader's tags, had it been called with the key as its arguments. A shared store needs them now. */
  private guessTags(reader: CachedMethod): string[] {
    try {
      return tagsFor(reader.options.tags, this.call.target, this.key.values, reader.joinPoint.label);
    } catch {
      return [];
    }
  }

  private instanceOf({ joinPoint }: CachedMethod): object | undefined {
    return this.call.joinPoint.type === joinPoint.type ? this.call.target : undefined;
  }

  private entryFor(
    reader: CachedMethod,
    value: unknown,
    tags: string[],
    readersTtl: number,
  ): Entry | undefined {
    const { options, caller } = this;
    const { shared = reader.options.shared, copy = reader.options.copy } = options;
    const { target, joinPoint } = this.call;
    const ttl = options.ttl === undefined ? readersTtl : ttlFor(options.ttl, target, value, joinPoint.label);
    const base = reader.parts.keys.withEncoded(
      this.instanceOf(reader),
      this.call.route?.partition,
      this.key.encoded,
    );
    const key = typeof base === 'string' && ttl > 0 ? reader.variantOf(base) : undefined;
    const snapshot = this.levels.values.hold(value, copy);
    if (!(snapshot instanceof HeldValue)) {
      reader.warnOfResult(snapshot);
      return undefined;
    }
    // The reader's own checks have not run on this result, so nobody but the writer is known to be allowed it.
    if (typeof key !== 'string' || (!shared && typeof caller !== 'string')) return undefined;
    // Callers with no identity are told apart only by the ambient values in the reader's key.
    // A transaction is none of them where it is followed, since it has committed by now.
    const isHarmless = (each: unknown): boolean =>
      reader.variants.has(each) || (this.levels.transactions.enabled && isTransactionKey(each));
    const isKnown =
      this.hasIdentity ||
      ([...this.influences.ambients].every(isHarmless) && (reader.variants.hasLearnt || !hasAmbientValues()));
    if (!shared && !isKnown) return undefined;
    const freshUntil = Date.now() + withJitter(ttl, reader.options.jitter);
    return {
      key: shared ? key : personalKey(key, caller as string),
      items: [snapshot],
      tags,
      personal: !shared,
      dependencies: undefined,
      freshUntil,
      keepUntil: freshUntil + reader.grace,
      since: this.levels.memory.now(),
      writtenFrom: this.startedAt,
    };
  }

  private async share(reader: CachedMethod, entry: Entry, spent: number): Promise<void> {
    const query = { keys: [], tags: entry.tags, types: [], life: entry.keepUntil - Date.now() };
    const patience = this.levels.settings.storeTimeout - spent;
    const reading = await reader.storeFor(this.instanceOf(reader))?.read(query, patience);
    if (reading && !this.levels.memory.evictedSince(entry.since, entry.tags))
      await reader.share(entry, reading);
  }
}
