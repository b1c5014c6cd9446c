/** `Good`, unless `Then` was inferred from a promise's `then`. `any` might be anything. */
export type UnlessPromise<Then, Good, Bad> = 0 extends 1 & Then
  ? Good
  : [Extract<Then, CallableFunction>] extends [never]
    ? Good
    : Bad;

/**
 * The return type of a callback that must not be async, even if `Value` would allow a promise.
 * @typeParam Then Do not set it. The compiler infers it from a promise that the callback returns.
 */
export type Synchronous<Value, Then = never> = UnlessPromise<
  Then,
  Value,
  // The first branch is never taken. It is there to infer from.
  [Then] extends [never] ? { then: Then } : 'a value, since this function cannot be async'
>;

/** What a key function must not return: nothing, or a promise. */
export type NoKey = void | PromiseLike<unknown>;

/**
 * What a key function returns: a `Value`, but not nothing and not a promise.
 * @typeParam Returned Do not set it. The compiler infers a wrong return type as itself, and any other as all of
 * `NoKey`.
 */
export type KeyResult<Value, Returned extends NoKey = never> = [Returned] extends [undefined]
  ? Value
  : NoKey extends Returned
    ? Value
    : // The first branch is never taken. It is there to infer from.
      [Returned] extends [never]
      ? Returned
      : 'a key, since this function must return one and cannot be async';
