import type { Type } from '@nestjs/common';
import {
  currentFrame,
  hashText,
  isRejection,
  OnceLogger,
  requireSynchronous,
  tenantOf,
  type AopEvents,
  type Call,
  type ErrorClassifier,
  type JoinPoint,
  type Uncopyable,
} from '../../toolkit/index.js';
import type { CheckedCacheOptions } from './cache.options.js';
import { answerWith, type Entry } from './entry.js';
import { Variants } from './influences/variants.js';
import { isPortable } from './instance-ids.js';
import { explainKey, keyValuesOf, type Keys } from './keys.js';
import { DEFAULT_TTL } from './lifetime.js';
import type { Loads } from './loading/loads.js';
import type { Counters } from './statistics.js';
import type { CacheLevels } from './store/cache-levels.js';
import type { Reading, SharedLevel } from './store/shared-level.js';
import { encodeEntry } from './store/stored-format.js';
import { keyTag, nameTag, tagsFor } from './tags.js';

const MISSES_BEFORE_WARNING = 1000;

const WARNINGS = {
  key: (advice: string) => `is not cached where its key holds ${advice}`,
  caller: (what: string) =>
    `depends on the caller, and is not cached where the context holds ${what}. Keep the principal and attributes plain data.`,
  live: (what: string) =>
    `is not cached where its result is or holds ${what}, which is a stream, a promise, a lazy query or a call's context. ` +
    "Return plain data. To have a thenable awaited, make the method async or add @Returns('promise').",
  uncopyable: (advice: string) => `is not cached where its result is or holds ${advice}.`,
  long: (what: string) => `is not cached where its stream has more than ${what} items.`,
  shape: (known: string) =>
    `is not cached where it returns a stream, since its results so far have had the shape '${known}'. Return one shape from every call.`,
  local: (what: string) =>
    `keeps results that hold ${what} in this process, because they would not come back from the store the same. ` +
    'Return plain data, or name each class in the type option or in cache.types.',
  ambient: (what: string) =>
    `is not cached where it reads ${what}. Keep plain data there, or say shared: true if the result does not depend on it.`,
  batch: (what: string) =>
    `is not cached where ${what}, since the result may be meant for another caller. Say shared: true if it is the same for all.`,
  unused: (what: string) =>
    `has an entry for each value of ${what}, and none has been used yet. If that is a value such as a request id, ` +
    'read it inside runUnobserved(), or say shared: true.',
  refresh: (what: string) => `failed to reload in the background, so a stale result was served: ${what}`,
};

/** What all caches of one name have in common. */
export interface CacheName {
  readonly text: string;
  readonly counters: Counters;
  readonly readers: CachedMethod[];
  readonly types: Type[];
  /** Whether a `@CachePut` may write to it, here or in another process. */
  writable: boolean;
}

export interface CacheParts {
  readonly name: CacheName;
  /** Stands for the method in the shared store. */
  readonly storeName: string;
  readonly keys: Keys;
  readonly levels: CacheLevels;
  readonly loads: Loads;
  readonly events: AopEvents;
  readonly errors: ErrorClassifier;
}

/** One use of `@Cache` in one app: its keys, tags and counts. */
export class CachedMethod {
  /** Spares the methods that have no personal entry the cost of the caller's key. */
  hasPersonalEntries = false;
  /** For how long an entry is of use after its `ttl`. */
  readonly grace: number;
  readonly variants = new Variants();
  /** The longest that an entry is known to be kept, which the store's tokens must outlast. */
  longestLife: number;
  private readonly log = new OnceLogger('MethodCache');

  constructor(
    readonly options: CheckedCacheOptions,
    readonly joinPoint: JoinPoint,
    readonly parts: CacheParts,
  ) {
    this.grace = Math.max(options.staleWhileRevalidate, options.staleIfError);
    this.longestLife = (typeof options.ttl === 'number' ? options.ttl : DEFAULT_TTL) + this.grace;
  }

  /** The key without ambient values. `undefined` for a call that is not cached. */
  keyOf(call: Call): string | undefined {
    const { when, key } = this.options;
    if (
      when !== undefined &&
      !requireSynchronous(when.apply(call.target, call.args), 'when', this.joinPoint.label)
    ) {
      return undefined;
    }
    const built = this.parts.keys.of(call.target, call.route?.partition, keyValuesOf(call, key));
    if (typeof built === 'string') return built;
    this.warnOnce('key', explainKey(built));
    return undefined;
  }

  /** Adds the ambient values that the method is known to read. `undefined` where one of them makes no key. */
  variantOf(base: string, reads?: Parameters<Variants['keyFor']>[1]): string | undefined {
    const key = this.variants.keyFor(base, reads);
    if (typeof key === 'string') return key;
    this.warnOnce('ambient', key.what);
    return undefined;
  }

  resultTagsOf(target: object, value: unknown): string[] {
    const { resultTags } = this.options;
    return resultTags ? tagsFor(resultTags, target, [value], this.joinPoint.label, 'resultTags') : [];
  }

  tagsOf(call: Call): string[] {
    const { text, writable } = this.parts.name;
    const tags = [nameTag(text), ...tagsFor(this.options.tags, call.target, call.args, this.joinPoint.label)];
    const given = writable && keyValuesOf(call, this.options.key);
    // A write drops the entries for its key with the properties in any order.
    const values = Array.isArray(given) && this.parts.levels.values.key(given, { anyOrder: true });
    if (typeof values === 'string') tags.push(keyTag(text, tenantOf(currentFrame().caller), values));
    return tags;
  }

  hit(entry: Entry, call: Call, stale = false): unknown {
    const { name, events } = this.parts;
    name.counters.hits++;
    call.route?.onCached?.(call);
    if (stale) name.counters.staleHits++;
    if (events.observed) {
      events.emit({ type: 'hit', method: this.joinPoint.label, trial: call.trial, name: name.text, stale });
    }
    return answerWith(entry, call);
  }

  countMiss({ trial }: Call): void {
    const { name, events } = this.parts;
    if (++name.counters.misses === MISSES_BEFORE_WARNING && name.counters.hits === 0) {
      const { names } = this.variants;
      if (names.length > 0) this.warnOnce('unused', names.join(' and '));
    }
    if (events.observed) events.emit({ type: 'miss', method: this.joinPoint.label, trial, name: name.text });
  }

  /** Whether an error says that the source is unwell, and is not its answer about this key or caller. */
  isOutage(error: unknown): boolean {
    return this.parts.errors.isOutage(error) || isRejection(error, 'CircuitOpenError');
  }

  keep(entry: Entry): boolean {
    this.hasPersonalEntries ||= entry.personal;
    this.longestLife = Math.max(this.longestLife, entry.keepUntil - Date.now());
    return this.parts.levels.memory.keep(entry);
  }

  /** The store, where it can serve this instance now. */
  storeFor(target: object | undefined): SharedLevel | undefined {
    const { shared } = this.parts.levels;
    return shared?.store.isUp && isPortable(this.parts.keys.instanceOf(target)) ? shared : undefined;
  }

  storeKey(key: string): string {
    const { storeName, keys } = this.parts;
    return `weft:entry:${hashText(JSON.stringify([storeName, key.slice(keys.id.length)]))}`;
  }

  /** As `share`, for an entry with tags that were not known before its load. */
  async shareWithLateTags(entry: Entry, reading: Reading): Promise<void> {
    const { shared, memory } = this.parts.levels;
    const completed = await shared?.addLateTags(reading, entry.tags, this.longestLife);
    if (completed === 'evicted') memory.drop(entry);
    else if (completed !== undefined) await this.share(entry, completed);
  }

  /** Copies an entry to the store, unless it rests on this process's experiments or would not survive. */
  share(entry: Entry, { tokens, patience }: Reading): Promise<void> | undefined {
    if (entry.dependencies !== undefined) return undefined;
    const { freshUntil, keepUntil } = entry;
    const [key, storedAt] = [this.storeKey(entry.key), Date.now()];
    const values = entry.items.map(({ held }) => held);
    const text = encodeEntry(
      key,
      { values, tokens, storedAt, freshUntil, keepUntil },
      this.parts.name.types,
      this.parts.levels.values,
    );
    if (typeof text !== 'string') {
      this.warnOnce('local', text.what);
      return undefined;
    }
    return this.parts.levels.shared?.write(key, text, Math.max(1, keepUntil - storedAt), patience);
  }

  warnOfResult({ what, live, cure }: Uncopyable): void {
    if (live) this.warnOnce('live', what);
    else
      this.warnOnce(
        'uncopyable',
        `${what}, which cannot be copied. ${cure}. If no caller edits it, set copy: false`,
      );
  }

  warnOnce(kind: keyof typeof WARNINGS, what: string): void {
    this.log.warn(kind, `${this.joinPoint.label} ${WARNINGS[kind](what)}`);
  }
}
