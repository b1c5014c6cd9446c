import type { Type } from '@nestjs/common';
import { HeldValue, isStream, OnceLogger, shapeOf, type Values } from '../../toolkit/index.js';

/** Starts a result in a shared store. The list of its values follows as V8's serialisation, or nothing if it is lost. */
const FORMAT = 'weft1.';
/** Starts a result that has passed a gate. Its conditions follow, each in base64 and ended by a space, and then `FORMAT`. */
const GATED = 'gated1 ';
/** What an item of a stream takes beside its value. */
const ITEM_BYTES = 64;

/** What a call has delivered: its value, or the items of its stream. */
export class Delivered {
  /** `undefined` once it cannot be replayed. */
  items: HeldValue[] | undefined = [];
  bytes = 0;
  /** What a duplicate's caller must meet to get it. */
  conditions: readonly string[] | undefined = undefined;
}

/** A result as memory holds it, or as text for a shared store. */
export type StoredResult = Delivered | string;

/** What a duplicate's caller must meet to get the result. */
export function conditionsOf(stored: StoredResult): readonly string[] | undefined {
  if (typeof stored !== 'string') return stored.conditions;
  if (!stored.startsWith(GATED)) return undefined;
  return stored
    .split(' ')
    .slice(1, -1)
    .map((each) => Buffer.from(each, 'base64').toString());
}

function withoutConditions(stored: string): string {
  return stored.startsWith(GATED) ? stored.slice(stored.lastIndexOf(' ') + 1) : stored;
}

function withConditions(text: string, conditions: readonly string[] | undefined): string {
  if (conditions === undefined) return text;
  return GATED + [...conditions.map((each) => Buffer.from(each).toString('base64')), text].join(' ');
}

/** Takes down the results of one method, and reads them back. */
export class Results {
  private readonly log = new OnceLogger('Idempotent');

  constructor(
    private readonly label: string,
    private readonly values: Values,
    private readonly types: readonly Type[],
    private readonly maxBytes: number,
  ) {}

  /** Copies the item now, before its consumer can edit it. */
  add(delivered: Delivered, item: unknown): void {
    const { items } = delivered;
    if (items === undefined) return;
    if (isStream(shapeOf(item)))
      return this.drop(
        delivered,
        'is a stream inside a promise, whose work is not covered. Return the stream itself, or await its result',
      );
    const held = this.values.hold(item);
    if (!(held instanceof HeldValue))
      return this.drop(delivered, `holds ${held.what}. Return plain data, or add its class to cache.types`);
    delivered.bytes += held.bytes + ITEM_BYTES;
    if (delivered.bytes > this.maxBytes)
      return this.drop(delivered, `takes more than ${this.maxBytes} bytes. Raise idempotency.maxResultBytes`);
    // `push` would reserve room for sixteen more, in each of a day's results.
    if (items.length === 0) delivered.items = [held];
    else items.push(held);
  }

  /** @param why Completes "The result …". */
  drop(delivered: Delivered, why: string): void {
    if (delivered.items === undefined) return;
    delivered.items = undefined;
    delivered.bytes = 0;
    this.log.warn(
      why,
      `@Idempotent on ${this.label} could not keep a result. A duplicate of that call is not run, and gets a 409. ` +
        `The result ${why}.`,
    );
  }

  toText(delivered: Delivered): string {
    if (delivered.items === undefined) return FORMAT;
    const serialized = this.values.serialize(
      delivered.items.map(({ held }) => held),
      this.types,
    );
    if ('text' in serialized) return withConditions(FORMAT + serialized.text, delivered.conditions);
    this.drop(
      delivered,
      `holds ${serialized.what}. Return plain data, or list its class in the option types, or in cache.types if it has private state`,
    );
    return FORMAT;
  }

  /** A fresh process may have yet to meet the classes in a result from a shared store. */
  prepareToRead(stored: StoredResult): Promise<void> | undefined {
    if (typeof stored !== 'string' || stored === FORMAT) return undefined;
    return this.values.importClasses(withoutConditions(stored).slice(FORMAT.length), this.types);
  }

  /** The values, as copies for one caller. `undefined` where they were not kept, or cannot be read here. */
  read(stored: StoredResult): unknown[] | undefined {
    if (typeof stored !== 'string') return stored.items?.map((item) => item.take());
    if (stored === FORMAT) return undefined;
    const text = withoutConditions(stored);
    const read = text.startsWith(FORMAT)
      ? this.values.deserialize(text.slice(FORMAT.length), this.types)
      : undefined;
    if (Array.isArray(read?.value)) return read.value as unknown[];
    this.log.warn(
      'unreadable',
      `@Idempotent on ${this.label} cannot read a stored result, so the duplicate gets a 409. It is damaged, or was ` +
        'written by a later release, or with other classes in types or cache.types.',
    );
    return undefined;
  }
}
