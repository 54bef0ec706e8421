// What the stateful jobs share with the model that checks them, in bench/compare/model.ts.

export type StatefulWorkload = 'mapWithState' | 'sliding' | 'sessions' | 'reduceByKeyAndWindow'

export const SLIDING = { keys: 200, lengthMs: 10_000, slideMs: 2000 }
/** Events have even times, so with an odd gap none falls on the very end of a session. */
export const SESSION_GAP_MS = 60_001
export const BATCH_WINDOW = { keys: 2000, lengthMs: 1000, slideMs: 250 }

/** Mixes the numbers of one result into 24 bits. The sum of these checks a job's results in any order. */
export function digestOf(...numbers: number[]): number {
  return numbers.reduce((digest, number) => Math.imul(digest ^ (digest >>> 15) ^ number, 0x9e3779b1), 1) >>> 8
}
