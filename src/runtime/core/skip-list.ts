// How a batch goes on without its bad records.
//
// Dropping a record where it fails would not do. Half of its items may be in a combiner or a counter by then, and a
// failure need not repeat: after a crash the record might pass, while the output that it belongs in is already marked as
// written. So a task only notes what failed, and withholds that partition's outputs. The driver stores the failures in
// the plan, as one more round of the skip list, and runs the batch again. Only listed records become dead letters.
//
// A plan cannot grow without end. Once a round does not fit, the list is marked as full, and each task then keeps its
// further rounds to itself and starts over by itself. A rerun after a crash must find those records again. If it finds
// others, their dead letters get other markers, so a record may then be set aside and also written, but is not lost.

import { MillraceError } from '../../common/errors.ts'
import type { Limits } from './attempt.ts'

/** Errors are indexes into `errors`. An entry without a round is from version 0.1.0. */
export interface SkipList {
  readonly errors: readonly string[]
  /** Each run of bad offsets is three numbers: the gap before it, its length and its error. */
  readonly records: readonly (readonly [source: string, range: number, runs: number[], round?: number])[]
  /** Where offsets are gone: the step that gave the item, and a hash of it. */
  readonly items: readonly (readonly [step: number, hash: string, error: number, round?: number])[]
  readonly isFull?: boolean
}

/** Adjacent records that failed with one error. */
export interface FailedRecords {
  source: string
  range: number
  from: number
  until: number
  error: string
}

interface FailedItem {
  step: number
  hash: string
  error: string
}

export type Failed = FailedRecords | FailedItem

export const EMPTY_SKIP_LIST: SkipList = { errors: [], records: [], items: [] }

/** The job's count of bad records is among its counters, none of which can have this name. */
export const BAD_RECORDS = 'millrace:badRecords'

export const OTHER_ERROR = 'It failed; the batch had too many different errors to keep this one.'

/** An item's entry takes about as much room as three runs. */
const RUNS_PER_ITEM = 3
const MAX_ERRORS = 100

/** A record that is listed already, or that two steps have blamed, keeps its first error. */
export function withRound(before: SkipList, failures: readonly Failed[]): SkipList {
  const listed = entriesOf(before)
  const round = listed.reduce((last, entry) => Math.max(last, entry.round), 0) + 1
  const errors = [...before.errors]
  const indexOf = (error: string): number => {
    const known = errors.indexOf(error)
    if (known >= 0) return known
    return errors.length >= MAX_ERRORS && error !== OTHER_ERROR ? indexOf(OTHER_ERROR) : errors.push(error) - 1
  }
  const byRange = (all: readonly Failed[]) =>
    Map.groupBy(all.filter(isOfRecords), ({ source, range }) => `${range} ${source}`)
  const taken = byRange(listed)
  const records = Array.from(byRange(failures), ([key, runs]) => {
    return [runs[0]!.source, runs[0]!.range, packRuns(runs, taken.get(key) ?? [], indexOf), round] as const
  })
  const items = failures.flatMap((each) =>
    isOfRecords(each) ? [] : [[each.step, each.hash, indexOf(each.error), round] as const],
  )
  return { ...before, errors, records: [...before.records, ...records], items: [...before.items, ...items] }
}

export function isOfRecords<Entry extends Failed>(failed: Entry): failed is Entry & FailedRecords {
  return 'source' in failed
}

export function entriesOf({ errors, records, items }: SkipList): (Failed & { round: number })[] {
  const runs = records.flatMap(([source, range, packed, round = 0]) => {
    let until = 0
    return Array.from({ length: Math.floor(packed.length / 3) }, (_, index) => {
      const from = until + packed[3 * index]!
      until = from + packed[3 * index + 1]!
      return { source, range, from, until, error: errors[packed[3 * index + 2]!]!, round }
    })
  })
  return [...runs, ...items.map(([step, hash, error, round = 0]) => ({ step, hash, error: errors[error]!, round }))]
}

/** How many records and items the failures stand for. */
export function countOf(failures: readonly Failed[]): number {
  return failures.reduce((total, each) => total + (isOfRecords(each) ? each.until - each.from : 1), 0)
}

export function fitsInPlan({ records, items }: SkipList, { skipListRuns }: Limits): boolean {
  return records.reduce((total, [, , runs]) => total + runs.length / 3, items.length * RUNS_PER_ITEM) <= skipListRuns
}

function packRuns(runs: FailedRecords[], taken: FailedRecords[], indexOf: (error: string) => number): number[] {
  const packed: number[] = []
  const ahead = taken.sort((a, b) => b.from - a.from)
  let [end, reached] = [0, 0]
  for (const run of runs.sort((a, b) => a.from - b.from)) {
    for (let from = Math.max(run.from, reached); from < run.until; from = reached) {
      const next = ahead.at(-1)
      if (next && next.from <= from) {
        reached = Math.max(from, ahead.pop()!.until)
        continue
      }
      const error = indexOf(run.error)
      reached = Math.min(run.until, next?.from ?? Infinity)
      if (from === end && packed.at(-1) === error) packed[packed.length - 2]! += reached - from
      else packed.push(from - end, reached - from, error)
      end = reached
    }
  }
  return packed
}

/** A batch can need several rounds, since leaving records out lets later steps and outputs run, which may refuse others. */
export const MAX_ROUNDS = 30

export function keepsFindingMore(batchId: number, last: Failed): MillraceError {
  const message = `Batch ${batchId} finds new bad records each time it runs, so they do not fail by their content. The last: ${last.error}`
  return new MillraceError('TooManyBadRecords', message)
}
