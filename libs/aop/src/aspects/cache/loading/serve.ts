import {
  canShareRun,
  canWait,
  currentCancellation,
  currentFrame,
  whenSubscribed,
  type Call,
  type Next,
} from '../../../toolkit/index.js';
import type { CachedMethod } from '../cached-method.js';
import { passOn, stillHolds, type Entry } from '../entry.js';
import { readInTransaction } from '../in-transaction.js';
import { OpenWrite } from '../open-writes.js';
import { waitForLoad, waitAsLeader } from './waiting.js';
import { apartFromCall, canRefresh, lead, openLoad, refresh } from './lead.js';
import type { JoinScope, Load, LoadResult } from './load.js';
import { Lookup } from './lookup.js';
import { isSourceDown } from './outages.js';

/** Answers one call of a cached method. */
export function serve(method: CachedMethod, call: Call, next: Next, scope: JoinScope): unknown {
  let base: string | undefined;
  let key: string | undefined;
  try {
    base = method.keyOf(call);
    key = base === undefined ? undefined : method.variantOf(base);
  } catch (error) {
    return call.reject(error);
  }
  if (key === undefined) return bypass(method, call, next);
  const entry = method.parts.levels.memory.get(key);
  if (entry !== undefined && Date.now() < entry.freshUntil && !entry.writtenFrom && !entry.dependencies) {
    // An Observable is looked up at its subscription, and an unknown shape allows no answer.
    const { shape } = call.joinPoint;
    if ((shape === 'promise' || shape === 'value') && OpenWrite.current() === undefined)
      return method.hit(entry, call);
  }
  return serveSlowly(new Lookup(method, call, next, base!, key), scope);
}

/** Runs the method without the cache. */
export function bypass(method: CachedMethod, call: Call, next: Next): unknown {
  method.parts.name.counters.bypassed++;
  return next(call);
}

function serveSlowly(lookup: Lookup, scope: JoinScope): unknown {
  const { call } = lookup;
  try {
    return whenSubscribed(call.joinPoint.shape, () => lookUp(lookup, scope));
  } catch (error) {
    return call.reject(error);
  }
}

function lookUp(lookup: Lookup, scope: JoinScope): unknown {
  const { method, call, next } = lookup;
  // A stream may have been made outside the transaction that subscribes to it.
  if (method.parts.levels.transactions.isOpen()) return readInTransaction(method, call, next);
  if (OpenWrite.current() !== undefined && lookup.skips(lookup.tags)) return bypass(method, call, next);
  const entry = lookup.find();
  if (entry !== undefined && Date.now() < entry.freshUntil) return method.hit(entry, call);
  lookup.stale = entry;
  const stale = entry === undefined ? staleWithoutSlots(lookup) : staleAtOnce(lookup, entry);
  if (stale !== undefined) return method.hit(stale, call, true);
  if (currentCancellation()?.aborted) return bypass(method, call, next);

  const slot = slotFor(lookup, scope);
  const running = method.parts.loads.find(slot);
  // A method that calls itself with the same key would wait for its own answer.
  if (running?.influences.encloses(currentFrame().influences)) return bypass(method, call, next);
  if (entry !== undefined && scope === 'anyone' && waitsBriefly(lookup)) return waitBriefly(lookup, entry);
  if (running !== undefined && call.joinPoint.shape !== 'unknown') {
    return waitForLoad(running, call, lookup.caller, (result) => afterWaiting(lookup, running, result!));
  }
  const load = openLoad(lookup, slot);
  const onStale = entry === undefined ? (): unknown => serve(method, call, next, scope) : undefined;
  return waitAsLeader(load, lead(lookup, load, false, onStale));
}

/** The stale entry, where the call gets it without waiting. A reload is then started if one is due. */
function staleAtOnce(lookup: Lookup, entry: Entry): Entry | undefined {
  const { options, parts } = lookup.method;
  if (isSourceDown(entry, () => parts.loads.find(entry.key) !== undefined)) return entry;
  const isInTime = Date.now() - entry.freshUntil < options.staleWhileRevalidate;
  if (!isInTime || waitsBriefly(lookup) || !canRefresh(lookup)) return undefined;
  refresh(lookup, entry);
  return entry;
}

/** A caller whose slot only marks a transaction gets the stale entry that was loaded without one, and reloads it. */
function staleWithoutSlots({ method, call, next, base }: Lookup): Entry | undefined {
  if (method.options.staleWhileRevalidate === 0 || !method.variants.slotsOnlyMarkTransaction())
    return undefined;
  const write = OpenWrite.current();
  return apartFromCall(() => {
    const key = method.variantOf(base);
    const lookup = key === undefined ? undefined : new Lookup(method, call, next, base, key);
    const entry = lookup?.find();
    const isStale = entry !== undefined && Date.now() >= entry.freshUntil && !write?.willEvict(entry.tags);
    return isStale ? staleAtOnce(lookup!, entry) : undefined;
  });
}

function waitsBriefly(lookup: Lookup): boolean {
  const { method, call } = lookup;
  return method.options.staleAfter !== undefined && canWait(call.joinPoint.shape) && canRefresh(lookup);
}

/** Reloads in the background, and answers with the stale entry once that has taken `staleAfter`. */
function waitBriefly(lookup: Lookup, stale: Entry): unknown {
  const { method, call, next } = lookup;
  const load = refresh(lookup, stale);
  const patience = load.startedAt + method.options.staleAfter! - Date.now();
  const proceed = (result: LoadResult | undefined): unknown => {
    if (result !== undefined && Date.now() < load.overdueAt) return afterWaiting(lookup, load, result);
    // Asked for again, because it may have been evicted meanwhile.
    const entry = lookup.find();
    if (entry === undefined) return serve(method, call, next, 'anyone');
    return method.hit(entry, call, Date.now() >= entry.freshUntil);
  };
  const isLate = patience <= 0 && load.startedAt < Date.now();
  return isLate ? proceed(undefined) : waitForLoad(load, call, lookup.caller, proceed, patience);
}

/** Where this call meets others that want the same. */
function slotFor({ method, call, key, personalKey, caller }: Lookup, scope: JoinScope): string | undefined {
  if (scope === 'nobody' || !canShareRun(call.joinPoint.shape)) return undefined;
  const { loads } = method.parts;
  if (scope === 'self' || loads.find(personalKey) !== undefined) return personalKey;
  const general = loads.find(key);
  return general?.isPersonal && !general.isFor(caller) ? personalKey : key;
}

function afterWaiting(lookup: Lookup, load: Load, result: LoadResult): unknown {
  const { method, call, next } = lookup;
  if (typeof result === 'string') return serve(method, call, next, result);
  const outcome = 'entry' in result ? result.entry : result;
  if (outcome.personal && !load.isFor(lookup.caller)) return serve(method, call, next, 'self');
  // The load may have read an ambient value that was not in the key.
  const isOtherVariant =
    'entry' in result
      ? result.entry.key !== lookup.key && result.entry.key !== lookup.personalKey
      : method.variantOf(lookup.base) !== lookup.key;
  if (isOtherVariant) return serve(method, call, next, 'anyone');
  if (!stillHolds(outcome)) return serve(method, call, next, 'nobody');
  if ('entry' in result) {
    const { since, tags } = result.entry;
    if (lookup.skips(tags)) return bypass(method, call, next);
    // When this call joined, nobody knew the result's tags.
    if (method.options.resultTags && method.parts.levels.memory.evictedSince(since, tags)) {
      return serve(method, call, next, 'anyone');
    }
    method.parts.name.counters.joined++;
    return method.hit(result.entry, call, Date.now() >= result.entry.freshUntil);
  }
  passOn(outcome);
  return lookup.recover(result.error);
}
