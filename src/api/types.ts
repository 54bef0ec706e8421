export type Pair<Key, Value> = readonly [key: Key, value: Value]

export type Items<Item> = Iterable<Item> & object

export type Rank = number | bigint | string | boolean | Date | readonly Rank[]

/** How to build one result from many values. `merge` joins results from different cores. */
export interface Aggregator<Value, Result> {
  create: (first: Value) => Result
  add: (result: NoInfer<Result>, value: Value) => NoInfer<Result>
  merge: (a: NoInfer<Result>, b: NoInfer<Result>) => NoInfer<Result>
}

export interface RetryOption {
  /**
   * A transient error, such as a refused connection or a timeout, is tried again without end by default. With this, it
   * counts as the record's own failure after so many tries, and `onRecordError` decides what becomes of the record.
   */
  retry?: { attempts: number }
}
