import { inspect, types } from 'node:util';
import { onRejection } from '../../shapes/eventually.js';
import { KnownSecrets } from './known-secrets.js';
import { builtInLabel, classNameOf, dataOf, isError, machineryLabel } from './labels.js';
import { isCardNumber } from './secret-forms.js';
import { REDACTED, secretNames, type Redactions } from './secrets.js';
import { MAX_TEXT, redactedText } from './text.js';

/** Plain JSON data that shares nothing with the value that it shows. */
export type Snapshot =
  string | number | boolean | null | undefined | Snapshot[] | { [key: string]: Snapshot };

/** A class that defines how `@Log` and `@Audit` show it. What it returns is redacted and limited in size too. */
export interface Loggable {
  /** What to show in place of this object. */
  toLog(): unknown;
}

const MAX_DEPTH = 5;
const MAX_ITEMS = 20;
const MAX_KEYS = 40;
const MAX_CHARACTERS = 2000;
const MAX_FOREIGN_MILLISECONDS = 20;
// What the quotes, commas and a number add to the output, so that many small values are bounded too.
const CHARACTERS_PER_VALUE = 8;
const SMALLEST_CARD = 3e13;
// One in thirty ids of 16 digits would pass for a card number.
const ID_NAME = /^(?!.*[Cc]ard)(?:id|.*(?:_id|Id|ID))$/;
const NAME = /^[\w.-]{1,64}$/;
const RAW_HEADER = /^(?:x-|(?:proxy-)?authorization$|(?:set-)?cookie$)/i;
const PAIR_LISTS: ReadonlySet<unknown> = new Set(['Headers', 'URLSearchParams', 'FormData']);

/** Takes the snapshots of one log line or record, which share one budget. */
export class SnapshotBuilder {
  private characters = MAX_CHARACTERS;
  private milliseconds = MAX_FOREIGN_MILLISECONDS;
  private readonly ancestors: object[] = [];

  /**
   * @param known Hidden wherever they come up.
   * @param found Gets the values that are hidden for their name.
   */
  constructor(
    private readonly isSecret: (name: string) => boolean,
    private known?: KnownSecrets,
    private readonly found?: KnownSecrets,
  ) {}

  hide(value: unknown): Snapshot {
    this.found?.add(value);
    this.characters -= CHARACTERS_PER_VALUE + REDACTED.length;
    return REDACTED;
  }

  take(value: unknown): Snapshot {
    this.characters -= CHARACTERS_PER_VALUE;
    switch (typeof value) {
      case 'string':
        return this.text(value);
      case 'number':
        if (value >= SMALLEST_CARD && isCardNumber(String(value))) return REDACTED;
        return Number.isFinite(value) ? value : String(value);
      case 'bigint':
        if (value >= SMALLEST_CARD && value < 1e16 && isCardNumber(String(value))) return REDACTED;
        return BigInt.asIntN(1024, value) === value ? this.text(`${value}n`) : '[BigInt]';
      case 'symbol':
        return this.text(value.toString());
      case 'function':
        return '[Function]';
      case 'object':
        return value === null ? null : this.object(value);
      default:
        return value as boolean | undefined;
    }
  }

  list(length: number, itemAt: (index: number) => Snapshot): Snapshot[] {
    const items: Snapshot[] = [];
    while (items.length < Math.min(length, MAX_ITEMS) && this.characters > 0)
      items.push(itemAt(items.length));
    return items.length < length ? [...items, `… ${length - items.length} more`] : items;
  }

  private text(value: string, isName = false): string {
    const text = redactedText(value, MAX_TEXT, this.isSecret, isName ? undefined : this.known);
    this.characters -= text.length;
    return text;
  }

  private object(value: object): Snapshot {
    if (this.ancestors.includes(value)) return '[Circular]';
    this.ancestors.push(value);
    try {
      const label = builtInLabel(value);
      if (label !== undefined) return this.text(label);
      const isSpent = this.ancestors.length > MAX_DEPTH || this.milliseconds <= 0;
      return isSpent ? this.text(`[${classNameOf(value)}]`) : this.contents(value);
    } catch {
      return '[Unreadable]';
    } finally {
      this.ancestors.pop();
    }
  }

  private contents(value: object): Snapshot {
    const ownView = this.viewOf(value, 'toLog');
    if (ownView !== value) return this.take(ownView);
    if (isError(value)) return this.error(value);
    if (Array.isArray(value)) return this.list(value.length, (index) => this.item(value, index));
    if (types.isMap(value)) return this.pairs(value, value.size);
    if (types.isSet(value)) {
      const items = value.values();
      return this.list(value.size, () => this.take(items.next().value));
    }
    const label = machineryLabel(value);
    if (label !== undefined) return this.text(label);
    // Node's own views of these are finished texts, with every secret in them.
    const tag = dataOf(value, Symbol.toStringTag);
    if (PAIR_LISTS.has(tag)) return this.pairs(value as Iterable<[unknown, unknown]>);
    if (tag === 'URL') return this.text((value as URL).href.split(/[?#]/, 1)[0]!);
    let view = this.viewOf(value, 'toJSON');
    if (view === value) {
      const options = { depth: MAX_DEPTH, stylize: String };
      view = this.viewOf(value, inspect.custom, [
        MAX_DEPTH,
        options,
        (part: unknown) => inspect(this.take(part)),
      ]);
    }
    if (view !== value) return this.take(view);
    const start = performance.now();
    const keys = Object.keys(value);
    // Listing a few keys is never slow, so any time that has passed was a pause of the process.
    if (keys.length > MAX_KEYS || types.isProxy(value)) this.chargeSince(start);
    return this.fields(
      keys,
      keys.length,
      String,
      (key) =>
        key === 'value' && this.namesSecret(value)
          ? this.hide(dataOf(value, key))
          : this.property(value, key),
      (key) => dataOf(value, key),
    );
  }

  /** Whether it is a setting or a header in the form `{ name, value }` or `{ key, value }`, and a secret one. */
  private namesSecret(pair: object): boolean {
    return this.isSecretName(dataOf(pair, 'name')) || this.isSecretName(dataOf(pair, 'key'));
  }

  private isSecretName(name: unknown): boolean {
    return typeof name === 'string' && NAME.test(name) && this.isSecret(name);
  }

  /** Hides the value of a secret pair in a list of entries, and of a secret header in Node's `rawHeaders`. */
  private item(list: unknown[], index: number): Snapshot {
    const name = index % 2 === 1 ? dataOf(list, index - 1) : undefined;
    const isHidden =
      this.isSecretName(name) &&
      (RAW_HEADER.test(name as string) || (list.length === 2 && this.isInEntries()));
    return isHidden ? this.hide(dataOf(list, index)) : this.property(list, index);
  }

  private isInEntries(): boolean {
    return Array.isArray(this.ancestors.at(-2));
  }

  /** What the class shows in its place. Without such a method, the value itself. */
  private viewOf(value: object, key: PropertyKey, args: unknown[] = []): unknown {
    const method = dataOf(value, key);
    if (typeof method !== 'function') return value;
    const view: unknown = this.timed(() => Reflect.apply(method, value, args));
    onRejection(view);
    return view;
  }

  private error(error: Error): Snapshot {
    (this.known ??= new KnownSecrets()).addFrom(error);
    const keys = new Set(['name', 'message', ...Object.keys(error).filter((key) => key !== 'stack')]);
    if (Object.hasOwn(error, 'cause')) keys.add('cause');
    return this.fields(
      keys,
      keys.size,
      String,
      (key) => (key === 'name' || key === 'message' ? this.take(error[key]) : this.property(error, key)),
      (key) => dataOf(error, key),
    );
  }

  private property(holder: object, key: PropertyKey): Snapshot {
    const descriptor = Object.getOwnPropertyDescriptor(holder, key);
    return descriptor?.get === undefined ? this.take(descriptor?.value) : '[Getter]';
  }

  private pairs(pairs: Iterable<[unknown, unknown]>, size?: number): Snapshot {
    const nameOf = ([key]: [unknown, unknown]): string =>
      typeof key === 'string' ? key : String(JSON.stringify(this.take(key)));
    return this.fields(
      pairs,
      size,
      nameOf,
      ([, value]) => this.take(value),
      ([, value]) => value,
    );
  }

  private fields<Field>(
    fields: Iterable<Field>,
    size: number | undefined,
    nameOf: (field: Field) => string,
    read: (field: Field) => Snapshot,
    peek: (field: Field) => unknown,
  ): Snapshot {
    const entries: Array<[string, Snapshot]> = [];
    for (const field of fields) {
      if (entries.length === MAX_KEYS || this.characters <= 0) {
        entries.push(['…', size === undefined ? 'more' : `${size - entries.length} more`]);
        break;
      }
      const name = this.text(nameOf(field), true);
      const shown = this.isSecret(name) ? this.hide(peek(field)) : undefined;
      entries.push([name, shown ?? this.unlessId(name, read(field), () => peek(field))]);
    }
    return Object.fromEntries(entries);
  }

  /** Gives back a number that was taken for a card's, where its name says that it is an id. */
  private unlessId(name: string, shown: Snapshot, peek: () => unknown): Snapshot {
    if (shown !== REDACTED || !ID_NAME.test(name)) return shown;
    const value = peek();
    if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') return shown;
    const digits = String(value);
    if (!isCardNumber(digits) || (this.known?.hideIn(digits) ?? digits) !== digits) return shown;
    return typeof value === 'bigint' ? `${digits}n` : value;
  }

  /** For work whose cost the value decides. Once it has taken too long, no further object is opened. */
  private timed<Result>(work: () => Result): Result {
    const start = performance.now();
    try {
      return work();
    } finally {
      this.chargeSince(start);
    }
  }

  /** One step never spends all: it may have met a garbage collection, and that must not cut an audit record short. */
  private chargeSince(start: number): void {
    const spent = performance.now() - start;
    if (spent > 1) this.milliseconds -= Math.min(spent, MAX_FOREIGN_MILLISECONDS / 2);
  }
}

/**
 * A redacted, size-limited copy of any value as plain JSON data, as `@Log` shows it. It never throws, and runs no
 * getter, thenable or stream.
 */
export function snapshot(value: unknown, { redact = [] }: { redact?: Redactions } = {}): Snapshot {
  return new SnapshotBuilder(secretNames(redact)).take(value);
}
