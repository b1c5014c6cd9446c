import {
  currentFrame,
  dependOnCaller,
  HeldValue,
  isRejection,
  isStream,
  recordResult,
  requireSynchronous,
  runInFrame,
  shapeOf,
  shapeOfResult,
  startResult,
  type ResultRecorder,
} from '../../../toolkit/index.js';
import type { Entry } from '../entry.js';
import { callerKey, personalKey } from '../keys.js';
import { DEFAULT_TTL, ttlFor, withJitter } from '../lifetime.js';
import type { Reading } from '../store/shared-level.js';
import type { Load } from './load.js';
import type { Lookup } from './lookup.js';
import { noteOutage } from './outages.js';

const LONGEST_STREAM = 1000;

/** Runs the method for a load, and makes an entry of what it delivers. */
export class Fill implements ResultRecorder {
  /** `undefined` once it is clear that there will be no entry. */
  private items: HeldValue[] | undefined = [];
  private isWanted = true;
  private hasDelivered = false;
  /** Of a stream, the shortest that an item has. */
  private ttl: number | undefined;
  private resultTags: Set<string> | undefined;

  /** @param reading What the shared store said before the load. Without it, the entry stays in this process. */
  constructor(
    private readonly lookup: Lookup,
    private readonly load: Load,
    private readonly reading: Reading | undefined,
    private readonly inBackground: boolean,
  ) {}

  run(): unknown {
    const { method, call, next } = this.lookup;
    const { influences, cancellation } = this.load;
    let result: unknown;
    try {
      result = runInFrame({ ...currentFrame(), influences, cancellation }, () => {
        const raw = next(call);
        // A lazy query must start within the frame too.
        return startResult(shapeOfResult(raw, call.joinPoint.shape), raw);
      });
    } catch (error) {
      return this.fail(error);
    }
    influences.beginWaiting();
    const shape = shapeOf(result);
    // A hit answers in the shape that the method is known by.
    if (isStream(shape) && shape !== call.joinPoint.shape) {
      this.items = undefined;
      method.warnOnce('shape', call.joinPoint.shape);
    }
    return recordResult(result, this);
  }

  add(value: unknown): void {
    this.hasDelivered = true;
    if (this.items === undefined || this.load.state !== 'running') return;
    const { method, call } = this.lookup;
    // A stream may be read inside a transaction that was not open when the method was called.
    if (method.parts.levels.transactions.isOpen()) return this.discard();
    const { unless, copy } = method.options;
    try {
      if (unless && requireSynchronous(unless.call(call.target, value), 'unless', call.joinPoint.label))
        this.isWanted = false;
      if (this.isWanted) this.measure(value);
    } catch (error) {
      this.load.end('nobody');
      throw error;
    }
    const { values } = method.parts.levels;
    const snapshot = values.hold(value, copy);
    const { influences } = this.load;
    // A getter, a function or a private field may hold the context, and show this caller to a later reader.
    if (!copy && influences.context && !influences.caller && !values.copy(value).complete)
      influences.addCaller();
    if (snapshot instanceof HeldValue && this.items.push(snapshot) <= LONGEST_STREAM) return;
    this.items = undefined;
    if (snapshot instanceof HeldValue) method.warnOnce('long', String(LONGEST_STREAM));
    else method.warnOfResult(snapshot);
  }

  /** The promise, if any, is for the write to the shared store. */
  complete(): Promise<void> | undefined {
    const { lookup, load, reading } = this;
    // What a method returns after an abort may be only a part of the answer.
    if (load.state !== 'running' || load.cancellation?.aborted) {
      load.end('anyone');
      return undefined;
    }
    const { method } = lookup;
    const entry = this.entry();
    const isKept = entry !== undefined && this.isWanted && method.keep(entry);
    load.end(entry ? { entry } : 'nobody');
    const sharing = isKept && reading ? this.share(entry, reading) : undefined;
    if (sharing === undefined || entry?.key !== lookup.stale?.key) this.retireStale();
    return sharing;
  }

  fail(error: unknown): unknown {
    const isSharable = this.load.state === 'running' && this.settleKey() !== undefined;
    const { caller, dependencies } = this.load.influences;
    // Even with `shared: true`: a refusal of one caller says nothing about the next.
    if (caller) dependOnCaller();
    // A quota may be the leader's own, and a limiter does not count as consulting the caller.
    const personal = caller || isRejection(error, 'RateLimitedError');
    const { stale, method } = this.lookup;
    const isForAll =
      !this.load.cancellation?.aborted && (stale?.personal || !isRejection(error, 'RateLimitedError'));
    this.load.end(isSharable ? { error, personal, dependencies } : 'nobody');
    if (!method.isOutage(error)) this.retireStale();
    else if (stale && isForAll && method.options.staleIfError > 0) noteOutage(stale);
    if (this.hasDelivered || this.inBackground) throw error;
    return this.lookup.recover(error);
  }

  discard(): void {
    this.load.end('nobody');
  }

  dismissWaiters(): void {
    this.load.dismiss('nobody');
  }

  setJoinable(isJoinable: boolean): void {
    const { load } = this;
    const { loads } = this.lookup.method.parts;
    if (!isJoinable) loads.unlist(load);
    else if (load.state === 'running' && loads.find(load.options.slot) === undefined) loads.list(load);
  }

  leave(stop: () => void): void {
    const { load } = this;
    load.leave(undefined);
    if (load.state === 'running') load.onAbandoned = stop;
    else stop();
  }

  private measure(value: unknown): void {
    const { method, call } = this.lookup;
    const ttl = ttlFor(method.options.ttl, call.target, value, call.joinPoint.label);
    this.ttl = Math.min(ttl, this.ttl ?? ttl);
    if (ttl === 0) this.isWanted = false;
    else for (const tag of method.resultTagsOf(call.target, value)) (this.resultTags ??= new Set()).add(tag);
  }

  private share(entry: Entry, reading: Reading): Promise<void> | undefined {
    const { method } = this.lookup;
    return this.resultTags ? method.shareWithLateTags(entry, reading) : method.share(entry, reading);
  }

  /** The key with the ambient values that the load has read. `undefined` where its outcome is for this call alone. */
  private settleKey(): string | undefined {
    const { method, base } = this.lookup;
    const { influences } = this.load;
    return influences.atStart(() => {
      const readByOthers = influences.adoptFromRequest();
      if (influences.reads !== undefined) method.variants.learn(influences.reads.values());
      if (influences.sawOpenWrite) return undefined;
      if (method.options.shared) return base;
      if (influences.isUnsharable) {
        method.warnOnce(
          'batch',
          'it gets a value from a batch of another request, or its context changes while it runs',
        );
      } else if (!readByOthers.every((key) => method.variants.has(key))) {
        method.warnOnce(
          'batch',
          'another cached method of the request reads a ContextSlot or nestjs-cls while it runs',
        );
      } else return method.variantOf(base, influences.reads);
      return undefined;
    });
  }

  private entry(): Entry | undefined {
    const { lookup, load, items } = this;
    const { method } = lookup;
    const key = this.settleKey();
    method.variants.hasLearnt = true;
    const tags = this.resultTags
      ? [...new Set([...load.options.tags, ...this.resultTags])]
      : load.options.tags;
    const { oldestBatch } = load.influences;
    // A DataLoader may have answered from its memory, with a value from before an eviction.
    const isOld =
      oldestBatch < load.options.since && method.parts.levels.memory.evictedSince(oldestBatch, tags);
    if (key === undefined || isOld || lookup.skips(tags)) return undefined;
    const personal = load.isPersonal;
    if (personal) {
      const caller = callerKey(method.parts.levels.values);
      if (typeof caller !== 'string') method.warnOnce('caller', caller.what);
      // Roles that changed during the load leave it unclear whose result this is.
      if (caller !== lookup.caller) return undefined;
    }
    const { ttl, jitter } = method.options;
    const freshUntil =
      Date.now() + withJitter(this.ttl ?? (typeof ttl === 'number' ? ttl : DEFAULT_TTL), jitter);
    const { dependencies } = load.influences;
    return (
      items && {
        key: personal ? personalKey(key, lookup.caller!) : key,
        items,
        tags,
        personal,
        // Work that the method left running may go on adding to the original.
        dependencies: dependencies && new Map(dependencies),
        freshUntil,
        keepUntil: freshUntil + method.grace,
        since: load.options.since,
        writtenFrom: 0,
      }
    );
  }

  /** The source has answered, so the old entry may no longer stand in for it. */
  private retireStale(): void {
    const { stale, method } = this.lookup;
    if (stale === undefined) return;
    method.parts.levels.memory.drop(stale);
    if (this.reading?.found) void method.parts.levels.shared?.remove(method.storeKey(stale.key));
  }
}
